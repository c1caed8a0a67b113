"""The rasteriser in plain torch. `place` and `project` serve CUDA; the rest is the kernels' slow truth."""

import numpy as np
import torch
import torch.nn.functional as F

from nerfdrive_plugin.scene import formulas
from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.backends.placement import JACOBIAN_MARGIN, Placement, Raster
from nerfdrive_plugin.scene.formulas import COLOUR, LOG_SCALE, MEAN, NEAR, OPACITY, QUATERNION


def axes_of(rows: torch.Tensor) -> torch.Tensor:
    """(N, 3, 3) R S: each Gaussian's axes as columns, one standard deviation long."""
    rotation = formulas.rotation_rows(*F.normalize(rows[:, QUATERNION:OPACITY], dim=1).unbind(dim=1))
    return torch.stack([torch.stack(row, dim=1) for row in rotation], dim=1) * rows[:, None, LOG_SCALE:QUATERNION].exp()


def place(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> tuple[torch.Tensor, ...]:
    """Means (N, 3) and covariances (N, 3, 3) in the view's frame, opacities (N,) and colours (N, 3).

    Neither the moment of readout nor the viewing direction passes a gradient to the geometry.
    """
    # On CUDA the backward pass of indexing is serial within a group. That of an embedding is not.
    both = F.embedding(groups, torch.cat([placement.poses, placement.drifts], dim=1).flatten(1))
    poses, drifts = both.view(-1, 2, 3, 4).unbind(dim=1)
    points = F.pad(rows[:, MEAN:LOG_SCALE], (0, 1), value=1.0)[:, None]
    still = (poses * points).sum(dim=2)
    drift = (drifts * points).sum(dim=2)
    means = still
    for _ in range(formulas.READOUT_ROUNDS):
        readout = formulas.cubic(placement.sensor_row.tolist(), *_normalised_xy(means.detach(), placement))
        means = still + readout[:, None] * drift
    axes = poses[:, :, :3] @ axes_of(rows)

    directions = F.normalize((poses[:, :, :3] * still[:, :, None]).sum(dim=1).detach(), dim=1)
    count = formulas.harmonics_in(rows.shape[1])
    basis = torch.stack(formulas.harmonics(*directions.unbind(dim=1))[:count], dim=1)
    colours = (basis[..., None] * rows[:, COLOUR : COLOUR + 3 * count].unflatten(1, (count, 3))).sum(dim=1) + 0.5
    return means, axes @ axes.transpose(1, 2), rows[:, OPACITY].sigmoid(), colours.relu()


def project(means: torch.Tensor, covariances: torch.Tensor, placement: Placement) -> tuple[torch.Tensor, ...]:
    """Centres (N, 2) in pixels, the inverses (N, 2, 2) of the covariances on screen, the depth's tilts (N, 2), and
    what antialiasing leaves (N,) of the opacities."""
    view = placement.view
    x, y = _normalised_xy(means, placement)
    depth = means[:, 2:].clamp(min=NEAR)
    focal = upload(np.array([view.fx, view.fy], float), means)
    one = torch.ones_like(x)
    zero = torch.zeros_like(x)
    jacobian = torch.stack([one, zero, -x, zero, one, -y], dim=1).view(-1, 2, 3) * (focal / depth)[..., None]
    spread = (jacobian[..., None] * covariances[:, None]).sum(dim=2)
    on_screen = (spread[:, :, None] * jacobian[:, None]).sum(dim=3)
    (conics, area), (own_conics, own_area) = (_inverse(on_screen, added) for added in placement.variances)
    centres = focal * means[:, :2] / depth + upload(np.array([view.cx, view.cy], float), means)
    return centres, conics, (own_conics * spread[:, None, :, 2]).sum(dim=2) * placement.planar, own_area / area


def pixel_centres(width: int, height: int, like: torch.Tensor) -> torch.Tensor:
    """(height, width, 2)."""
    across = torch.arange(width, dtype=like.dtype, device=like.device) + 0.5
    down = torch.arange(height, dtype=like.dtype, device=like.device) + 0.5
    return torch.stack(torch.meshgrid(across, down, indexing="xy"), dim=-1)


def blend_weights(offsets: torch.Tensor, conics: torch.Tensor, opacities: torch.Tensor) -> tuple[torch.Tensor, ...]:
    """For splats, nearest first, and each pixel's `offsets` (N, H, W, 2) from them: weights and transmittance."""
    squares = (offsets @ conics[:, None] * offsets).sum(dim=3)
    alpha = opacities[:, None, None] * torch.exp(-0.5 * squares)
    alpha = alpha * (alpha >= formulas.MIN_ALPHA)
    behind = (1 - alpha).cumprod(dim=0)
    return alpha * torch.cat([torch.ones_like(behind[:1]), behind[:-1]]), behind


def surface_depth(median: torch.Tensor, mean: torch.Tensor, placement: Placement) -> torch.Tensor:
    return torch.where((mean - median).abs() < placement.surface_band * median, mean, median)


def rasterise(rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> Raster:
    """Every Gaussian at every pixel."""
    means, covariances, opacities, colours = place(rows, groups, placement)
    centres, conics, depth_tilts, compensations = project(means, covariances, placement)
    order = means[:, 2].argsort(stable=True)
    order = order[means[order, 2] > NEAR]
    offsets = pixel_centres(placement.view.width, placement.view.height, rows) - centres[order, None, None]
    depths = means[order, 2, None, None] + (offsets * depth_tilts[order, None, None]).sum(dim=3)
    moved = offsets.clone()  # Its gradient is each pixel's share of that of the splat's centre.
    if moved.requires_grad:
        moved.retain_grad()
    peaks = opacities * compensations
    peaks = peaks * (formulas.MAX_ALPHA / peaks.detach()).clamp(max=1)  # The cap stops no gradient.
    weights, behind = blend_weights(moved, conics[order], peaks[order])
    depth = (weights * depths).sum(dim=0)
    front = None
    if placement.median:
        place_in_order = (behind > 0.5).sum(dim=0, keepdim=True)
        median = F.pad(depths, (0, 0, 0, 0, 0, 1)).gather(0, place_in_order)[0]
        depth = surface_depth(median, depth / weights.sum(dim=0), placement).detach()
        front = F.pad(order, (0, 1), value=-1)[place_in_order[0]]

    def absgrad() -> torch.Tensor:
        assert moved.grad is not None
        return rows.new_zeros(len(rows)).index_put_((order,), moved.grad.abs().sum(dim=(1, 2)).norm(dim=1))

    return Raster(torch.einsum("nhw,nc->chw", weights, colours[order]), depth, weights.sum(dim=0), absgrad, front)


def cast(
    means: torch.Tensor, axes: torch.Tensor, opacities: torch.Tensor, origins: torch.Tensor, directions: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    """Every ray through every 2D Gaussian: where half its light is stopped, and by which. Else inf, -1."""
    normals = torch.linalg.cross(axes[:, 0], axes[:, 1])
    to_means = means - origins[:, None]
    ranges = (to_means * normals).sum(dim=2) / (directions @ normals.T)
    offsets = ranges[..., None] * directions[:, None] - to_means
    squares = (torch.einsum("rni,nki->rnk", offsets, axes) / axes.square().sum(dim=2)).square().sum(dim=2)
    met = (squares < formulas.CUT_OFF**2) & (ranges > NEAR)
    ranges, order = ranges.where(met, torch.inf).sort(dim=1)
    transmittance = (1 - (opacities * torch.exp(-0.5 * squares)).where(met, 0.0).gather(1, order)).cumprod(dim=1)
    first = (transmittance > 0.5).sum(dim=1, keepdim=True)
    return F.pad(ranges, (0, 1), value=torch.inf).gather(1, first)[:, 0], F.pad(order, (0, 1), value=-1).gather(
        1, first
    )[:, 0]


def _normalised_xy(means: torch.Tensor, placement: Placement) -> tuple[torch.Tensor, torch.Tensor]:
    left, right, top, bottom = placement.tangent_bounds(JACOBIAN_MARGIN)
    depth = means[:, 2].clamp(min=NEAR)
    return (means[:, 0] / depth).clamp(left, right), (means[:, 1] / depth).clamp(top, bottom)


def _inverse(covariances: torch.Tensor, added: float) -> tuple[torch.Tensor, torch.Tensor]:
    """Of (N, 2, 2) with a variance added, and the root of their determinants."""
    a = covariances[:, 0, 0] + added
    b = covariances[:, 0, 1]
    c = covariances[:, 1, 1] + added
    determinants = (a * c - b * b).clamp(min=added**2)
    return torch.stack([c, -b, -b, a], dim=1).view(-1, 2, 2) / determinants[:, None, None], determinants.sqrt()
