"""One rasteriser, with a back end for each kind of device."""

import gsplat
import torch

from nerfdrive_plugin.splat.formulas import BLUR, NEAR
from nerfdrive_plugin.splat.placement import Placement, Raster
from nerfdrive_plugin.splat.reference import place


def rasterise(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> Raster:
    """Gaussians (N, width), sorted by their `groups` (N,). Differentiable in the rows, the poses and the drifts."""
    if rows.is_cuda:
        return rasterise_with_gsplat(rows, groups, placement)
    from nerfdrive_plugin.splat.cpu.rasteriser import rasterise_on_cpu

    return rasterise_on_cpu(rows, groups, placement)


def rasterise_with_gsplat(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> Raster:
    view = placement.view
    if not len(rows):  # gsplat's kernels cannot be launched on nothing.
        empty = rows.new_zeros(5, view.height, view.width) + rows.sum()
        return Raster(empty[:3], empty[3], empty[4], lambda: rows.new_zeros(0))
    means, covariances, opacities, colours = place(rows, groups, placement)
    image, alpha, details = gsplat.rasterization(
        means=means,
        quats=None,
        scales=None,
        covars=covariances,
        opacities=opacities,
        colors=colours,
        viewmats=torch.eye(4).to(rows)[None],
        Ks=rows.new_tensor([[[view.fx, 0, view.cx], [0, view.fy, view.cy], [0, 0, 1]]]),
        width=view.width,
        height=view.height,
        near_plane=NEAR,
        eps2d=BLUR,
        packed=False,
        render_mode="RGB+D",
        absgrad=True,
    )
    planes = image[0].permute(2, 0, 1)
    return Raster(planes[:3], planes[3], alpha[0, ..., 0], lambda: details["means2d"].absgrad[0].norm(dim=1))
