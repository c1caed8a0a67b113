"""The scene's Gaussians: one table with a row for each, and the search for those that a view can see."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F

from nerfdrive_plugin.scene.backends.interfaces import Renderer
from nerfdrive_plugin.scene.backends.placement import Placement
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, QUATERNION, RUN, row_width

MIN_REACH_M = 10.0
"""However small a Gaussian is, it is drawn this far."""
REACH_PER_DISTANCE = 4.0
"""What stands back from the path stays in view for longer."""
LARGEST_SIZE_M = 0.35
LARGEST_ROAD_SIZE_M = 0.1
SIZE_PER_DISTANCE = 0.05
SORTING_CELL_M = 4.0
"""Rows are sorted by cubes of this side, so that neighbours in the table can be culled together."""
RUN_MARGIN_SIZES = 5
"""Around a run's means: three deviations of the largest size, and room to move until the next sorting."""
FRUSTUM_MARGIN = 0.01
"""As a share of the picture's size."""
SPARE_ROWS = 2
"""The CPU reads sixteen values from the start of a row, which runs past the end of a narrow table."""
_COLUMNS = {"group": torch.int32, "distance": torch.float32, "on_road": torch.uint8, "reach": torch.float32}


def largest_size(distance: Any, on_road: Any) -> Any:
    """Metres: the largest deviation of a Gaussian this far from the path, and the unit of its steps.

    A splat has the depth of its centre all over, so those of the road, seen at a slant from close by, stay smaller.
    """
    return LARGEST_SIZE_M - (LARGEST_SIZE_M - LARGEST_ROAD_SIZE_M) * on_road + SIZE_PER_DISTANCE * distance


