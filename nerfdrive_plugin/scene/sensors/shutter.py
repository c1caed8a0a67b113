"""When each pixel was exposed: a camera's offset from the frame's time, and its rolling shutter."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.geometry.resample import sensor_pixels
from nerfdrive_plugin.scene.formulas import cubic

SECONDS_PER_UNIT = 0.1
BY_COLUMNS = "by_columns"
"""Its key in a checkpoint and a scene file. Only those that need it have it, so older releases still open the rest."""


class Shutter(torch.nn.Module):
    """Row v of H is exposed at the frame's time + offset + readout (v / H - 1/2). Or column u of W is, likewise."""

    def __init__(self, readouts: Sequence[Readout]) -> None:
        """One for each camera. They are not learnt: at a steady speed, a slightly sheared scene gives nearly the same
        pictures.
        """
        super().__init__()
        self.offsets = torch.nn.Parameter(torch.zeros(len(readouts)))
        durations = torch.tensor([readout.seconds / SECONDS_PER_UNIT for readout in readouts])
        self.readouts = torch.nn.Parameter(durations, requires_grad=False)
        self.by_columns = [readout.by_columns for readout in readouts]
        """A list, since reading a tensor for every picture would stall a GPU."""

    def forward(self, camera: int) -> tuple[torch.Tensor, torch.Tensor]:
        """Offset and readout in seconds."""
        return SECONDS_PER_UNIT * self.offsets[camera], SECONDS_PER_UNIT * self.readouts[camera]

    def readout_of(self, camera: int) -> Readout:
        return Readout(seconds=SECONDS_PER_UNIT * float(self.readouts[camera]), by_columns=self.by_columns[camera])

    def _save_to_state_dict(self, destination: dict[str, torch.Tensor], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if any(self.by_columns):
            destination[prefix + BY_COLUMNS] = torch.tensor(self.by_columns)

    def _load_from_state_dict(self, state: dict[str, torch.Tensor], prefix: str, *args: Any) -> None:
        *_, errors = args
        stored = state.pop(prefix + BY_COLUMNS, torch.zeros(len(self.by_columns), dtype=torch.bool))
        if stored.shape == self.offsets.shape and stored.dtype == torch.bool:
            self.by_columns = stored.tolist()
        else:
            errors.append(f"shutter/{BY_COLUMNS} is malformed")
        super()._load_from_state_dict(state, prefix, *args)


@lru_cache(maxsize=64)
def sensor_row(lens: Lens, view: Pinhole, by_columns: bool = False) -> np.ndarray:
    """`Placement.sensor_row`, fitted through the lens: a virtual view's rows are curves on the sensor.

    A sensor that rolls `by_columns` is mounted on its side, so that its rows are the picture's columns.
    """
    directions = view.sample_directions(16, 16)
    pixels, seen = sensor_pixels(lens, view, directions)
    terms = np.stack([cubic(unit, directions[seen, 0], directions[seen, 1]) for unit in np.eye(10)], axis=1)
    across, down = ((pixels[seen] + 0.5) / [lens.width, lens.height] - 0.5).T
    rows = across if by_columns else down
    return np.linalg.solve(terms.T @ terms + 1e-6 * np.eye(10), terms.T @ rows).astype(np.float32)
