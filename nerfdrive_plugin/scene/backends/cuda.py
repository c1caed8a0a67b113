"""The CUDA back end: gsplat's rasteriser, and plain torch for the rest."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gsplat
import torch

from nerfdrive_plugin.scene.backends import finishing, in_torch, reference, upload
from nerfdrive_plugin.scene.backends.placement import Placement, Raster, Selection, joined_indices
from nerfdrive_plugin.scene.formulas import MAX_ALPHA, NEAR

MAX_PAIRS = 2**24
"""Of a pixel and a splat, listed at once. Each takes about a hundred bytes."""

visible = in_torch.visible
sky_colours = in_torch.sky_colours
lattice_values = in_torch.lattice_values
develop = in_torch.develop
finish = finishing.finish
enlarge = finishing.enlarge
picture_loss = in_torch.picture_loss
depth_loss = in_torch.depth_loss
adam_step = in_torch.adam_step


def rasterise(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> Raster:
    view = placement.view
    if not len(rows):  # gsplat's kernels cannot be launched on nothing.
        empty = rows.new_zeros(5, view.height, view.width) + rows.sum()
        return Raster(empty[:3], empty[3], empty[4], lambda: rows.new_zeros(0), empty[4].long() - 1)
    means, covariances, opacities, colours = reference.place(rows, groups, placement)
    # A splat's depth is linear in the pixel, so its three coefficients can be blended like colours.
    centres, _, depth_tilts, compensations = reference.project(means, covariances, placement)
    planes = torch.cat([depth_tilts, means[:, 2:] - (depth_tilts * centres).sum(dim=1, keepdim=True)], dim=1)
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
    pixels = reference.pixel_centres(view.width, view.height, rows)
    alpha = alpha[0, ..., 0]
    depth = _depths_on(image[0, ..., 3:], pixels)
    front = None
    if placement.median:
        front = _median_splats(details, pixels)
        median = _depths_on(planes[front], pixels) * (front >= 0)
        depth = reference.surface_depth(median, depth / alpha, placement)
    return Raster(
        image[0, ..., :3].permute(2, 0, 1), depth, alpha, lambda: details["means2d"].absgrad[0].norm(dim=1), front
    )


def draw(selections: Sequence[Selection], placement: Placement) -> Raster:
    rows = torch.cat([selection.rows() for selection in selections])
    raster = rasterise(rows, torch.cat([selection.groups for selection in selections]), placement)
    if raster.front is None:
        return raster
    indices = joined_indices(selections)
    return replace(raster, front=torch.cat([indices, indices.new_full((1,), -1)])[raster.front])


def _depths_on(planes: torch.Tensor, pixels: torch.Tensor) -> torch.Tensor:
    return (planes[..., :2] * pixels).sum(dim=2) + planes[..., 2]


def _median_splats(details: dict[str, Any], pixels: torch.Tensor) -> torch.Tensor:
    """(height, width): the splat behind which the transmittance is first under a half, or -1.

    gsplat lists the pairs of a pixel and a splat in batches of one tile's area, and none for a pixel that has no light
    left. So lighting one band of pixels at a time, and putting out each that is done, bounds the list.
    """
    height, width, _ = pixels.shape
    batch_size = details["tile_size"] ** 2
    starts = details["isect_offsets"].flatten()
    fullest_tile = int(starts.diff(append=starts.new_full((1,), len(details["flatten_ids"]))).max())
    band = max(1, MAX_PAIRS // batch_size)
    front = starts.new_full((height * width,), -1, dtype=torch.int64)
    for first in range(0, height * width, band):
        transmittance = pixels.new_zeros(height * width)
        transmittance[first : first + band] = 1.0
        for batch in range(math.ceil(fullest_tile / batch_size)):
            _blend_batch(details, pixels, batch, transmittance, front)
            if not transmittance.any():
                break
    return front.view(height, width)


def _blend_batch(
    details: dict[str, Any], pixels: torch.Tensor, batch: int, transmittance: torch.Tensor, front: torch.Tensor
) -> None:
    """Dims the flat `transmittance` by one batch of splats. Where it passes a half, sets `front` and puts it out."""
    height, width, _ = pixels.shape
    centres = details["means2d"]
    conics = details["conics"]
    opacities = details["opacities"]
    tiles = (details[name] for name in ("tile_size", "isect_offsets", "flatten_ids"))
    splat, pixel, _ = gsplat.rasterize_to_indices_in_range(
        batch, batch + 1, transmittance.view(1, height, width), centres, conics, opacities, width, height, *tiles
    )
    x, y = (pixels.view(-1, 2)[pixel] - centres[0, splat]).T
    a, b, c = conics[0, splat].T
    alpha = (opacities[0, splat] * torch.exp(-0.5 * (a * x * x + c * y * y) - b * x * y)).clamp(max=MAX_ALPHA)

    # The pairs come pixel by pixel, nearest first.
    lost = -torch.log1p(-alpha.double())
    lost_before = lost.cumsum(dim=0) - lost
    lost_before = lost_before - lost_before[torch.searchsorted(pixel, pixel)]
    before = transmittance[pixel] * (-lost_before).exp()
    crossing = (before > 0.5) & (before * (1 - alpha) <= 0.5)
    front[pixel[crossing]] = splat[crossing]
    transmittance *= (-torch.zeros_like(transmittance).index_add_(0, pixel, lost.to(transmittance))).exp()
    transmittance *= front < 0
