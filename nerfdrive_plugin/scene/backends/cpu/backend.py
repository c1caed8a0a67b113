"""The CPU back end's functions, with the signatures of `in_torch`."""

import numpy as np
import torch

from nerfdrive_plugin.scene.backends.cpu import rows
from nerfdrive_plugin.scene.backends.cpu.depth_loss import DepthLoss
from nerfdrive_plugin.scene.backends.cpu.develop import Develop
from nerfdrive_plugin.scene.backends.cpu.lanes import array_of, use_torch_threads
from nerfdrive_plugin.scene.backends.cpu.lookups import LatticeValues, SkyColours
from nerfdrive_plugin.scene.backends.cpu.loss import PictureLoss
from nerfdrive_plugin.scene.backends.cpu.raster.rasteriser import draw, rasterise
from nerfdrive_plugin.scene.coarse import stretch_across
from nerfdrive_plugin.scene.formulas import ADAM_CORRECTIONS

__all__ = [
    "adam_step",
    "depth_loss",
    "develop",
    "draw",
    "lattice_values",
    "picture_loss",
    "rasterise",
    "sky_colours",
    "visible",
]


def visible(
    table: torch.Tensor, reach: torch.Tensor, runs: np.ndarray, frustums: np.ndarray, extra_reach: float
) -> torch.Tensor:
    use_torch_threads()
    return torch.from_numpy(rows.find_visible(table.numpy(), reach.numpy(), runs, frustums, float(extra_reach)))


def develop(
    rgb: torch.Tensor, alpha: torch.Tensor, sky: torch.Tensor, gain: torch.Tensor, black: torch.Tensor
) -> torch.Tensor:
    width = alpha.shape[1]
    return Develop.apply(rgb, alpha, stretch_across(sky, width), stretch_across(gain, width), black)


def sky_colours(directions: torch.Tensor, maps: list[torch.Tensor]) -> torch.Tensor:
    return SkyColours.apply(directions, *maps)


def lattice_values(lattices: torch.Tensor, actors: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
    return LatticeValues.apply(lattices, actors, places)


def adam_step(*tensors: torch.Tensor) -> None:
    rows.adam_step(*map(array_of, tensors), ADAM_CORRECTIONS)


def picture_loss(
    image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor, ssim: float, squared: float
) -> torch.Tensor:
    return PictureLoss.apply(image, truth, mask, float(ssim), float(squared))


def depth_loss(
    depth: torch.Tensor, alpha: torch.Tensor, mask: torch.Tensor, returns: torch.Tensor, knee: float, slope: float
) -> torch.Tensor:
    return DepthLoss.apply(depth, alpha, mask, returns, knee, slope)
