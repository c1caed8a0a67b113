"""Smooth things over a picture, worked out on a coarse grid and then stretched."""

from functools import lru_cache

import numpy as np
import torch

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.twists import interpolation_weights


@lru_cache(maxsize=64)
def grid_directions(view: Pinhole, radians: float) -> np.ndarray:
    """(down, across, 3) unit vectors, from the view's first pixel to its last, about `radians` apart."""
    across = int(np.clip(view.width / view.fx / radians, 2, 128))
    down = int(np.clip(view.height / view.fy / radians, 2, 128))
    directions = view.sample_directions(across, down)
    return directions / np.linalg.norm(directions, axis=-1, keepdims=True)


def stretch(grid: torch.Tensor, height: int, width: int) -> torch.Tensor:
    """(channels, down, across) -> (channels, height, width), bilinearly. As products it is quick both ways."""
    return _weights(grid.shape[1], height, grid.device) @ stretch_across(grid, width)


def stretch_across(grid: torch.Tensor, width: int) -> torch.Tensor:
    return grid @ _weights(grid.shape[2], width, grid.device).T


def look_up(texture: torch.Tensor, coordinates: torch.Tensor) -> torch.Tensor:
    """`texture` (channels, h, w) at `coordinates` (down, across, 2), which run from -1 to 1 over it."""
    return torch.nn.functional.grid_sample(texture[None], coordinates[None], padding_mode="border", align_corners=True)[
        0
    ]


@lru_cache(maxsize=256)
def _weights(points: int, pixels: int, device: torch.device) -> torch.Tensor:
    return interpolation_weights(np.linspace(0, 1, points), np.linspace(0, 1, pixels)).to(device, non_blocking=True)
