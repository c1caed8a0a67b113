"""`calibration.json`: each camera's lens and extrinsics, and the LiDAR's."""

import difflib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.folders import same_name
from nerfdrive_plugin.drive.jsonfile import BadValue, number, numbers, read_object, rigid_pose
from nerfdrive_plugin.drive.limits import check_image_size
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.geometry.lenses import LENSES, FisheyeLens, Lens, MeiLens
from nerfdrive_plugin.geometry.poses import degrees_of, invert
from nerfdrive_plugin.geometry.readout import DIRECTIONS, MAX_READOUT_S, Readout
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

FORWARD = "RT_body_from_sensor"
BACKWARD = "RT_sensor_from_body"
MASK = "obstruction_mask_file"
COMPENSATED = "deskewed"
READOUT = "readout_s"
READOUT_DIRECTION = "readout_direction"
KEYS = ("model", "image_resolution_px", "focal_length_px", "principal_point_px", "distortion_coeffs", "xi")
KEYS_THAT_ARE_READ = (*KEYS, FORWARD, BACKWARD, READOUT, READOUT_DIRECTION, "custom_vars")
OTHER_NAMES_FOR_DISTORTION = ("d", "dist", "dist_coeffs", "distcoeffs", "distortion", "k1", "distortion_parameters")
ALIASES = {"equidistant": "opencv_fisheye", "kannala_brandt": "opencv_fisheye"}
MODELS_IN_ROS = {"plumb_bob": "opencv_pinhole", "rational_polynomial": "opencv_pinhole", "radtan": "opencv_pinhole"}


def camera_entries(path: Path) -> dict[str, dict[str, Any]]:
    """The file's cameras by name, unparsed, so that a fault in one that is not used does no harm."""
    return {same_name(name): entry for name, entry in read_object(path).items() if _is_camera(entry)}


def parse_camera(path: Path, name: str, entry: dict[str, Any]) -> Calibration:
    return Calibration(
        parse_lens(path, name, entry), parse_extrinsic(path, name, entry), parse_readout(path, name, entry)
    )


def parse_lens(path: Path, name: str, entry: dict[str, Any]) -> Lens:
    read = partial(_read, path, name, entry)
    kind = LENSES[read("model", _model)]
    width, height = read("image_resolution_px", _resolution)
    check_image_size(f"{path} ({name})", width, height)
    fx, fy = read("focal_length_px", _focal_lengths)
    cx, cy = read("principal_point_px", lambda value: _principal_point(value, width, height))
    distortion = read("distortion_coeffs", lambda value: _distortion(value, kind is FisheyeLens))
    if kind is MeiLens:
        return MeiLens(width, height, fx, fy, cx, cy, distortion, xi=read("xi", _xi))
    return kind(width, height, fx, fy, cx, cy, distortion)


def parse_extrinsic(path: Path, name: str, entry: dict[str, Any], upright: bool = True) -> np.ndarray:
    """A camera that is given by one matrix alone must be `upright`."""
    read = partial(_read, path, name, entry)
    checked = _upright if upright else np.asarray
    if entry.get(BACKWARD) is None:
        return read(FORWARD, lambda value: checked(_on_a_car(value)))
    if entry.get(FORWARD) is None:
        return read(BACKWARD, lambda value: checked(invert(_on_a_car(value))))
    extrinsic = read(FORWARD, _on_a_car)
    read(BACKWARD, lambda value: _inverse_of(extrinsic, rigid_pose(value)))
    return extrinsic


def parse_readout(path: Path, name: str, entry: dict[str, Any]) -> Readout | None:
    if entry.get(READOUT) is None and entry.get(READOUT_DIRECTION) is None:
        return None
    read = partial(_read, path, name, entry)
    return Readout.towards(read(READOUT_DIRECTION, _direction), read(READOUT, _readout_seconds))


def _read(path: Path, name: str, entry: dict[str, Any], key: str, parse: Callable[[Any], Any]) -> Any:
    try:
        return parse(entry.get(key))
    except BadValue as error:
        hint = "" if key in entry else suggest(key, entry.keys() - KEYS_THAT_ARE_READ).replace("mean", "mean it by")
        remedy = f"{hint}Correct it, or leave this camera out with --cameras."
        raise NerfdriveError(path, f"{key} of {name} {error}", remedy) from None


def mask_file(entry: dict[str, Any]) -> str | None:
    custom = entry.get("custom_vars")
    name = custom.get(MASK) if isinstance(custom, dict) else None
    return str(name).strip() if name else None


