"""How far a render is from a picture and from its LiDAR."""

import torch

from nerfdrive_plugin.splat.placement import Raster
from nerfdrive_plugin.studio.metrics import ssim_map


def picture_loss(
    image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor, ssim: float, squared: float
) -> torch.Tensor:
    """The mean over usable pixels of (1 - ssim) |error| + ssim (1 - SSIM) + squared error^2.

    Images are (3, height, width) and the mask is 0 or 1. Where the sensor saturated, any brighter value is right.
    """
    if image.is_cuda:
        return picture_loss_in_torch(image, truth, mask, ssim, squared)
    from nerfdrive_plugin.splat.cpu.loss import PictureLoss

    return PictureLoss.apply(image, truth, mask, float(ssim), float(squared))


def picture_loss_in_torch(
    image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor, ssim: float, squared: float
) -> torch.Tensor:
    image, truth = torch.where((truth >= 1) & (image > 1), truth, image) * mask, truth * mask
    errors = (1 - ssim) * (image - truth).abs() + squared * (image - truth) ** 2 + ssim * (1 - ssim_map(image, truth))
    return (errors * mask).sum() / (3 * mask.sum().clamp(min=1))


def depth_loss(raster: Raster, pixels: torch.Tensor, depths: torch.Tensor) -> torch.Tensor:
    """At the flat `pixels` that a return fell on: the relative error in depth, and whatever light gets through.

    An infinite depth marks open sky, where the loss is whatever stands in the way.
    """
    alpha, depth = raster.alpha.flatten()[pixels], raster.depth.flatten()[pixels]
    errors = torch.where(depths.isinf(), alpha, (depth / depths - alpha).abs().clamp(max=0.5) + (1 - alpha))
    return errors.sum() / max(len(pixels), 1)
