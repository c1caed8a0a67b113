"""A sky at infinity: colour by direction alone."""

import math

import numpy as np
import torch
import torch.nn.functional as F

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.backends import in_torch, upload
from nerfdrive_plugin.scene.backends.interfaces import Renderer
from nerfdrive_plugin.scene.coarse import grid_directions

HEIGHTS = (96, 24, 6)
"""A sum of ever coarser maps, by longitude and latitude: the coarse ones carry colour to where no camera looked."""


class Sky(torch.nn.Module):
    def __init__(self, up: np.ndarray) -> None:
        """`up` is against gravity, in the drive frame."""
        super().__init__()
        self.up = up
        self.coverage: np.ndarray | None = None
        """For each cell of the finest map, the most that a recorded view showed of it, once that is measured."""
        self.maps = torch.nn.ParameterList(torch.zeros(3, height, 2 * height) for height in HEIGHTS)

    def forward(
        self, renderer: Renderer, view: Pinhole, drive_from_view: torch.Tensor, exposing_holes: bool = False
    ) -> torch.Tensor:
        """(3, down, across) over the view, to be stretched.

        `exposing_holes` puts a random colour below the horizon, so that no hole pays.
        """
        directions = upload(grid_directions(view, math.pi / HEIGHTS[0]), drive_from_view)
        directions = directions @ drive_from_view[:3, :3].detach().T
        colours = renderer.sky_colours(directions, list(self.maps))
        if exposing_holes:
            colours = colours + upload(torch.rand(3, 1, 1) - 0.5, colours) * (
                directions @ upload(self.up, colours) < -0.06
            )
        return colours

    def colours(self, directions: torch.Tensor) -> torch.Tensor:
        """(down, across, 3) in the drive frame -> (3, down, across)."""
        return in_torch.sky_colours(directions, list(self.maps))

    @torch.no_grad()
    def relax(self, share: float) -> None:
        """Lets detail fade, so that the sky is even wherever no picture holds it."""
        for layer in self.maps:
            layer.lerp_(layer.mean(dim=(1, 2), keepdim=True), share)

    @torch.no_grad()
    def smooth(self, share: float) -> None:
        """Moves each cell towards its neighbours, so that one which few pixels hold takes on their colour."""
        for layer in self.maps:
            wrapped = F.pad(layer, (1, 1), mode="circular")
            around = F.pad(wrapped, (0, 0, 1, 1), mode="replicate")
            layer.lerp_(F.avg_pool2d(around, kernel_size=3, stride=1), share)

    @torch.no_grad()
    def fill(self, colour: torch.Tensor) -> None:
        self.maps[-1].copy_(colour[:, None, None])

    @torch.no_grad()
    def dome(self, count: int) -> tuple[torch.Tensor, torch.Tensor]:
        """`count` directions spread evenly over the sphere, and their colours."""
        turns = torch.arange(count, device=self.maps[0].device) + 0.5
        z = 1 - 2 * turns / count
        longitude = turns * math.pi * (3 - math.sqrt(5))
        ring = (1 - z * z).sqrt()
        directions = F.normalize(torch.stack([ring * longitude.cos(), ring * longitude.sin(), z], dim=1), dim=1)
        return directions, self.colours(directions[None])[:, 0].T
