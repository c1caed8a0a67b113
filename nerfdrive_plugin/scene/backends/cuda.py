"""The CUDA back end: gsplat's rasteriser, and plain torch for the rest."""

from typing import Any

import gsplat
import torch

from nerfdrive_plugin.scene.backends import reference, upload
from nerfdrive_plugin.scene.backends.in_torch import adam_step, picture_loss, visible
from nerfdrive_plugin.scene.formulas import MOST_ALPHA, NEAR
from nerfdrive_plugin.scene.placement import Placement, Raster

__all__ = ["adam_step", "picture_loss", "rasterise", "visible"]


def rasterise(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> Raster:
    view = placement.view
    if not len(rows):  # gsplat's kernels cannot be launched on nothing.
        empty = rows.new_zeros(5, view.height, view.width) + rows.sum()
        return Raster(empty[:3], empty[3], empty[4], lambda: rows.new_zeros(0), empty[4].long() - 1)
    means, covariances, opacities, colours = reference.place(rows, groups, placement)
    # A splat's depth is linear in the pixel, so its three coefficients can be blended like colours.
    centres, _, slopes, compensations = reference.project(means, covariances, placement)
    planes = torch.cat([slopes, means[:, 2:] - (slopes * centres).sum(dim=1, keepdim=True)], dim=1)
    image, alpha, details = gsplat.rasterization(
        means=means,
        quats=None,
        scales=None,
        covars=covariances,
        opacities=opacities * compensations,
        colors=torch.cat([colours, planes], dim=1),
        viewmats=torch.eye(4, dtype=rows.dtype, device=rows.device)[None],
        Ks=upload([[[view.fx, 0.0, view.cx], [0, view.fy, view.cy], [0, 0, 1]]], rows),
        width=view.width,
        height=view.height,
        near_plane=NEAR,
        eps2d=placement.variances[0],
        packed=False,
        absgrad=True,
    )
    pixels, alpha = reference.pixel_centres(view.width, view.height, rows), alpha[0, ..., 0]
    front = _median_splats(details, pixels) if placement.median else None
    blended = image[0, ..., 3:] if front is None else planes[front] * (front >= 0)[..., None]
    depth = (blended[..., :2] * pixels).sum(dim=2) + blended[..., 2]
    return Raster(
        image[0, ..., :3].permute(2, 0, 1), depth, alpha, lambda: details["means2d"].absgrad[0].norm(dim=1), front
    )


def _median_splats(details: dict[str, Any], pixels: torch.Tensor) -> torch.Tensor:
    """(height, width): the splat behind which the transmittance is first under a half, or -1."""
    height, width, _ = pixels.shape
    centres, conics, opacities = (details[name] for name in ("means2d", "conics", "opacities"))
    tiles = (details[name] for name in ("tile_size", "isect_offsets", "flatten_ids"))
    clear = pixels.new_ones(1, height, width)
    splat, pixel, _ = gsplat.rasterize_to_indices_in_range(
        0, 2**20, clear, centres, conics, opacities, width, height, *tiles
    )
    (x, y), (a, b, c) = (pixels.view(-1, 2)[pixel] - centres[0, splat]).T, conics[0, splat].T
    alpha = (opacities[0, splat] * torch.exp(-0.5 * (a * x * x + c * y * y) - b * x * y)).clamp(max=MOST_ALPHA)
    # The pairs come pixel by pixel, nearest first.
    lost = -torch.log1p(-alpha.double())
    before = lost.cumsum(dim=0) - lost
    before = before - before[torch.searchsorted(pixel, pixel)]
    crossing = (before.exp() < 2) & ((before + lost).exp() >= 2)
    front = splat.new_full((height * width,), -1)
    front[pixel[crossing]] = splat[crossing]
    return front.view(height, width)
