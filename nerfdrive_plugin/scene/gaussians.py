"""The scene's Gaussians: one table with a row for each, and the search for those that a view can see."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.scene.backends import backend_for
from nerfdrive_plugin.scene.backends.placement import Placement
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, QUATERNION, RUN, row_width

MIN_REACH = 10.0
"""Metres."""
_COLUMNS = {"group": torch.int32, "distance": torch.float32, "on_road": torch.uint8, "reach": torch.float32}


def largest_size(distance: Any, on_road: Any) -> Any:
    """Metres: the largest deviation of a Gaussian this far from the path, and the unit of its steps.

    A splat has the depth of its centre all over, so those of the road, seen at a slant from close by, stay smaller.
    """
    return 0.35 - 0.25 * on_road + 0.05 * distance


class Gaussians(torch.nn.Module):
    """Buffers, not parameters: a step touches only the rows in view. Rows are sorted by group, reach and place."""

    table: torch.Tensor
    """(N, width), as `formulas` lays out, in metres in each group's own frame."""
    group: torch.Tensor
    """(N,) 0 for the street, k for the k-th moving object."""
    distance: torch.Tensor
    """(N,) metres from the car's path. Steps, sizes and how far a Gaussian is drawn all grow with it."""
    on_road: torch.Tensor
    reach: torch.Tensor
    """(N,) the depth to which each is drawn: a little past where its deviation is one pixel, within the view distance.

    Fine detail thus costs nothing from afar, where the larger Gaussians around it learn to stand in for it.
    """

    def __init__(self, sh_degree: int, view_distance: float, focal: float) -> None:
        """`focal` is that of the sharpest training view, in pixels."""
        super().__init__()
        self.view_distance, self.focal = view_distance, focal
        self.register_buffer("table", torch.empty(0, row_width(sh_degree)))
        for name, dtype in _COLUMNS.items():
            self.register_buffer(name, torch.empty(0, dtype=dtype))
        self._runs: tuple[np.ndarray, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.table)

    @property
    def size(self) -> torch.Tensor:
        return largest_size(self.distance, self.on_road)

    def replace(self, **columns: torch.Tensor) -> torch.Tensor:
        """Takes new rows, sets their reach, and sorts them. Returns the order, for whatever else is kept by row."""
        table, group = columns["table"], columns["group"].long()
        sharp_to = MIN_REACH + self.focal * table[:, LOG_SCALE:QUATERNION].amax(dim=1).exp()
        sharp_to = sharp_to.masked_fill(group > 0, self.view_distance)  # An actor may have nothing larger.
        columns["reach"] = sharp_to.clamp(max=self.view_distance) + 4 * columns["distance"].to(table)
        octave = columns["reach"].log2().clamp(0, 15).long()
        x, y, z = (table[:, MEAN:LOG_SCALE] / 4).floor().clamp(-32000, 32000).long().unbind(dim=1)
        order = ((((group * 16 + octave) * 2**16 + x) * 2**16 + y) * 2**12 + z).argsort(stable=True)
        for name, values in columns.items():
            setattr(self, name, values[order].to(getattr(self, name)))
        self._runs = None
        return order

    def columns(self) -> dict[str, torch.Tensor]:
        return dict(self.named_buffers())

    def visible(
        self, placement: Placement, shown: list[bool], extra_reach: Callable[[np.ndarray], float]
    ) -> torch.Tensor:
        """The indices of the rows of `shown` groups that reach into the view and are not too far down the road.

        `extra_reach` gives, for the view's position, how much further than their own reach they are drawn.
        """
        frustums, eye = _frustums(placement)
        extra, (runs, spheres) = extra_reach(eye), self._runs or self._find_runs()
        self._runs = runs, spheres
        away = np.einsum("rij,rj->ri", frustums[runs[:, 2]], spheres[:, :4])
        near = (away[:, :4].max(axis=1) < spheres[:, 4]) & (away[:, 4] < spheres[:, 5] + extra)
        runs = runs[near & np.array(shown)[runs[:, 2]]]
        return backend_for(self.table).visible(self.table, self.reach, runs, frustums, extra)

    def _find_runs(self) -> tuple[np.ndarray, np.ndarray]:
        """Runs (first row, end, group), and their spheres (x, y, z, 1, radius, furthest reach)."""
        columns = self.group, self.table[:, MEAN:LOG_SCALE], self.reach, self.size
        group, means, reach, size = (column.cpu().numpy() for column in columns)
        starts = np.union1d(np.arange(0, len(group), RUN), np.flatnonzero(np.diff(group)) + 1).astype(np.int64)
        low, high = np.minimum.reduceat(means, starts), np.maximum.reduceat(means, starts)
        # Room for three deviations of the largest size allowed, and for moving until the next sorting.
        radius = np.linalg.norm(high - low, axis=1) / 2 + 5 * np.maximum.reduceat(size, starts)
        furthest = np.maximum.reduceat(reach, starts) + radius
        spheres = np.column_stack([(low + high) / 2, np.ones(len(starts)), radius, furthest])
        return np.column_stack([starts, np.append(starts, len(group))[1:], group[starts]]), spheres

    def _load_from_state_dict(self, state: dict[str, torch.Tensor], prefix: str, *args: Any) -> None:
        for name, values in self.columns().items():
            setattr(self, name, values.new_empty(len(state.get(prefix + name, ())), *values.shape[1:]))
        self._runs = None
        super()._load_from_state_dict(state, prefix, *args)


def _frustums(placement: Placement) -> tuple[np.ndarray, np.ndarray]:
    """(K, 5, 4) in each group's frame: the distances beyond the view's four sides, and the depth. And its position."""
    left, right, top, bottom = placement.tangent_bounds(0.01)
    sides = np.array([[-1, 0, left], [1, 0, -right], [0, -1, top], [0, 1, -bottom], [0, 0, 1]])
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    poses, drifts = torch.stack([placement.poses, placement.drifts]).detach().cpu().numpy()
    planes = sides @ poses
    eyes = -np.einsum("kji,kj->ki", poses[:, :, :3], poses[:, :, 3])
    shifts = np.einsum("kij,kj->ki", drifts[:, :, :3], eyes) + drifts[:, :, 3]
    planes[:, :4, 3] -= 0.5 * np.abs(shifts @ sides[:4].T)  # What the readout carries into view.
    return planes.astype(np.float32), eyes[0]
