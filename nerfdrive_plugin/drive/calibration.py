"""`calibration.json`: each camera's lens and mounting."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nerfdrive_plugin.drive.jsonfile import BadValue, number, numbers, read_object, rigid_pose
from nerfdrive_plugin.drive.layout import same_name
from nerfdrive_plugin.drive.limits import check_image_size
from nerfdrive_plugin.geometry.lens import Lens
from nerfdrive_plugin.geometry.poses import degrees_of, invert
from nerfdrive_plugin.messages import NerfdriveError

T = TypeVar("T")
FORWARD, BACKWARD = "RT_body_from_sensor", "RT_sensor_from_body"


@dataclass(frozen=True, eq=False)
class Calibration:
    lens: Lens
    body_from_camera: np.ndarray
    mask_file: str | None = None

    @property
    def model(self) -> str:
        return "opencv_pinhole" if self.lens.xi is None else "mei"


def camera_entries(path: Path) -> dict[str, dict[str, Any]]:
    """The file's cameras by name, unparsed, so that a fault in one that is not used does no harm."""
    return {same_name(name): entry for name, entry in read_object(path).items() if _is_camera(entry)}


def parse_camera(path: Path, name: str, entry: dict[str, Any]) -> Calibration:
    def read(key: str, parse: Callable[[Any], T]) -> T:
        try:
            return parse(entry.get(key))
        except BadValue as error:
            remedy = "Correct it, or leave this camera out with --cameras."
            raise NerfdriveError(path, f"{key} of {name} {error}", remedy) from None

    is_mei = read("model", _model) == "mei"
    width, height = read("image_resolution_px", _resolution)
    check_image_size(f"{path} ({name})", width, height)
    fx, fy = read("focal_length_px", _focal_lengths)
    cx, cy = read("principal_point_px", lambda value: _principal_point(value, width, height))
    xi = read("xi", _xi) if is_mei else None
    lens = Lens(width, height, fx, fy, cx, cy, read("distortion_coeffs", _distortion), xi)

    if entry.get(BACKWARD) is None:
        mount = read(FORWARD, lambda value: _upright(_on_a_car(value)))
    elif entry.get(FORWARD) is None:
        mount = read(BACKWARD, lambda value: _upright(invert(_on_a_car(value))))
    else:
        mount = read(FORWARD, _on_a_car)
        read(BACKWARD, lambda value: _inverse_of(mount, rigid_pose(value)))

    custom = entry.get("custom_vars")
    mask_file = custom.get("obstruction_mask_file") if isinstance(custom, dict) else None
    return Calibration(lens, mount, str(mask_file).strip() if mask_file else None)


def entry_from_calibration(name: str, calibration: Calibration) -> dict[str, Any]:
    lens = calibration.lens
    return {
        "label": name,
        "sensor_type": "camera",
        "model": calibration.model,
        "image_resolution_px": [lens.width, lens.height],
        "focal_length_px": [lens.fx, lens.fy],
        "principal_point_px": [lens.cx, lens.cy],
        "distortion_coeffs": list(lens.distortion if any(lens.distortion[5:]) else lens.distortion[:5]),
        **({} if lens.xi is None else {"xi": lens.xi}),
        FORWARD: calibration.body_from_camera.tolist(),
        BACKWARD: np.linalg.inv(calibration.body_from_camera).tolist(),
        "custom_vars": {"obstruction_mask_file": calibration.mask_file} if calibration.mask_file else {},
    }


def _is_camera(entry: Any) -> bool:
    if not isinstance(entry, dict):
        return False
    return "focal_length_px" in entry or str(entry.get("sensor_type")).strip().lower() == "camera"


def _model(value: Any) -> str:
    if (model := str(value).strip().lower()) not in ("opencv_pinhole", "mei"):
        raise BadValue(f"is {value!r}, and the known models are opencv_pinhole and mei")
    return model


def _resolution(value: Any) -> tuple[int, int]:
    pair = numbers(value, 2)
    if (pair < 1).any() or (pair % 1).any():
        raise BadValue("is not two positive whole numbers")
    return int(pair[0]), int(pair[1])


def _focal_lengths(value: Any) -> list[float]:
    if ((pair := numbers(value, 2)) < 1).any():
        raise BadValue("is not two positive numbers of pixels")
    return pair.tolist()


def _principal_point(value: Any, width: int, height: int) -> list[float]:
    if ((pair := numbers(value, 2)) < 0).any() or (pair > [width, height]).any():
        raise BadValue(f"lies outside the picture of {width}x{height}")
    return pair.tolist()


def _xi(value: Any) -> float:
    if (xi := number(value)) < 0:
        raise BadValue("is negative")
    return xi


def _distortion(value: Any) -> tuple[float, ...]:
    given = [] if value is None else numbers(value, 0, 4, 5, 8).tolist()
    return tuple(given + [0.0] * (8 - len(given)))


def _on_a_car(value: Any) -> np.ndarray:
    pose = rigid_pose(value)
    if (distance := np.linalg.norm(pose[:3, 3])) > 30:
        raise BadValue(f"puts the camera {distance:.0f} m from the car, so it is not in metres")
    return pose


def _upright(body_from_camera: np.ndarray) -> np.ndarray:
    """With one matrix alone, a transposed rotation shows only as a camera that lies on its side."""
    if abs(body_from_camera[2, 0]) > 0.7 or body_from_camera[2, 2] > 0.7:
        raise BadValue(
            "lays the camera on its side or on its back, as a transposed rotation does "
            f"(if it is mounted so, give both {FORWARD} and {BACKWARD})"
        )
    return body_from_camera


def _inverse_of(body_from_camera: np.ndarray, camera_from_body: np.ndarray) -> None:
    rest = body_from_camera @ camera_from_body
    if degrees_of(rest[:3, :3]) > 1.5 or np.linalg.norm(rest[:3, 3]) > 0.08:
        raise BadValue(f"is not the inverse of {FORWARD}, so one of them is transposed or out of date")
