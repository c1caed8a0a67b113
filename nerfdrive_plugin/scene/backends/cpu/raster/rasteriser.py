"""The kernels in their order: as a differentiable torch function, and for drawing alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from nerfdrive_plugin.scene.backends.cpu.raster.binning import (
    TILE_HEIGHT,
    TILE_ROWS,
    TILE_WIDTH,
    bin_splats,
    first_pairs,
)
from nerfdrive_plugin.scene.backends.cpu.raster.compositing import (
    ALPHA_PLANE,
    DEPTH_PLANE,
    FRONT_PLANE,
    PLANES,
    Options,
    Tiles,
    composite,
    composite_backward,
)
from nerfdrive_plugin.scene.backends.cpu.raster.projection import batches_of, project
from nerfdrive_plugin.scene.backends.cpu.raster.projection_backward import project_backward
from nerfdrive_plugin.scene.backends.cpu.raster.splats import BLOCK, NO_SPLAT, SPLAT, level_of
from nerfdrive_plugin.scene.backends.cpu.simd import WIDTH, array_of, empty, use_torch_threads
from nerfdrive_plugin.scene.backends.placement import JACOBIAN_MARGIN, Placement, Raster, Selection, joined_indices

_NO_CHANGES = np.empty((0, 6), np.float32)


class _Projection(NamedTuple):
    table: np.ndarray
    indices: np.ndarray
    batches: np.ndarray
    poses: np.ndarray
    drifts: np.ndarray
    camera: np.ndarray


class _Pass(NamedTuple):
    """A forward pass, with all that its backward pass needs."""

    projection: _Projection
    """Of the first selection. Training has no other."""
    extents: np.ndarray
    tiles: Tiles
    image: np.ndarray

    def planes(self) -> tuple[torch.Tensor, ...]:
        """rgb, depth, alpha and the median splats."""
        image = self.image[:, : self.tiles.height, : self.tiles.width]
        parts = image[:DEPTH_PLANE], image[DEPTH_PLANE], image[ALPHA_PLANE], image[FRONT_PLANE].view(np.int32)
        return tuple(map(torch.from_numpy, parts))


def rasterise(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> Raster:
    absgrad = torch.empty(len(rows))
    rgb, depth, alpha, front = _Rasterise.apply(rows, placement.poses, placement.drifts, groups, placement, absgrad)
    return Raster(rgb, depth, alpha, lambda: absgrad, front if placement.median else None)


def draw(selections: Sequence[Selection], placement: Placement) -> Raster:
    """Straight from the tables, which saves copying the rows."""
    rgb, depth, alpha, front = _forward(selections, placement).planes()
    return Raster(rgb, depth, alpha, None, front if placement.median else None)


def _camera(placement: Placement) -> np.ndarray:
    view = placement.view
    intrinsics = [view.fx, view.fy, view.cx, view.cy, view.width, view.height]
    rolls = placement.drifts.requires_grad or array_of(placement.drifts).any()
    options = [placement.planar, *placement.variances, level_of(placement.cut_offs[0]), rolls]
    return np.array(
        [*intrinsics, *placement.tangent_bounds(JACOBIAN_MARGIN), *placement.sensor_row, *options], np.float32
    )


def _project(selection: Selection, placement: Placement, splats: np.ndarray) -> tuple[_Projection, np.ndarray]:
    """Fills the start of `splats`, and returns their extents too."""
    projection = _Projection(
        array_of(selection.table),
        array_of(selection.indices),
        batches_of(array_of(selection.groups)),
        array_of(placement.poses),
        array_of(placement.drifts),
        _camera(placement),
    )
    extents = empty(3, len(selection.indices))
    changes = _NO_CHANGES if selection.changes is None else array_of(selection.changes)
    project(*projection, selection.changing.start, changes, splats, extents)
    return projection, extents


def _forward(selections: Sequence[Selection], placement: Placement) -> _Pass:
    view = placement.view
    workers = use_torch_threads()
    indices = array_of(joined_indices(selections))
    splats = empty(len(indices) + 1, SPLAT)
    splats[-1] = NO_SPLAT
    projection, extents = _project(selections[0], placement, splats)
    for selection in selections[1:]:
        _, more = _project(selection, placement, splats[extents.shape[1] :])
        extents = np.hstack([extents, more])

    keys, starts, counts = bin_splats(extents, -(-view.width // TILE_WIDTH), -(-view.height // TILE_HEIGHT), workers)
    order = np.empty(len(keys), np.int32)
    marks = np.empty((TILE_ROWS, len(keys)), np.uint8)
    blended = np.empty((-(-view.height // BLOCK), -(-view.width // BLOCK)), np.int64)
    tiles = Tiles(splats, indices, starts, counts, np.argsort(-counts), order, marks, blended, view.width, view.height)
    image = empty(PLANES, BLOCK * blended.shape[0], BLOCK * blended.shape[1])
    if placement.median:
        image[FRONT_PLANE].view(np.int32).fill(-1)
    min_alpha, min_transmittance = placement.cut_offs
    options = Options(placement.median, float(placement.surface_band), level_of(min_alpha), min_transmittance)
    composite(tiles, keys, image, options, workers)
    return _Pass(projection, extents, tiles, image)


class _Rasterise(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        rows: torch.Tensor,
        poses: torch.Tensor,
        drifts: torch.Tensor,
        groups: torch.Tensor,
        placement: Placement,
        absgrad: torch.Tensor,
    ) -> tuple[torch.Tensor, ...]:
        ctx.done = _forward([Selection(rows, torch.arange(len(rows)), groups)], placement)
        ctx.absgrad = absgrad
        rgb, depth, alpha, front = ctx.done.planes()
        ctx.mark_non_differentiable(front)
        return rgb, depth, alpha, front

    @staticmethod
    def backward(
        ctx: Any, d_rgb: torch.Tensor, d_depth: torch.Tensor, d_alpha: torch.Tensor, _: Any
    ) -> tuple[Any, ...]:
        projection, extents, tiles, image = ctx.done
        d_image = torch.zeros(FRONT_PLANE, *image.shape[1:])
        d_image[:DEPTH_PLANE, : tiles.height, : tiles.width] = d_rgb
        d_image[DEPTH_PLANE, : tiles.height, : tiles.width] = d_depth
        d_image[ALPHA_PLANE, : tiles.height, : tiles.width] = d_alpha
        first_pair = first_pairs(extents)
        d_pairs = empty(first_pair[-1], SPLAT)
        composite_backward(tiles, d_image.numpy(), extents, first_pair, d_pairs, use_torch_threads())

        d_rows = empty(*projection.table.shape)
        d_batches = empty(len(projection.batches), 2, WIDTH)
        project_backward(*projection, first_pair, d_pairs, d_rows, d_batches, ctx.absgrad.numpy())
        d_poses, d_drifts = _by_group(d_batches, projection.batches[:, 2], len(projection.poses))
        return torch.from_numpy(d_rows), d_poses, d_drifts, None, None, None


def _by_group(d_batches: np.ndarray, groups: np.ndarray, count: int) -> tuple[torch.Tensor, ...]:
    """The gradients (count, 3, 4) of the poses and of the drifts, from each batch's share."""
    starts = np.searchsorted(groups, np.arange(count + 1))
    shown = np.flatnonzero(np.diff(starts))
    sums = np.zeros((count, 2, WIDTH), np.float32)
    sums[shown] = np.add.reduceat(d_batches, starts[shown]) if len(shown) else 0
    return torch.from_numpy(sums[..., :12]).unflatten(2, (3, 4)).unbind(dim=1)
