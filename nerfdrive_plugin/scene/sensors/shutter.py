"""When each pixel was exposed: a camera's offset from the frame's time, and its rolling shutter."""

from functools import lru_cache

import numpy as np
import torch

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.resample import sensor_pixels
from nerfdrive_plugin.scene.formulas import cubic

SECONDS_PER_UNIT = 0.1


class Shutter(torch.nn.Module):
    """Sensor row v of H is exposed at the frame's time + offset + readout (v / H - 1/2)."""

    def __init__(self, cameras: int, readout: float | None) -> None:
        """A `readout` in seconds is negative from bottom to top. It is not learnt: at a steady speed, a slightly
        sheared scene gives nearly the same pictures.
        """
        super().__init__()
        self.offsets = torch.nn.Parameter(torch.zeros(cameras))
        start = torch.full((cameras,), (readout or 0.0) / SECONDS_PER_UNIT)
        self.readouts = torch.nn.Parameter(start, requires_grad=False)

    def forward(self, camera: int) -> tuple[torch.Tensor, torch.Tensor]:
        """Offset and readout in seconds."""
        return SECONDS_PER_UNIT * self.offsets[camera], SECONDS_PER_UNIT * self.readouts[camera]


@lru_cache(maxsize=64)
def sensor_row(lens: Lens, view: Pinhole) -> np.ndarray:
    """`Placement.sensor_row`, fitted through the lens: a virtual view's rows are curves on the sensor."""
    directions = view.sample_directions(16, 16)
    pixels, seen = sensor_pixels(lens, view, directions)
    terms = np.stack([cubic(unit, directions[seen, 0], directions[seen, 1]) for unit in np.eye(10)], axis=1)
    rows = (pixels[seen, 1] + 0.5) / lens.height - 0.5
    return np.linalg.solve(terms.T @ terms + 1e-6 * np.eye(10), terms.T @ rows).astype(np.float32)
