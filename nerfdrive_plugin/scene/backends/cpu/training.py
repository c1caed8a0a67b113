"""The CPU's `TrainingKernels`."""

import torch

from nerfdrive_plugin.scene.backends.cpu import rows
from nerfdrive_plugin.scene.backends.cpu.depth_loss import DepthLoss
from nerfdrive_plugin.scene.backends.cpu.loss import PictureLoss
from nerfdrive_plugin.scene.backends.cpu.raster.rasteriser import rasterise as rasterise
from nerfdrive_plugin.scene.backends.cpu.simd import array_of
from nerfdrive_plugin.scene.formulas import ADAM_CORRECTIONS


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
    tensors = table, moments, visits, indices, gradients, absgrad, on_road, size, rates, opacity_decay
    rows.adam_step(*map(array_of, tensors), ADAM_CORRECTIONS)


def picture_loss(
    image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor, ssim: float, squared: float
) -> torch.Tensor:
    return PictureLoss.apply(image, truth, mask, float(ssim), float(squared))


def depth_loss(
    depth: torch.Tensor, alpha: torch.Tensor, mask: torch.Tensor, returns: torch.Tensor, knee: float, slope: float
) -> torch.Tensor:
    return DepthLoss.apply(depth, alpha, mask, returns, knee, slope)
