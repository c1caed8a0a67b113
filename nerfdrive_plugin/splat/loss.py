"""How far a render is from a picture and from its LiDAR."""

import torch

from nerfdrive_plugin.scene.backends import backend_for
from nerfdrive_plugin.scene.backends.placement import Raster

DEPTH_KNEE = 0.03
"""A return pulls half as hard at this relative error. Those far off lie at edges, or went through glass."""
DEPTH_SLOPE = 6.0
"""The loss for each unit of a small relative error."""


def picture_loss(
    image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor, ssim: float, squared: float
) -> torch.Tensor:
    """The mean over usable pixels of (1 - ssim) |error| + ssim (1 - SSIM) + squared error^2.

    Images are (3, height, width) and the mask is 0 or 1. Where the sensor saturated, any brighter value is right.
    """
    return backend_for(image).picture_loss(image, truth, mask, ssim, squared)


def depth_loss(raster: Raster, pixels: torch.Tensor, depths: torch.Tensor, usable: torch.Tensor) -> torch.Tensor:
    """At the flat `pixels` that a return fell on: the relative error in depth, and the transmittance that is left.

    An infinite depth marks open sky, where the loss is whatever stands in the way.
    """
    alpha = raster.alpha.flatten().index_select(0, pixels)
    depth = raster.depth.flatten().index_select(0, pixels)
    misses = (depth / depths - alpha).abs()
    robust = DEPTH_SLOPE * DEPTH_KNEE * (misses / DEPTH_KNEE).log1p()
    errors = torch.where(depths.isinf(), alpha, robust + (1 - alpha))
    return (errors * usable).sum() / usable.sum().clamp(min=1)
