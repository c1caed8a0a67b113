"""All but the rasteriser, in plain torch: the CUDA path, and the twins of the CPU's kernels."""

import math

import numpy as np
import torch

from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.backends.similarity import ssim_map
from nerfdrive_plugin.scene.coarse import look_up, stretch
from nerfdrive_plugin.scene.formulas import ADAM_CORRECTIONS, BETAS, LOG_SCALE, MEAN, NEAR, QUATERNION, RUN

_CORNERS = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)])


def visible(
    table: torch.Tensor, reach: torch.Tensor, runs: np.ndarray, frustums: np.ndarray, extra_reach: float
) -> torch.Tensor:
    """The rows in view, of `runs` (first row, end, group). `frustums` (K, 5, 4) are the four sides and the depth."""
    first, end, group = upload(runs, table).T
    indices = first[:, None] + torch.arange(RUN, device=table.device)
    inside = indices < end[:, None]
    indices = indices.clamp(max=max(len(reach) - 1, 0))
    rows = table[:, MEAN:QUATERNION][indices]
    planes = upload(frustums, table)[group]
    away = rows[..., MEAN:LOG_SCALE] @ planes[..., :3].transpose(1, 2) + planes[:, None, :, 3]
    inside &= away[..., :4].amax(dim=2) < 3 * rows[..., LOG_SCALE:].amax(dim=2).exp()
    inside &= (away[..., 4] > NEAR) & (away[..., 4] < reach[indices] + extra_reach)
    return indices[inside]


def develop(
    rgb: torch.Tensor, alpha: torch.Tensor, sky: torch.Tensor, gain: torch.Tensor, black: torch.Tensor
) -> torch.Tensor:
    """(rgb + (1 - alpha) sky) gain + black. The sky and the gain are coarse grids (3, down, across); black is (3,)."""
    light = torch.addcmul(rgb, 1 - alpha, stretch(sky, *alpha.shape))
    return torch.addcmul(black[:, None, None], light, stretch(gain, *alpha.shape))


def sky_colours(directions: torch.Tensor, maps: list[torch.Tensor]) -> torch.Tensor:
    """(3, down, across): the sum of maps (3, latitudes, longitudes) along `directions` (down, across, 3)."""
    x, y, z = directions.unbind(dim=-1)
    place = torch.stack([torch.atan2(y, x) / math.pi, torch.atan2(z, torch.hypot(x, y)) * 2 / math.pi], dim=-1)
    layers = [look_up(torch.cat([layer, layer[..., :1]], dim=2), place) for layer in maps]  # No seam behind.
    return torch.stack(layers).sum(dim=0)


def lattice_values(lattices: torch.Tensor, actors: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
    """(N, C) from `lattices` (K, X, Y, Z, C), trilinearly. `places` (N, 3) run from 0 to 1 over the `actors`' own."""
    _, length, width, height, _ = lattices.shape
    strides = np.array([width * height, height, 1])
    in_cells = places.clamp(0, 1 - 1e-6) * upload(np.array([length, width, height]) - 1.0, places)
    x, y, z = (torch.stack([1 - part, part], dim=1) for part in in_cells.frac().unbind(dim=1))
    weights = (x[:, :, None, None] * y[:, None, :, None] * z[:, None, None, :]).flatten(1)
    first = actors.long() * (length * width * height) + (in_cells.long() * upload(strides, places)).sum(dim=1)
    nodes = first[:, None] + upload(_CORNERS @ strides, places)
    return torch.nn.functional.embedding_bag(nodes, lattices.flatten(0, 3), per_sample_weights=weights, mode="sum")


def adam_step(
    table: torch.Tensor,
    moments: torch.Tensor,
    visits: torch.Tensor,
    indices: torch.Tensor,
    gradients: torch.Tensor,
    absgrad: torch.Tensor,
    on_road: torch.Tensor,
    size: torch.Tensor,
    rates: torch.Tensor,
    opacity_decay: torch.Tensor,
) -> None:
    """In place, on the rows at `indices`. Those with no absgrad are hidden, and stay as they are."""
    shown = absgrad != 0
    before = table[indices]
    old = moments[indices]
    first = BETAS[0] * old[:, 0] + (1 - BETAS[0]) * gradients
    second = BETAS[1] * old[:, 1] + (1 - BETAS[1]) * gradients**2 + 1e-32
    correction = upload(ADAM_CORRECTIONS, table)[visits[indices].clamp(max=len(ADAM_CORRECTIONS) - 1), None]
    kind = on_road[indices].long()
    size = size[indices, None]
    change = upload(rates, table)[kind] * correction * first / second.sqrt()
    change[:, MEAN:LOG_SCALE] *= size
    rows = before - change - upload(opacity_decay, table)[kind]
    rows[:, LOG_SCALE:QUATERNION] = rows[:, LOG_SCALE:QUATERNION].minimum(size.log())
    table[indices] = rows.where(shown[:, None], before)
    moments[indices] = torch.stack([first, second], dim=1).where(shown[:, None, None], old)
    visits[indices] += shown


def picture_loss(
    image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor, ssim: float, squared: float
) -> torch.Tensor:
    image = torch.where((truth >= 1) & (image > 1), truth, image) * mask
    truth = truth * mask
    errors = (1 - ssim) * (image - truth).abs() + squared * (image - truth) ** 2 + ssim * (1 - ssim_map(image, truth))
    return (errors * mask).sum() / (3 * mask.sum().clamp(min=1))


def depth_loss(
    depth: torch.Tensor, alpha: torch.Tensor, mask: torch.Tensor, returns: torch.Tensor, knee: float, slope: float
) -> torch.Tensor:
    height, width = depth.shape
    across, down, inverse_depth = returns
    places = torch.stack([across / width, down / height], dim=1) * 2 - 1
    planes = torch.stack([depth, alpha, mask])
    sampled = torch.nn.functional.grid_sample(
        planes[None], places[None, None], padding_mode="border", align_corners=False
    )
    blended, opacity, usable = sampled[0, :, 0]
    robust = slope * knee * ((blended * inverse_depth - opacity).abs() / knee).log1p()
    errors = torch.where(inverse_depth > 0, robust + (1 - opacity), opacity)
    return (errors * usable).sum() / usable.sum().clamp(min=1)
