"""What each camera does to the light: exposure and colour over time, and shading over its picture."""

from functools import lru_cache

import numpy as np
import torch

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.resample import sensor_pixels
from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.coarse import grid_directions, look_up
from nerfdrive_plugin.scene.twists import interpolation_weights

SHADING_GRID = (12, 20)
BLACK_LEVEL_UNIT = 0.1
CHANGE_UNIT = 0.2
"""With one learning rate, these let black levels and changes over time move more slowly than gains."""


class Appearance(torch.nn.Module):
    """picture = scene * exp(gain at that time + shading at that pixel) + black level at that time, for each of RGB.

    Shading stays with the camera, as vignetting does, and the light of the car's own lamps. The front camera's mean
    gain and black level are held at zero, so a free view looks as that camera does on average.
    """

    def __init__(self, lenses: list[Lens], knots: np.ndarray) -> None:
        super().__init__()
        self.lenses = lenses
        self.knots = knots
        self.base = torch.nn.Parameter(torch.zeros(len(lenses), 6))
        self.over_time = torch.nn.Parameter(torch.zeros(len(lenses), len(knots), 6))
        self.shading = torch.nn.Parameter(torch.zeros(len(lenses), 3, *SHADING_GRID))

    def forward(self, view: Pinhole, camera: int, time: float) -> tuple[torch.Tensor, torch.Tensor]:
        """The factor (3, down, across) over the view, to be stretched, and the black level (3,)."""
        gain, black = self._at(camera, time)
        shading = look_up(self.shading[camera], upload(_on_sensor(self.lenses[camera], view), self.base))
        return (gain[:, None, None] + shading).exp(), BLACK_LEVEL_UNIT * black

    def without_shading(self, camera: int, time: float) -> tuple[torch.Tensor, torch.Tensor]:
        """The same for a view through another lens."""
        gain, black = self._at(camera, time)
        return gain.exp()[:, None, None].repeat(1, 2, 2), BLACK_LEVEL_UNIT * black

    def roughness(self) -> torch.Tensor:
        changes = self.over_time.diff(dim=1).square().sum() / self.over_time.numel()
        return changes + self.shading.square().mean()

    @torch.no_grad()
    def hold_reference(self) -> None:
        self.base[0].zero_()
        self.over_time.sub_(self.over_time.mean(dim=1, keepdim=True))
        self.shading.sub_(self.shading.mean(dim=(2, 3), keepdim=True))

    def _at(self, camera: int, time: float) -> tuple[torch.Tensor, ...]:
        weights = upload(CHANGE_UNIT * interpolation_weights(self.knots, np.array([time]))[0], self.base)
        return torch.addmv(self.base[camera], self.over_time[camera].T, weights).split(3)


@lru_cache(maxsize=64)
def _on_sensor(lens: Lens, view: Pinhole) -> torch.Tensor:
    pixels, _ = sensor_pixels(lens, view, grid_directions(view, min(0.1, lens.width / lens.fx / SHADING_GRID[1])))
    return torch.from_numpy((2 * pixels + 1) / [lens.width, lens.height] - 1).float()
