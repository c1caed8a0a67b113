"""The CPU's `Renderer`."""

import numpy as np
import torch

from nerfdrive_plugin.scene.backends.cpu import rows
from nerfdrive_plugin.scene.backends.cpu.develop import Develop
from nerfdrive_plugin.scene.backends.cpu.finishing import enlarge as enlarge
from nerfdrive_plugin.scene.backends.cpu.finishing import finish as finish
from nerfdrive_plugin.scene.backends.cpu.lookups import LatticeValues, SkyColours
from nerfdrive_plugin.scene.backends.cpu.raster.rasteriser import draw as draw
from nerfdrive_plugin.scene.backends.cpu.simd import use_torch_threads
from nerfdrive_plugin.scene.coarse import stretch_across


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
