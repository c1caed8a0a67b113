"""A camera's lens, and its place on the car."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert

MAX_CAMERA_PIXELS = 36_000_000
"""More than 8K. Drawing takes about 200 bytes a pixel."""
MAX_CAMERA_SIDE_PX = 16_384
MIN_AHEAD_COSINE = 0.9
"""A camera that is turned by over 25 degrees looks to the side."""


@dataclass(frozen=True, eq=False)
class Camera:
    """One that the car never had."""

    lens: Lens
    body_from_camera: np.ndarray
    """(4, 4). The camera has x right, y down and z forward."""
    exposure_of: str | None = None
    """A real camera, whose exposure and white balance it takes at each moment. Default: the front one's mean."""

    def __post_init__(self) -> None:
        checked_pose(self.body_from_camera)
        lens = self.lens
        if not isinstance(lens, Lens):
            raise ValueError("a camera's lens must be an OpenCvLens, a FisheyeLens or a MeiLens")
        if not all(isinstance(side, Integral) and side > 0 for side in (lens.width, lens.height)):
            raise ValueError("a lens's width and height must be positive whole numbers")
        if int(lens.width) * int(lens.height) > MAX_CAMERA_PIXELS or max(lens.width, lens.height) > MAX_CAMERA_SIDE_PX:
            limit = f"{MAX_CAMERA_PIXELS // 10**6} megapixels and {MAX_CAMERA_SIDE_PX} pixels a side"
            raise ValueError(f"a camera of {lens.width}x{lens.height} is past the limit of {limit}")
        values = [lens.fx, lens.fy, lens.cx, lens.cy, getattr(lens, "xi", 0.0), *lens.distortion]
        if not np.isfinite(values).all() or min(lens.fx, lens.fy) <= 0:
            raise ValueError("a lens's values must be finite, and its focal lengths positive")


def front_of(cameras: Mapping[str, Camera]) -> str:
    """The name of the first that looks ahead, and is no fisheye if there is a choice. Else of the first of all."""

    def faults(name: str) -> tuple[bool, bool]:
        looks_ahead = cameras[name].body_from_camera[0, 2] > MIN_AHEAD_COSINE
        return not looks_ahead, looks_ahead and not cameras[name].lens.is_perspective

    return min(cameras, key=faults)


def checked_pose(pose: np.ndarray) -> np.ndarray:
    pose = np.asarray(pose, np.float64)
    if pose.shape != (4, 4):
        raise ValueError("a pose must be a rigid 4x4 matrix")
    check_rigid(pose)
    return pose


def check_rigid(poses: np.ndarray) -> None:
    if not np.isfinite(poses).all() or np.abs(poses @ invert(poses) - np.eye(4)).max() > 1e-2:
        raise ValueError("a pose must be a rigid 4x4 matrix")
    if (np.linalg.det(poses) < 0).any():
        raise ValueError("a pose must be a rigid 4x4 matrix, and this one is mirrored")
