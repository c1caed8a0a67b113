"""The CPU kernels as one differentiable torch function."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.splat.cpu.binning import TILE, bin_splats, deal_tiles
from nerfdrive_plugin.splat.cpu.compositing import PLANES, composite, composite_backward
from nerfdrive_plugin.splat.cpu.lanes import WIDTH, use_torch_threads
from nerfdrive_plugin.splat.cpu.projection import SPLAT, project, project_backward
from nerfdrive_plugin.splat.formulas import COLOUR, harmonics_in
from nerfdrive_plugin.splat.placement import JACOBIAN_MARGIN, Placement, Raster


def rasterise_on_cpu(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> Raster:
    pull = torch.empty(len(rows))
    rgb, depth, alpha = _Rasterise.apply(rows, placement.poses, placement.drifts, groups, placement, pull)
    return Raster(rgb, depth, alpha, lambda: pull)


def array_of(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()


def _empty(*shape: int) -> np.ndarray:
    """torch aligns memory to cache lines; numpy does not."""
    return torch.empty(shape, dtype=torch.float32).numpy()


def _batches(groups: np.ndarray, count: int) -> np.ndarray:
    """(first row, rows, group) for runs of up to 16 rows of one group."""
    edges = np.searchsorted(groups, np.arange(count + 1, dtype=groups.dtype))
    starts = np.concatenate([np.arange(first, end, WIDTH) for first, end in pairwise(edges)])
    return np.stack([starts, np.diff(starts, append=len(groups)), groups[starts]], axis=1)


class _Rasterise(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        rows: torch.Tensor,
        poses: torch.Tensor,
        drifts: torch.Tensor,
        groups: torch.Tensor,
        placement: Placement,
        pull: torch.Tensor,
    ) -> tuple[torch.Tensor, ...]:
        v, workers = placement.view, use_torch_threads()
        camera = [v.fx, v.fy, v.cx, v.cy, v.width, v.height, *placement.slopes(JACOBIAN_MARGIN), *placement.sensor_row]
        splats, image = _empty(len(rows), SPLAT), _empty(PLANES, v.height, v.width)
        batches = _batches(groups.numpy(), len(poses))
        ctx.projection = (
            array_of(rows),
            batches,
            array_of(poses),
            array_of(drifts),
            np.array(camera, np.float32),
            splats,
        )
        project(*ctx.projection)
        keys, starts, ctx.first_pair = bin_splats(splats, -(-v.width // TILE), -(-v.height // TILE))
        ctx.compositing, ctx.pull = (
            (splats, keys, np.empty_like(keys), starts, deal_tiles(starts, workers), image),
            pull,
        )
        composite(*ctx.compositing)
        return torch.from_numpy(image[:3]), torch.from_numpy(image[3]), torch.from_numpy(image[4])

    @staticmethod
    def backward(ctx: Any, d_rgb: torch.Tensor, d_depth: torch.Tensor, d_alpha: torch.Tensor) -> tuple[Any, ...]:
        rows, batches, poses = ctx.projection[:3]
        d_pairs, d_rows, d_batches = (
            _empty(ctx.first_pair[-1], SPLAT),
            _empty(*rows.shape),
            _empty(len(batches), 2, WIDTH),
        )
        d_image = array_of(torch.cat([d_rgb, d_depth[None], d_alpha[None]]))
        composite_backward(*ctx.compositing, d_image, ctx.first_pair, d_pairs)
        project_backward(*ctx.projection, ctx.first_pair, d_pairs, d_rows, d_batches, ctx.pull.numpy())
        d_rows[:, COLOUR + 3 * harmonics_in(rows.shape[1]) :] = 0
        edges = np.searchsorted(batches[:, 2], np.arange(len(poses) + 1))
        sums = np.array([d_batches[first:end].sum(axis=0) for first, end in pairwise(edges)])
        d_poses, d_drifts = torch.from_numpy(sums[..., :12]).unflatten(2, (3, 4)).unbind(dim=1)
        return torch.from_numpy(d_rows), d_poses, d_drifts, None, None, None
