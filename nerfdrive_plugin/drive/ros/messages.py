"""Pictures, lenses and point clouds, from their messages."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from nerfdrive_plugin.drive.images import decode_image
from nerfdrive_plugin.drive.jsonfile import BadValue, intrinsics, numbers, reading, rigid_pose
from nerfdrive_plugin.drive.limits import check_image_size
from nerfdrive_plugin.drive.recording import Scan
from nerfdrive_plugin.drive.sweeps import MAX_TURN_S, finite_scan, offsets_from_clock
from nerfdrive_plugin.geometry.lenses import FisheyeLens, Lens, OpenCvLens
from nerfdrive_plugin.geometry.poses import invert, pose_from, transform
from nerfdrive_plugin.support.messages import NerfdriveError

ENCODINGS = {
    "rgb": (3, None),
    "bgr": (3, cv2.COLOR_BGR2RGB),
    "rgba": (4, cv2.COLOR_RGBA2RGB),
    "bgra": (4, cv2.COLOR_BGRA2RGB),
    "mono": (1, cv2.COLOR_GRAY2RGB),
    "8uc1": (1, cv2.COLOR_GRAY2RGB),
    "8uc3": (3, cv2.COLOR_BGR2RGB),
    "bayer_rggb": (1, cv2.COLOR_BayerRGGB2RGB),
    "bayer_bggr": (1, cv2.COLOR_BayerBGGR2RGB),
    "bayer_gbrg": (1, cv2.COLOR_BayerGBRG2RGB),
    "bayer_grbg": (1, cv2.COLOR_BayerGRBG2RGB),
    "yuv422": (2, cv2.COLOR_YUV2RGB_UYVY),
    "uyvy": (2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2RGB_YUY2),
    "yuyv": (2, cv2.COLOR_YUV2RGB_YUY2),
    "nv12": (1, cv2.COLOR_YUV2RGB_NV12),
    "nv21": (1, cv2.COLOR_YUV2RGB_NV21),
}
"""Without the bit depth: the channels, and the conversion to RGB."""
LENS_MODELS = {"plumb_bob": OpenCvLens, "rational_polynomial": OpenCvLens, "": OpenCvLens}
LENS_MODELS |= {"equidistant": FisheyeLens, "fisheye": FisheyeLens}  # type: ignore[dict-item]
FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))
TIME_FIELDS = ("t", "time", "timestamp", "offset_time", "time_stamp")


def is_depth(encoding: str) -> bool:
    return any(word in encoding.lower() for word in ("16uc1", "32fc1", "compresseddepth"))


def picture_from(subject: str, message: Any) -> np.ndarray:
    """(height, width, 3) uint8 RGB."""
    if not hasattr(message, "encoding"):
        picture = decode_image(subject, message.data.tobytes())
        name = _family(message.format.partition(";")[0])
        return cv2.cvtColor(picture[..., 0], ENCODINGS[name][1]) if name.startswith("bayer") else picture
    if (name := _family(message.encoding)) not in ENCODINGS:
        remedy = "Record RGB, BGR, mono, Bayer, YUV or compressed images, or leave it out with --cameras."
        raise NerfdriveError(subject, f"its encoding {message.encoding!r} is not known", remedy)
    check_image_size(subject, message.width, message.height)
    channels, conversion = ENCODINGS[name]
    deep = message.encoding.endswith("16")
    with reading(subject, "a message"):
        rows = message.data.reshape(-1, message.step)[:, : message.width * channels * (1 + deep)]
        if len(rows) != message.height * (1.5 if name.startswith("nv") else 1) or not rows.size:
            raise BadValue("does not hold as many rows as it says")
        rows = rows[:, 0 if message.is_bigendian else 1 :: 2] if deep else rows
        picture = np.ascontiguousarray(rows).reshape(len(rows), message.width, channels)
    return picture if conversion is None else cv2.cvtColor(picture, conversion)


def _family(encoding: str) -> str:
    return encoding.strip().lower().removesuffix("8").removesuffix("16")


def lens_from(subject: str, info: dict[str, Any], rectified: bool) -> tuple[Lens, np.ndarray]:
    """The lens, and the pose of the pictures' camera in the optical frame, which rectifying turns."""
    if (model := info["model"].strip().lower()) not in LENS_MODELS:
        remedy = "Calibrate it as plumb_bob, rational_polynomial or equidistant."
        raise NerfdriveError(subject, f"its distortion_model {model!r} is not known", remedy)
    if not any(info["p" if rectified else "k"]) or not all(info["size"]):
        raise NerfdriveError(subject, "the camera is not calibrated", "Calibrate it, or leave it out with --cameras.")
    width, height = info["size"]
    with reading(subject, "the calibration"):
        if not rectified:
            distortion = tuple(numbers(info["d"], 0, 4, 5, 8, 12, 14))
            if LENS_MODELS[model] is not OpenCvLens and any(distortion[4:]):
                raise BadValue("has more than a fisheye's four coefficients")
            focal_and_centre = intrinsics(*numbers(info["k"], 9)[[0, 4, 2, 5]])
            return LENS_MODELS[model](width, height, *focal_and_centre, distortion), np.eye(4)
        turn = rigid_pose(pose_from(numbers(info["r"], 9).reshape(3, 3))) if any(info["r"]) else np.eye(4)
        return OpenCvLens(width, height, *intrinsics(*numbers(info["p"], 12)[[0, 5, 2, 6]])), invert(turn)


