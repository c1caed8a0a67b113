"""Small learnt corrections to poses, and curves through them in time."""

import numpy as np
import torch

from nerfdrive_plugin.geometry.poses import vector_from_rotation

RADIANS_PER_UNIT = 0.05
"""A twist is (x, y, z, about x, about y, about z). One unit of either kind moves a point 20 m away by a metre."""

_GENERATORS = torch.zeros(6, 4, 4)
_GENERATORS[[0, 1, 2], [0, 1, 2], 3] = 1.0
_GENERATORS[[3, 4, 5], [2, 0, 1], [1, 2, 0]] = RADIANS_PER_UNIT
_GENERATORS[[3, 4, 5], [1, 2, 0], [2, 0, 1]] = -RADIANS_PER_UNIT


def pose_from_twist(twist: torch.Tensor) -> torch.Tensor:
    """(..., 6) -> (..., 4, 4): the matrix exponential to third order, exact to 1e-5 for turns up to 7 degrees."""
    x = (twist @ _GENERATORS.to(twist, non_blocking=True).flatten(1)).unflatten(-1, (4, 4))
    square = x @ x
    return torch.eye(4, dtype=twist.dtype, device=twist.device) + x + square / 2 + square @ x / 6


def twist_from_pose(pose: np.ndarray) -> np.ndarray:
    """(..., 4, 4) -> (..., 6): the shift and the turn, which undo `pose_from_twist` to first order."""
    return np.concatenate([pose[..., :3, 3], vector_from_rotation(pose[..., :3, :3]) / RADIANS_PER_UNIT], axis=-1)


def interpolation_weights(knots: np.ndarray, times: np.ndarray) -> torch.Tensor:
    """(T, K): the values at `times` are this times the values at `knots`. Linear between them, level beyond."""
    place = np.interp(times, knots, np.arange(len(knots)))
    return torch.from_numpy(np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0)).float()
