"""Paths that the car never took, described relative to the one that it did."""

import math
from typing import Literal

import numpy as np

from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_degrees, rotation_from_vector
from nerfdrive_plugin.geometry.trajectory import Trajectory

Vector = tuple[float, float, float]
BODY_FROM_LEVEL_CAMERA = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
OUTSIDE_EXTRINSICS = {
    "chase": pose_from(rotation_from_degrees(pitch=10) @ BODY_FROM_LEVEL_CAMERA, (-4.0, 0.0, 3.0)),
    "overhead": pose_from(rotation_from_degrees(pitch=90) @ BODY_FROM_LEVEL_CAMERA, (12.0, 0.0, 20.0)),
}
"""body_from_camera of the views from outside the car."""


def frame_times(duration: float, fps: float) -> np.ndarray:
    """Even moments from zero on.

    >>> frame_times(1.2, fps=2).tolist()
    [0.0, 0.5, 1.0]
    """
    return np.arange(math.floor(duration * fps + 1e-6) + 1) / fps


def redriven(recorded: Trajectory, times: np.ndarray, shift: Vector, turn: Vector, lane_change: float) -> Trajectory:
    """The body moved by `shift` and then turned by `turn` (yaw, pitch, roll), both in its own axes at each moment.

    Over the middle 60% of the distance it also eases `lane_change` metres to the left, pointing where it goes.
    """
    length = max(float(recorded.distances[-1]), 1e-6)
    s = np.clip((np.interp(times, recorded.times, recorded.distances) / length - 0.2) / 0.6, 0, 1)
    offsets = np.array(shift) + np.outer(lane_change * s**3 * (10 - 15 * s + 6 * s**2), [0, 1, 0])
    heading = np.arctan(lane_change * 30 * s**2 * (1 - s) ** 2 / (0.6 * length))
    rotations = rotation_from_vector(np.outer(heading, [0, 0, 1])) @ rotation_from_degrees(*turn)
    return Trajectory(times, recorded.at(times) @ pose_from(rotations, offsets))


def shifted(
    drive_from_body: np.ndarray, body_from_camera: np.ndarray, shift: Vector, frame: Literal["drive", "body", "camera"]
) -> np.ndarray:
    """drive_from_camera after moving the camera by `shift`, given in the axes of `frame`."""
    pose = drive_from_body @ body_from_camera
    axes = {"drive": np.eye(4), "body": drive_from_body, "camera": pose}[frame][:3, :3]
    return pose_from(pose[:3, :3], pose[:3, 3] + axes @ shift)
