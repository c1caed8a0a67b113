"""ROS's `CameraInfo`, from a message or from its YAML file."""

from dataclasses import replace
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.jsonfile import BadValue, intrinsics_in, numbers, reading, rigid_pose
from nerfdrive_plugin.geometry.lenses import FisheyeLens, Lens, OpenCvLens
from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.support.messages import NerfdriveError

Info = dict[str, Any]
"""`model`, `size`, `k`, `d`, `r` and `p`; optionally `roi` (left, top, width, height) and `binning`."""
LENS_MODELS: dict[str, Any] = {
    "plumb_bob": OpenCvLens,
    "rational_polynomial": OpenCvLens,
    "": OpenCvLens,
    "equidistant": FisheyeLens,
    "fisheye": FisheyeLens,
}


def is_calibrated(info: Info, rectified: bool) -> bool:
    return any(info["p" if rectified else "k"]) and all(info["size"])


def lens_from(subject: str, info: Info, rectified: bool) -> tuple[Lens, np.ndarray]:
    """The whole sensor's lens, and the pose of the pictures' camera in the optical frame, which rectifying turns."""
    model = info["model"].strip().lower()
    if model not in LENS_MODELS and not rectified:
        remedy = "Give the lens with --calibration, or calibrate it as plumb_bob, rational_polynomial or equidistant."
        raise NerfdriveError(subject, f"its distortion_model {model!r} is not known", remedy)
    if not is_calibrated(info, rectified):
        remedy = "Give its lens with --calibration, or leave it out with --cameras."
        raise NerfdriveError(subject, "the camera is not calibrated", remedy)
    width, height = info["size"]
    with reading(subject, "the calibration"):
        if rectified:
            fx, fy, cx, cy = intrinsics_in(numbers(info["p"], 12))
            return OpenCvLens(width, height, fx, fy, cx, cy), invert(rectifying(info))
        distortion = tuple(numbers(info["d"], 0, 4, 5, 8, 12, 14))
        if LENS_MODELS[model] is FisheyeLens and any(distortion[4:]):
            raise BadValue("has more than a fisheye's four coefficients")
        fx, fy, cx, cy = intrinsics_in(numbers(info["k"], 9))
        return LENS_MODELS[model](width, height, fx, fy, cx, cy, distortion), np.eye(4)


def rectifying(info: Info) -> np.ndarray:
    """rectified_from_raw."""
    return rigid_pose(pose_from(numbers(info["r"], 9).reshape(3, 3))) if any(info["r"]) else np.eye(4)


def stereo_offset(info: Info) -> np.ndarray:
    """Where P puts a rectified pair's second camera, in the first one's frame."""
    p = info["p"]
    return pose_from(np.eye(3), (-p[3] / p[0], -p[7] / p[5], 0.0)) if p[0] and p[5] else np.eye(4)


def cropped(lens: Lens, info: Info, size: tuple[int, int]) -> Lens:
    """To the region of interest, unless pictures of this `size` are the whole sensor's all the same."""
    left, top, width, height = info.get("roi", (0, 0, 0, 0))
    if not (width and height) or size == (lens.width, lens.height):
        return lens
    return replace(lens, width=width, height=height, cx=lens.cx - left, cy=lens.cy - top)


def binned(lens: Lens, info: Info, size: tuple[int, int]) -> Lens:
    across, down = (max(1, factor) for factor in info.get("binning", (1, 1)))
    if across == down == 1 or size != (lens.width // across, lens.height // down):
        return lens
    width, height = size
    return replace(lens, width=width * across, height=height * down).resized(width, height)
