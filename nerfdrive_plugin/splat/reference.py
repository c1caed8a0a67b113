"""The rasteriser in plain torch. `place` serves the CUDA back end; the rest is the slow truth for the kernels."""

import torch
import torch.nn.functional as F

from nerfdrive_plugin.splat import formulas
from nerfdrive_plugin.splat.formulas import COLOUR, LOG_SCALE, MEAN, NEAR, OPACITY, QUATERNION
from nerfdrive_plugin.splat.placement import JACOBIAN_MARGIN, Placement


def axes_of(rows: torch.Tensor) -> torch.Tensor:
    """(N, 3, 3) R S: each Gaussian's axes as columns, one standard deviation long."""
    rotation = formulas.rotation_rows(*F.normalize(rows[:, QUATERNION:OPACITY], dim=1).unbind(dim=1))
    return torch.stack([torch.stack(row, dim=1) for row in rotation], dim=1) * rows[:, None, LOG_SCALE:QUATERNION].exp()


def place(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> tuple[torch.Tensor, ...]:
    """Means (N, 3) and covariances (N, 3, 3) in the view's frame, opacities (N,) and colours (N, 3).

    Neither the moment of readout nor the viewing direction passes a gradient to the geometry.
    """
    poses, points = placement.poses[groups], F.pad(rows[:, MEAN:LOG_SCALE], (0, 1), value=1.0)[:, None]
    still, drift = (poses * points).sum(dim=2), (placement.drifts[groups] * points).sum(dim=2)
    means = still
    for _ in range(2):
        readout = formulas.cubic(placement.sensor_row.tolist(), *_slopes(means.detach(), placement))
        means = still + readout[:, None] * drift
    axes = poses[:, :, :3] @ axes_of(rows)

    directions = F.normalize((poses[:, :, :3] * still[:, :, None]).sum(dim=1).detach(), dim=1)
    count = formulas.harmonics_in(rows.shape[1])
    basis = torch.stack(formulas.harmonics(*directions.unbind(dim=1))[:count], dim=1)
    colours = (basis[..., None] * rows[:, COLOUR : COLOUR + 3 * count].unflatten(1, (count, 3))).sum(dim=1) + 0.5
    return means, axes @ axes.transpose(1, 2), rows[:, OPACITY].sigmoid(), colours.relu()


def project(means: torch.Tensor, covariances: torch.Tensor, placement: Placement) -> tuple[torch.Tensor, torch.Tensor]:
    """Centres (N, 2) in pixels, and the inverses (N, 2, 2) of the covariances on screen."""
    view, (x, y), depth = placement.view, _slopes(means, placement), means[:, 2:].clamp(min=NEAR)
    focal, one, zero = means.new_tensor([view.fx, view.fy]), torch.ones_like(x), torch.zeros_like(x)
    jacobian = torch.stack([one, zero, -x, zero, one, -y], dim=1).view(-1, 2, 3) * (focal / depth)[..., None]
    on_screen = jacobian @ covariances @ jacobian.transpose(1, 2) + formulas.BLUR * torch.eye(2).to(means)
    return focal * means[:, :2] / depth + means.new_tensor([view.cx, view.cy]), on_screen.inverse()


def composite(
    centres: torch.Tensor, conics: torch.Tensor, opacities: torch.Tensor, values: torch.Tensor, width: int, height: int
) -> torch.Tensor:
    """Every Gaussian at every pixel, nearest first. `values` (N, C) end in depth; the result (C + 1, H, W) in alpha."""
    pixels = torch.stack(torch.meshgrid(torch.arange(width), torch.arange(height), indexing="xy"), dim=-1) + 0.5
    result, light = centres.new_zeros(values.shape[1] + 1, height, width), centres.new_ones(height, width)
    for i in values[:, -1].argsort(stable=True):
        offset = pixels.to(centres) - centres[i]
        alpha = (opacities[i] * torch.exp(-0.5 * (offset @ conics[i] * offset).sum(-1))).clamp(max=formulas.MOST_ALPHA)
        alpha = alpha * (alpha >= formulas.LEAST_ALPHA) * (values[i, -1] > NEAR)
        weight, light = alpha * light, light * (1 - alpha)
        result = result + weight * (light > formulas.LEAST_LIGHT) * F.pad(values[i], (0, 1), value=1.0)[:, None, None]
    return result


def rasterise(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> torch.Tensor:
    """(5, height, width): colour, depth and alpha."""
    means, covariances, opacities, colours = place(rows, groups, placement)
    values, view = torch.cat([colours, means[:, 2:]], dim=1), placement.view
    return composite(*project(means, covariances, placement), opacities, values, view.width, view.height)


def _slopes(means: torch.Tensor, placement: Placement) -> tuple[torch.Tensor, torch.Tensor]:
    left, right, top, bottom = placement.slopes(JACOBIAN_MARGIN)
    depth = means[:, 2].clamp(min=NEAR)
    return (means[:, 0] / depth).clamp(left, right), (means[:, 1] / depth).clamp(top, bottom)
