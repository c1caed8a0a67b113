"""The depth loss and its gradient in one pass. `in_torch.depth_loss` is the twin."""

from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.scene.backends.cpu import simd
from nerfdrive_plugin.scene.backends.cpu.simd import array_of


class DepthLoss(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        depth: torch.Tensor,
        alpha: torch.Tensor,
        mask: torch.Tensor,
        returns: torch.Tensor,
        knee: float,
        slope: float,
    ) -> torch.Tensor:
        ctx.gradients = torch.zeros(2, *depth.shape)
        total, count = _loss(*map(array_of, (depth, alpha, mask, returns)), knee, slope, ctx.gradients.numpy())
        ctx.count = max(count, 1.0)
        return torch.tensor(total / ctx.count, dtype=torch.float32)

    @staticmethod
    def backward(ctx: Any, d_loss: torch.Tensor) -> tuple[Any, ...]:
        return *(ctx.gradients * (d_loss / ctx.count)), None, None, None, None


@simd.inner
def _neighbours(place: float, pixels: int) -> tuple[int, int, float]:
    """The pixels on both sides of a place, and the share of the second."""
    between_centres = min(max(place - 0.5, 0.0), pixels - 1.0)
    first = int(between_centres)
    return first, min(first + 1, pixels - 1), between_centres - first


@simd.kernel
def _loss(
    depth: np.ndarray,
    alpha: np.ndarray,
    mask: np.ndarray,
    returns: np.ndarray,
    knee: float,
    slope: float,
    gradients: np.ndarray,
) -> tuple[float, float]:
    height, width = depth.shape
    total = count = 0.0
    for i in range(returns.shape[1]):
        left, right, across = _neighbours(returns[0, i], width)
        top, bottom, down = _neighbours(returns[1, i], height)
        corners = (
            (top, left, (1 - down) * (1 - across)),
            (top, right, (1 - down) * across),
            (bottom, left, down * (1 - across)),
            (bottom, right, down * across),
        )
        blended = opacity = usable = 0.0
        for y, x, share in corners:
            blended += share * depth[y, x]
            opacity += share * alpha[y, x]
            usable += share * mask[y, x]
        inverse_depth = returns[2, i]
        if inverse_depth > 0:
            miss = blended * inverse_depth - opacity
            error = slope * knee * np.log(np.float32(1 + abs(miss) / knee)) + 1 - opacity
            pull = np.sign(miss) * slope * knee / (knee + abs(miss))
            by_depth = pull * inverse_depth
            by_alpha = -pull - 1
        else:
            error = opacity
            by_depth = 0.0
            by_alpha = 1.0
        total += usable * error
        count += usable
        for y, x, share in corners:
            gradients[0, y, x] += usable * share * by_depth
            gradients[1, y, x] += usable * share * by_alpha
    return total, count