def doubtful_keys(path: Path, name: str, entry: dict[str, Any]) -> Iterator[NerfdriveError]:
    """Keys that are not read, though their writer must have meant them to be."""
    custom = entry["custom_vars"] if isinstance(entry.get("custom_vars"), dict) else {}
    for given, known in ((entry, KEYS_THAT_ARE_READ), (custom, (MASK,))):
        absent = {key.lower(): key for key in known if key not in given}
        for key in sorted(given.keys() - {*known, "distortion_model"}):
            word = "distortion_coeffs" if key.lower() in OTHER_NAMES_FOR_DISTORTION else key.lower()
            for meant in difflib.get_close_matches(word, list(absent), n=1, cutoff=0.8):
                cause = f"{name} has the key {key}, which is not read, and lacks {absent[meant]}"
                yield NerfdriveError(path, cause, f"Rename it to {absent[meant]}.")
    model = _model(entry.get("model"))
    if model != "mei" and str(entry.get("xi") or 0).strip().lower() not in ("0", "0.0", "nan"):
        remedy = "Set model to mei, or remove xi."
        yield NerfdriveError(path, f"{name} has xi {entry['xi']}, which its model {model} does not use", remedy)
    if stated := str(entry.get("distortion_model") or "").strip().lower():
        meant = (ALIASES | MODELS_IN_ROS | {"fisheye": "opencv_fisheye"}).get(stated, stated)
        if meant != model and (meant, model) != ("opencv_pinhole", "mei"):
            cause = f"{name} has the distortion_model {stated}, which contradicts its model {model}"
            choice = meant if meant in LENSES else f"one of {', '.join(LENSES)}"
            yield NerfdriveError(path, cause, f"Set model to {choice}, or remove distortion_model.")


def lidar_entry(path: Path) -> tuple[str, np.ndarray | None, bool | None]:
    """The highest LiDAR's name and extrinsics, and whether the file says that its sweeps are motion compensated."""
    found = []
    for name, entry in read_object(path).items():
        if isinstance(entry, dict) and str(entry.get("sensor_type")).strip().lower() == "lidar":
            try:
                pose = _on_a_car(entry[FORWARD]) if FORWARD in entry else invert(_on_a_car(entry.get(BACKWARD)))
            except BadValue:
                continue
            said = entry.get(COMPENSATED)
            found.append((name, pose, said if isinstance(said, bool) else None))
    return max(found, key=lambda lidar: lidar[1][2, 3]) if found else ("lidar", None, None)


def entry_from_extrinsic(name: str, sensor_type: str, body_from_sensor: np.ndarray) -> dict[str, Any]:
    matrices = {FORWARD: body_from_sensor.tolist(), BACKWARD: np.linalg.inv(body_from_sensor).tolist()}
    return {"label": name, "sensor_type": sensor_type, **matrices}


def entry_from_calibration(name: str, calibration: Calibration, mask: str | None) -> dict[str, Any]:
    lens = calibration.lens
    entry = entry_from_extrinsic(name, "camera", calibration.body_from_camera) | {
        "model": lens.model,
        "image_resolution_px": [lens.width, lens.height],
        "focal_length_px": [lens.fx, lens.fy],
        "principal_point_px": [lens.cx, lens.cy],
        "distortion_coeffs": list(lens.distortion if any(lens.distortion[5:]) else lens.distortion[:5]),
        **({"xi": lens.xi} if isinstance(lens, MeiLens) else {}),
        "custom_vars": {MASK: mask} if mask else {},
    }
    if readout := calibration.readout:
        entry |= {READOUT: abs(readout.seconds), READOUT_DIRECTION: readout.direction}
    return entry


def _is_camera(entry: Any) -> bool:
    if not isinstance(entry, dict):
        return False
    return "focal_length_px" in entry or str(entry.get("sensor_type")).strip().lower() == "camera"


def _model(value: Any) -> str:
    if (model := ALIASES.get(word := str(value).strip().lower(), word)) not in LENSES:
        raise BadValue(f"is {value!r}, and the known models are opencv_fisheye, opencv_pinhole and mei")
    return model


def _resolution(value: Any) -> tuple[int, int]:
    pair = numbers(value, 2)
    if (pair < 1).any() or (pair % 1).any():
        raise BadValue("is not two positive whole numbers")
    width, height = pair
    return int(width), int(height)


def _focal_lengths(value: Any) -> list[float]:
    if ((pair := numbers(value, 2)) < 1).any():
        raise BadValue("is not two positive numbers of pixels")
    return pair.tolist()


def _principal_point(value: Any, width: int, height: int) -> list[float]:
    if ((pair := numbers(value, 2)) < 0).any() or (pair > [width, height]).any():
        raise BadValue(f"lies outside the picture of {width}x{height}")
    return pair.tolist()


def _direction(value: Any) -> str:
    direction = "top_to_bottom" if value is None else str(value).strip().lower()
    if direction not in DIRECTIONS:
        raise BadValue(f"is {value!r}, and the known directions are {', '.join(DIRECTIONS)}")
    return direction


def _readout_seconds(value: Any) -> float:
    seconds = number(value)
    if not 0 <= seconds <= MAX_READOUT_S:
        raise BadValue(f"is {seconds:g}, and not 0 to {MAX_READOUT_S:g} seconds")
    return seconds


def _xi(value: Any) -> float:
    if (xi := number(value)) < 0:
        raise BadValue("is negative")
    return xi


def _distortion(value: Any, fisheye: bool) -> tuple[float, ...]:
    given = [] if value is None else numbers(value, 0, 4, 5, 8, 12, 14).tolist()
    if fisheye and any(given[4:]):
        raise BadValue(f"has {len(given)} numbers, and a fisheye has k1 to k4")
    return tuple(given)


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
