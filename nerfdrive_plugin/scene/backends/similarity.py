"""Structural similarity (Wang et al. 2004)."""

from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F

SSIM_WINDOW = torch.softmax(-(torch.arange(-5.0, 6.0) ** 2) / (2 * 1.5**2), dim=0)
SSIM_C1 = 0.01**2
SSIM_C2 = 0.03**2


def _blurred(planes: torch.Tensor) -> torch.Tensor:
    channels = len(planes)
    window = SSIM_WINDOW.to(planes, non_blocking=True).expand(channels, 1, 1, -1)
    across = F.conv2d(planes, window, padding=(0, 5), groups=channels)
    return F.conv2d(across, window.transpose(2, 3), padding=(5, 0), groups=channels)


def ssim_map(image: Any, truth: Any, blurred: Callable[[Any], Any] = _blurred) -> Any:
    """At every pixel of tensors (channels, height, width), or of what `blurred` takes. All is zero beyond the edges."""
    mean_a, mean_b, squares, ab = map(blurred, (image, truth, image * image + truth * truth, image * truth))
    luminance = (2 * mean_a * mean_b + SSIM_C1) / (mean_a**2 + mean_b**2 + SSIM_C1)
    return luminance * (2 * (ab - mean_a * mean_b) + SSIM_C2) / (squares - mean_a**2 - mean_b**2 + SSIM_C2)