def stereo_offset(info: dict[str, Any]) -> np.ndarray:
    """Where P puts a rectified pair's second camera, in the first one's frame."""
    p = info["p"]
    return pose_from(np.eye(3), (-p[3] / p[0], -p[7] / p[5], 0.0))


def scan_from(
    subject: str,
    message: Any,
    stamp: float,
    body_from_lidar: np.ndarray,
    unit_intensity: Callable[[np.ndarray], np.ndarray],
) -> Scan | None:
    if not message.width * message.height or len(message.data) < message.height * message.width * message.point_step:
        return None
    with reading(subject, "a message"):
        order = ">" if message.is_bigendian else "<"
        fields = [f for f in message.fields if f.datatype in FIELD_TYPES]
        layout = {
            "names": [field.name.lower() for field in fields],
            "formats": [order + FIELD_TYPES[field.datatype] for field in fields],
            "offsets": [field.offset for field in fields],
            "itemsize": message.point_step,
        }
        row = message.width * message.point_step
        step = message.row_step if row < message.row_step <= len(message.data) // message.height else row
        raw = message.data[: message.height * step].reshape(message.height, step)[:, :row]
        cloud = np.frombuffer(raw.tobytes(), np.dtype(layout))  # type: ignore[call-overload]
        points = np.column_stack([cloud[axis] for axis in "xyz"]).astype(np.float64)
        names = set(layout["names"])
    returned = np.isfinite(points).all(axis=1) & points.any(axis=1)  # Some drivers write zeros for no return.
    cloud = cloud[returned]
    points = points[returned]

    def column(*keys: str) -> np.ndarray | None:
        return next((cloud[key] for key in keys if key in names and len(cloud)), None)

    times = column(*TIME_FIELDS)
    intensity = column("intensity", "i", "reflectivity")
    rings = column("ring", "channel")
    return finite_scan(
        transform(body_from_lidar, points),
        offsets=None if times is None else _offsets(times.astype(np.float64), stamp),
        intensity=None if intensity is None else unit_intensity(intensity),
        rings=None if rings is None else rings.astype(np.int16),
    )


def _offsets(times: np.ndarray, stamp: float) -> np.ndarray | None:
    """Drivers count from the stamp or from the epoch, in the unit that makes a turn last a fraction of a second."""
    if stamp > 10 * MAX_TURN_S and (found := offsets_from_clock(times, stamp)):
        return found[0]
    for ticks in (1.0, 1e3, 1e6, 1e9):
        if np.abs(times).max() < MAX_TURN_S * ticks:
            return times / ticks
    return (offsets_from_clock(times, stamp) or (None,))[0]
