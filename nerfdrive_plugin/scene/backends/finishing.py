"""From a drawing to the camera's picture, in plain torch: the CUDA path, and the twin of `cpu.finishing`."""

import torch
import torch.nn.functional as F

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.backends import upload, warps
from nerfdrive_plugin.scene.backends.placement import Raster
from nerfdrive_plugin.scene.backends.warps import MARGIN, SKY_DEPTH_M, Texture, Warps
from nerfdrive_plugin.scene.formulas import NEAR


def finish(
    image: torch.Tensor, raster: Raster, groups: torch.Tensor, view: Pinhole, is_halved: bool, detail: Warps | None
) -> torch.Tensor:
    if is_halved:
        image = _inside(F.interpolate(image[None], scale_factor=2, mode="bicubic")[0], view)
    image = 255 * image
    if detail is not None:
        image = image + added_detail(raster, groups, view, is_halved, detail)
    return (image + 0.5).clamp(0, 255).permute(1, 2, 0).to(torch.uint8).contiguous()


def enlarge(raster: Raster, view: Pinhole) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    assert raster.front is not None
    alpha = _inside(_doubled(raster.alpha.clamp(max=1)), view)
    depth = torch.where(alpha > 0.5, 1 / _inside(_on_planes(_inverse_depth(raster)), view), SKY_DEPTH_M)
    return depth, alpha, _inside(_doubled(raster.front), view)


def added_detail(raster: Raster, groups: torch.Tensor, view: Pinhole, is_halved: bool, detail: Warps) -> torch.Tensor:
    """(height, width) in steps of an 8-bit value. Weights are worked out once for each pixel of the raster."""
    assert raster.front is not None
    front = raster.front.long()
    padded = F.pad(groups.long(), (1, 1), value=-1)
    padded[0] = 0  # The sky goes with the street.
    group = padded[front.clamp(max=len(groups)) + 1]
    inverse_depth = own_inverse_depth = _inverse_depth(raster)
    rays = own_rays = upload(view.directions(), inverse_depth)
    if is_halved:
        own_inverse_depth = _inside(_on_planes(inverse_depth), view)
        inverse_depth = _inside(_doubled(inverse_depth), view)
        group = _inside(_doubled(group), view)
        coarse_rays = upload(warps.halved(view).directions(), rays)
        rays = _inside(_doubled(coarse_rays.permute(2, 0, 1)), view).permute(1, 2, 0)

    sums = torch.zeros_like(inverse_depth)
    total = torch.ones_like(inverse_depth)
    for texture, poses, trusts, gain in zip(*detail):
        pose = upload(poses, sums)[group.clamp(min=0)]
        trust = upload(trusts, sums)[group.clamp(min=0)] * (group >= 0)
        weight = (trust * _agreement(texture, pose, rays, inverse_depth, group) - warps.MIN_WEIGHT).clamp(min=0)
        _, point = _moved(pose, own_rays, own_inverse_depth)
        sums = sums + float(gain) * weight * _residual_at(texture, *_pixels(texture.view, point))
        total = total + weight
    return sums / total


def _agreement(
    texture: Texture, pose: torch.Tensor, rays: torch.Tensor, inverse_depth: torch.Tensor, group: torch.Tensor
) -> torch.Tensor:
    """From 0 to 1: how much the texture's view of each pixel's surface is like this one."""
    view = texture.view
    turned, point = _moved(pose, rays, inverse_depth)
    across, down = _pixels(view, point)
    to_border = torch.minimum(torch.minimum(across, view.width - across), torch.minimum(down, view.height - down))
    inside = (to_border / warps.BORDER_PX).clamp(0, 1) * (point[..., 2] > 0)

    depth_ratio = point[..., 2].clamp(min=1e-6)
    by_scale = depth_ratio.clamp(min=1) ** -2
    squared_angle = (2 - 2 * F.cosine_similarity(turned, point, dim=-1)).clamp(min=0)
    by_angle = 1 / (1 + squared_angle / warps.ANGLE_SLACK_RAD**2)

    guide = upload(texture.guide, rays)
    row = (down / texture.cell_px).clamp(0, guide.shape[0] - 1).long()
    column = (across / texture.cell_px).clamp(0, guide.shape[1] - 2).long()
    code, group_code = guide[row, column].to(rays.dtype).unbind(dim=-1)
    expected = warps.depth_code((inverse_depth / depth_ratio).clamp(max=1).sqrt())
    misfit = (expected - code) / (warps.DEPTH_SLACK * code + warps.CODE_SLACK)
    shift = warps.parallax_of(expected, code, pose[..., 3].norm(dim=-1), view.fx) / warps.PARALLAX_SLACK_PX
    by_depth = (1 - torch.minimum(misfit**2, shift**2)).clamp(min=0)
    return inside * by_scale * by_angle * by_depth * (group_code == group % warps.GROUP_CODES)


def _moved(pose: torch.Tensor, rays: torch.Tensor, inverse_depth: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The rays in the texture's frame, and their surfaces there, divided by their depths here."""
    turned = (pose[..., :3] * rays[..., None, :]).sum(dim=-1)
    return turned, turned + pose[..., 3] * inverse_depth[..., None]


def _pixels(view: Pinhole, point: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    x, y, z = point.unbind(dim=-1)
    z = z.clamp(min=1e-6)
    return view.fx * x / z + view.cx, view.fy * y / z + view.cy


def _residual_at(texture: Texture, across: torch.Tensor, down: torch.Tensor) -> torch.Tensor:
    view = texture.view
    grey = upload(texture.pairs, across)[:, :-1, 0].to(across.dtype) - warps.NO_RESIDUAL
    places = torch.stack([across / view.width, down / view.height], dim=-1) * 2 - 1
    return F.grid_sample(grey[None, None], places[None], padding_mode="border", align_corners=False)[0, 0]


def _inverse_depth(raster: Raster) -> torch.Tensor:
    return 1 / torch.where(raster.alpha > 0.5, raster.depth.nan_to_num(NEAR).clamp(min=NEAR), SKY_DEPTH_M)


def _on_planes(inverse_depth: torch.Tensor) -> torch.Tensor:
    """Twice the size. Each pixel slopes as its gentler side does, which keeps planes flat and edges sharp."""
    result = _doubled(inverse_depth)
    for axis in (0, 1):
        before = inverse_depth - inverse_depth.roll(1, axis)
        after = inverse_depth.roll(-1, axis) - inverse_depth
        slope = torch.minimum(before, after).clamp(min=0) + torch.maximum(before, after).clamp(max=0)
        offsets = torch.arange(result.shape[axis], device=result.device) % 2 / 2 - 0.25
        result = result + _doubled(slope) * (offsets if axis else offsets[:, None])
    return result


def _doubled(planes: torch.Tensor) -> torch.Tensor:
    return planes.repeat_interleave(2, dim=-2).repeat_interleave(2, dim=-1)


def _inside(planes: torch.Tensor, view: Pinhole) -> torch.Tensor:
    return planes[..., 2 * MARGIN : 2 * MARGIN + view.height, 2 * MARGIN : 2 * MARGIN + view.width]
