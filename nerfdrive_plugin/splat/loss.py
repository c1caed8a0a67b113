"""How far a render is from a picture and from its LiDAR."""

import torch

from nerfdrive_plugin.scene.backends.interfaces import TrainingKernels
from nerfdrive_plugin.scene.backends.placement import Raster

DEPTH_KNEE = 0.03
"""A return pulls half as hard at this relative error. Those far off lie at edges, or went through glass."""
DEPTH_SLOPE = 6.0
"""The loss for each unit of a small relative error."""


def picture_loss(
    kernels: TrainingKernels, image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor, ssim: float, squared: float
) -> torch.Tensor:
    """The mean over usable pixels of (1 - ssim) |error| + ssim (1 - SSIM) + squared error^2.

    Images are (3, height, width) and the mask is 0 or 1. Where the sensor saturated, any brighter value is right.
    """
    return kernels.picture_loss(image, truth, mask, ssim, squared)


def depth_loss(kernels: TrainingKernels, raster: Raster, mask: torch.Tensor, returns: torch.Tensor) -> torch.Tensor:
    """At the `returns_in_view`, between pixels: the relative error in depth, and the transmittance that is left.

    In open sky the loss is whatever stands in the way.
    """
    return kernels.depth_loss(raster.depth, raster.alpha, mask, returns, DEPTH_KNEE, DEPTH_SLOPE)
