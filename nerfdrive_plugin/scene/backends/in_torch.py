"""Culling, developing, Adam and the picture loss in plain torch: the CUDA path, and the twins of the CPU's kernels."""

import numpy as np
import torch

from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.backends.similarity import ssim_map
from nerfdrive_plugin.scene.coarse import stretch
from nerfdrive_plugin.scene.formulas import ADAM_CORRECTIONS, BETAS, LOG_SCALE, MEAN, NEAR, QUATERNION, RUN


def visible(
    table: torch.Tensor, reach: torch.Tensor, runs: np.ndarray, frustums: np.ndarray, extra_reach: float
) -> torch.Tensor:
    """The rows in view, of `runs` (first row, end, group). `frustums` (K, 5, 4) are the four sides and the depth."""
    first, end, group = upload(runs, table).T
    indices = first[:, None] + torch.arange(RUN, device=table.device)
    inside = indices < end[:, None]
    indices = indices.clamp(max=max(len(table) - 1, 0))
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