class _Runs(NamedTuple):
    """Rows that lie together in the table and in the world, and the spheres around them."""

    rows: np.ndarray
    """(R, 3): the first row, the end, and the group."""
    centres: np.ndarray
    """(4, R) homogeneous."""
    radii: np.ndarray
    reach: np.ndarray
    places: torch.Tensor | None
    """The means and scales of a table that is not in training. Culling reads this narrow copy several times as fast."""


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

    coverage: torch.Tensor | None
    """(N, 5) how the recording saw each, once that is measured. No checkpoint holds it."""

    def __init__(self, sh_degree: int, view_distance: float, focal: float) -> None:
        """`focal` is that of the sharpest training view, in pixels."""
        super().__init__()
        self.view_distance = view_distance
        self.focal = focal
        self.register_buffer("table", torch.empty(0, row_width(sh_degree)))
        for name, dtype in _COLUMNS.items():
            self.register_buffer(name, torch.empty(0, dtype=dtype))
        self.register_buffer("coverage", None, persistent=False)
        self.is_in_training = False
        self._runs: _Runs | None = None

    def __len__(self) -> int:
        return len(self.table)

    @property
    def size(self) -> torch.Tensor:
        return largest_size(self.distance, self.on_road)

    def replace(self, **columns: torch.Tensor) -> torch.Tensor:
        """Takes new rows, sets their reach, and sorts them. Returns the order, for whatever else is kept by row."""
        table = columns["table"]
        group = columns["group"].long()
        sharp_to = MIN_REACH_M + self.focal * table[:, LOG_SCALE:QUATERNION].amax(dim=1).exp()
        sharp_to = sharp_to.masked_fill(group > 0, self.view_distance)  # An actor may have nothing larger.
        columns["reach"] = sharp_to.clamp(max=self.view_distance) + REACH_PER_DISTANCE * columns["distance"].to(table)

        order = _sorting_keys(table[:, MEAN:LOG_SCALE], group, columns["reach"]).argsort(stable=True)
        for name, values in columns.items():
            setattr(self, name, values[order].to(self.table.device, _COLUMNS.get(name, self.table.dtype)))
        self._runs = None
        return order

    def keep(self, chosen: torch.Tensor) -> None:
        """Drops the rows that are not chosen. The others stay in order."""
        indices = chosen.nonzero()[:, 0].to(self.table.device)
        self.restore({name: values.index_select(0, indices) for name, values in self.columns().items()})

    def extend(self, *parts: dict[str, torch.Tensor]) -> None:
        """Adds rows, given with all columns but their reach."""
        columns = {name: values for name, values in self.columns().items() if name != "reach"}
        self.replace(
            **{name: torch.cat([old, *(part[name].to(old) for part in parts)]) for name, old in columns.items()}
        )

    def like(self, parts: Sequence[dict[str, torch.Tensor]] = ()) -> "Gaussians":
        """Others that are drawn as these are. The `parts` have all columns but the reach."""
        other = Gaussians(0, self.view_distance, self.focal)
        other.restore({name: values[:0] for name, values in self.columns().items()})
        if parts:
            other.replace(**{name: torch.cat([part[name] for part in parts]) for name in parts[0]})
        return other

    def copy(self) -> "Gaussians":
        """It shares every tensor. Only training writes into one, and all else replaces it."""
        other = self.like()
        other.restore(self.columns())
        return other

    def restore(self, columns: dict[str, torch.Tensor]) -> None:
        """Takes what `columns` returned."""
        for name, values in columns.items():
            setattr(self, name, values)
        self._runs = None

    def columns(self) -> dict[str, torch.Tensor]:
        return dict(self.named_buffers())

    def visible(
        self, renderer: Renderer, placement: Placement, shown: list[bool], extra_reach: Callable[[np.ndarray], float]
    ) -> torch.Tensor:
        """The indices of the rows of `shown` groups that reach into the view and are not too far down the road.

        `extra_reach` gives, for the view's position, how much further than their own reach they are drawn.
        """
        frustums, eye = _frustums(placement)
        extra = extra_reach(eye)
        runs = self._runs = self._runs or self._find_runs()
        groups = runs.rows[:, 2]
        street = np.searchsorted(groups, 1)
        of_actors = np.einsum("rij,jr->ir", frustums[groups[street:]], runs.centres[:, street:])
        distances = np.hstack([frustums[0] @ runs.centres[:, :street], of_actors])
        in_view = distances[:4].max(axis=0) < runs.radii
        in_reach = distances[4] < runs.reach + extra
        candidates = runs.rows[in_view & in_reach & np.array(shown)[groups]]
        places = self.table if runs.places is None or self.is_in_training else runs.places
        return renderer.visible(places, self.reach, candidates, frustums, extra)

    def _find_runs(self) -> _Runs:
        group = self.group.cpu().numpy()
        means = self.table[:, MEAN:LOG_SCALE].cpu().numpy()
        group_starts = np.flatnonzero(np.diff(group)) + 1
        starts = np.union1d(np.arange(0, len(group), RUN), group_starts).astype(np.int64)
        ends = np.append(starts, len(group))[1:]

        low = np.minimum.reduceat(means, starts)
        high = np.maximum.reduceat(means, starts)
        centres = np.vstack([(low + high).T / 2, np.ones(len(starts))]).astype(np.float32)
        margins = RUN_MARGIN_SIZES * np.maximum.reduceat(self.size.cpu().numpy(), starts)
        radii = np.linalg.norm(high - low, axis=1) / 2 + margins
        reach = np.maximum.reduceat(self.reach.cpu().numpy(), starts) + radii
        places = None if self.is_in_training else F.pad(self.table[:, MEAN:QUATERNION], (0, 0, 0, SPARE_ROWS))
        return _Runs(np.column_stack([starts, ends, group[starts]]), centres, radii, reach, places)

    def _apply(self, *args: Any, **kwargs: Any) -> Any:
        """On a move to another device."""
        self._runs = None
        return super()._apply(*args, **kwargs)

    def _load_from_state_dict(self, state: dict[str, torch.Tensor], prefix: str, *args: Any) -> None:
        for name, values in self.columns().items():
            setattr(self, name, values.new_empty(len(state.get(prefix + name, ())), *values.shape[1:]))
        self._runs = None
        super()._load_from_state_dict(state, prefix, *args)


def _frustums(placement: Placement) -> tuple[np.ndarray, np.ndarray]:
    """(K, 5, 4) in each group's frame: the distances beyond the view's four sides, and the depth. And its position."""
    left, right, top, bottom = placement.tangent_bounds(FRUSTUM_MARGIN)
    sides = np.array([[-1, 0, left], [1, 0, -right], [0, -1, top], [0, 1, -bottom], [0, 0, 1]])
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    poses, drifts = torch.stack([placement.poses, placement.drifts]).detach().cpu().numpy()
    planes = sides @ poses
    eyes = -np.einsum("kji,kj->ki", poses[:, :, :3], poses[:, :, 3])
    shifts = np.einsum("kij,kj->ki", drifts[:, :, :3], eyes) + drifts[:, :, 3]
    planes[:, :4, 3] -= 0.5 * np.abs(shifts @ sides[:4].T)  # What the readout carries into view.
    return planes.astype(np.float32), eyes[0]


def _sorting_keys(means: torch.Tensor, group: torch.Tensor, reach: torch.Tensor) -> torch.Tensor:
    """One integer a row. From the highest bits down: the group, the octave of its reach, and its cell's x, y and z."""
    octave = reach.log2().clamp(0, 15).long()
    x, y, z = (means / SORTING_CELL_M).floor().clamp(-32000, 32000).long().unbind(dim=1)
    keys = group
    for field, bits in ((octave, 4), (x, 16), (y, 16), (z, 12)):
        keys = keys * 2**bits + field
    return keys
