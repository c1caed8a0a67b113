"""The depths that guide a step: its own frame's returns, seen through the camera as training has refined it."""

from typing import NamedTuple

import numpy as np
import torch

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.backends import upload

MIN_DEPTH_M = 1.0


class DepthTargets(NamedTuple):
    pixels: torch.Tensor
    """(N,) flat indices."""
    depths: torch.Tensor
    """(N,) metres along the view's axis, and infinite for open sky."""
    weights: torch.Tensor
    """(N,) 0 where the pixel is masked, and else 1."""


def moved_returns(
    normalised_xy: np.ndarray, depths: np.ndarray, new_from_old: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same returns, from another pose. The sky only turns."""
    new_from_old = new_from_old.astype(np.float32)
    directions = normalised_xy @ new_from_old[:3, :2].T + new_from_old[:3, 2] + new_from_old[:3, 3] / depths[:, None]
    ahead = directions[:, 2] * depths > MIN_DEPTH_M
    directions = directions[ahead]
    return directions[:, :2] / directions[:, 2:], depths[ahead] * directions[:, 2]


def depth_targets(normalised_xy: np.ndarray, depths: np.ndarray, view: Pinhole, mask: torch.Tensor) -> DepthTargets:
    columns = np.floor(normalised_xy[:, 0] * view.fx + view.cx).astype(np.int64)
    rows = np.floor(normalised_xy[:, 1] * view.fy + view.cy).astype(np.int64)
    inside = (columns >= 0) & (columns < view.width) & (rows >= 0) & (rows < view.height)
    pixels = upload((rows * view.width + columns)[inside], mask)
    return DepthTargets(pixels, upload(depths[inside], mask), mask.flatten()[pixels])
