"""The CPU kernels as one differentiable torch function."""

from typing import Any, NamedTuple

import numpy as np
import torch

from nerfdrive_plugin.scene.backends.cpu.binning import TILE, bin_splats, deal_tiles
from nerfdrive_plugin.scene.backends.cpu.compositing import PLANES, composite, composite_backward
from nerfdrive_plugin.scene.backends.cpu.lanes import WIDTH, use_torch_threads
from nerfdrive_plugin.scene.backends.cpu.projection import SPLAT, batches_of, project, project_backward
from nerfdrive_plugin.scene.backends.placement import JACOBIAN_MARGIN, Placement, Raster


class _Projection(NamedTuple):
    rows: np.ndarray
    batches: np.ndarray
    poses: np.ndarray
    drifts: np.ndarray
    camera: np.ndarray
    splats: np.ndarray


class _Tiles(NamedTuple):
    splats: np.ndarray
    keys: np.ndarray
    blocks: np.ndarray
    starts: np.ndarray
    worker_of: np.ndarray
    image: np.ndarray


def rasterise(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> Raster:
    absgrad = torch.empty(len(rows))
    rgb, depth, alpha, front = _Rasterise.apply(rows, placement.poses, placement.drifts, groups, placement, absgrad)
    return Raster(rgb, depth, alpha, lambda: absgrad, front.long() - 1 if placement.median else None)


def array_of(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()


def _empty(*shape: int) -> np.ndarray:
    """torch aligns memory to cache lines; numpy does not."""
    return torch.empty(shape, dtype=torch.float32).numpy()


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
        v = placement.view
        workers = use_torch_threads()
        min_alpha, min_transmittance = placement.cut_offs
        intrinsics = [v.fx, v.fy, v.cx, v.cy, v.width, v.height, *placement.tangent_bounds(JACOBIAN_MARGIN)]
        camera = np.array(
            [*intrinsics, *placement.sensor_row, placement.planar, *placement.variances, min_alpha], np.float32
        )
        splats = _empty(len(rows), SPLAT)
        image = _empty(PLANES + 1, v.height, v.width)
        batches = batches_of(groups.numpy())
        ctx.projection = _Projection(array_of(rows), batches, array_of(poses), array_of(drifts), camera, splats)
        project(*ctx.projection)
        keys, starts, ctx.first_pair = bin_splats(splats, -(-v.width // TILE), -(-v.height // TILE))
        ctx.tiles = _Tiles(splats, keys, np.empty_like(keys), starts, deal_tiles(starts, workers), image)
        composite(*ctx.tiles, placement.median, min_transmittance)
        ctx.absgrad = absgrad
        front = torch.from_numpy(image[PLANES])
        ctx.mark_non_differentiable(front)
        return torch.from_numpy(image[:3]), torch.from_numpy(image[3]), torch.from_numpy(image[4]), front

    @staticmethod
    def backward(
        ctx: Any, d_rgb: torch.Tensor, d_depth: torch.Tensor, d_alpha: torch.Tensor, _: Any
    ) -> tuple[Any, ...]:
        batches = ctx.projection.batches
        poses = ctx.projection.poses
        d_pairs = _empty(ctx.first_pair[-1], SPLAT)
        d_rows = _empty(*ctx.projection.rows.shape)
        d_batches = _empty(len(batches), 2, WIDTH)
        d_image = array_of(torch.cat([d_rgb, d_depth[None], d_alpha[None]]))
        composite_backward(*ctx.tiles, d_image, ctx.first_pair, d_pairs)
        project_backward(*ctx.projection, ctx.first_pair, d_pairs, d_rows, d_batches, ctx.absgrad.numpy())
        sums = np.zeros((len(poses), 2, WIDTH), np.float32)
        shown, first = np.unique(batches[:, 2], return_index=True)
        sums[shown] = np.add.reduceat(d_batches, first) if len(first) else 0
        d_poses, d_drifts = torch.from_numpy(sums[..., :12]).unflatten(2, (3, 4)).unbind(dim=1)
        return torch.from_numpy(d_rows), d_poses, d_drifts, None, None, None
