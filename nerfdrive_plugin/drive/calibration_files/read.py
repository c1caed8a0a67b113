"""A `calibration.json`, ROS's `camera_info` YAML, Kalibr's `camchain.yaml`, or Autoware's sensor kit."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive import camera_info
from nerfdrive_plugin.drive.aimotive import calibration as aimotive
from nerfdrive_plugin.drive.folders import same_name, visible_entries
from nerfdrive_plugin.drive.jsonfile import (
    BadValue,
    intrinsics,
    number,
    numbers,
    read_object,
    read_yaml,
    reading,
    rigid_pose,
)
from nerfdrive_plugin.drive.overrides import Override, Overrides
from nerfdrive_plugin.geometry.lenses import FisheyeLens, Lens, MeiLens, OpenCvLens
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_degrees
from nerfdrive_plugin.support.messages import NerfdriveError

SUFFIXES = (".json", ".yaml", ".yml")
DELAY_KEY = "delay_s"
SCALE_KEY = "egomotion_scale"
MAX_DELAY_S = 1.0
"""A longer delay is in another unit, or belongs to another recording."""
KIT_ON_THE_CAR = "sensors_calibration.yaml"
"""Autoware's file that places the sensor kit. It lies beside the kit's own."""
KINDS = "a calibration.json, ROS's camera_info YAML, Kalibr's camchain.yaml, or Autoware's sensor_kit_calibration.yaml"


def read_overrides(given: Path) -> Overrides:
    """From one file, or from all in a folder."""
    paths = [path for path in visible_entries(given) if path.suffix.lower() in SUFFIXES] if given.is_dir() else [given]
    if not given.exists() or not paths:
        raise NerfdriveError(given, "there is no calibration file here", f"Name {KINDS}, or a folder of them.")
    entries: list[Override] = []
    scale = 1.0
    for path in paths:
        if path.suffix.lower() == ".json":
            content = read_object(path)
            entries += _from_json(path, content)
            with reading(path, SCALE_KEY):
                if (scale := number(content.get(SCALE_KEY, scale))) <= 0:
                    raise BadValue("is not positive")
        else:
            entries += _from_yaml(path, read_yaml(path))
    return Overrides(given, entries, scale)


def _from_json(path: Path, content: dict[str, Any]) -> Iterator[Override]:
    for name, entry in content.items():
        if isinstance(entry, dict) and str(entry.get("sensor_type", "camera")).lower() in ("camera", "lidar"):
            lens = aimotive.parse_lens(path, name, entry) if "focal_length_px" in entry else None
            has_pose = entry.get(aimotive.FORWARD) is not None or entry.get(aimotive.BACKWARD) is not None
            with reading(path, f"{DELAY_KEY} of {name}"):
                delay = _delay(entry.get(DELAY_KEY, 0))
            pose = aimotive.parse_extrinsic(path, name, entry, upright=False) if has_pose else None
            readout = aimotive.parse_readout(path, name, entry)
            yield Override((same_name(name),), lens, pose, delay=delay, readout=readout)


def _from_yaml(path: Path, content: Any) -> list[Override]:
    if isinstance(content, dict) and "camera_matrix" in content:
        return [_from_camera_info(path, content)]
    if isinstance(content, dict) and content and all(isinstance(value, dict) for value in content.values()):
        if any("intrinsics" in value for value in content.values()):
            return list(_from_kalibr(path, content))
        if all(isinstance(link, dict) and "yaw" in link for links in content.values() for link in links.values()):
            return list(_from_autoware(path, content))
    raise NerfdriveError(path, "it is not a calibration of a known kind", f"Give {KINDS}.")


def _from_camera_info(path: Path, content: dict[str, Any]) -> Override:
    keys = {"k": "camera_matrix", "d": "distortion_coefficients", "r": "rectification_matrix", "p": "projection_matrix"}
    with reading(path, "it"):
        info: camera_info.Info = {
            short: numbers(content[key]["data"], 0, 4, 5, 8, 9, 12, 14).tolist() if key in content else []
            for short, key in keys.items()
        }
        info["model"] = str(content.get("distortion_model", ""))
        info["size"] = int(content["image_width"]), int(content["image_height"])
    lens, _ = camera_info.lens_from(str(path), info, rectified=False)
    rectified = camera_info.lens_from(str(path), info, rectified=True) if any(info["p"]) else None
    return Override((str(content.get("camera_name", path.stem)), path.stem), lens, rectified=rectified)


def _from_kalibr(path: Path, content: dict[str, Any]) -> Iterator[Override]:
    """Its shift in time takes a camera's stamps to the IMU's clock."""
    previous = None
    for key, camera in content.items():
        with reading(path, str(key)):
            names = (str(camera["rostopic"]),) if camera.get("rostopic") else (str(key),)
            pose = None
            parent = None
            if "T_cam_imu" in camera:
                pose = invert(rigid_pose(camera["T_cam_imu"]))
                parent = "imu"
            elif "T_cn_cnm1" in camera and previous:
                pose = invert(rigid_pose(camera["T_cn_cnm1"]))
                parent = previous
            yield Override(names, _kalibr_lens(camera), pose, parent, delay=_delay(camera.get("timeshift_cam_imu", 0)))
            previous = names[0]


def _kalibr_lens(camera: dict[str, Any]) -> Lens:
    width, height = numbers(camera["resolution"], 2).astype(int).tolist()
    projection = camera["camera_model"]
    bending = camera.get("distortion_model", "none")
    distortion = tuple(numbers(camera.get("distortion_coeffs") or [], 0, 4))
    if projection == "omni" and bending in ("radtan", "none"):
        xi, fx, fy, cx, cy = numbers(camera["intrinsics"], 5)
        fx, fy, cx, cy = intrinsics(fx, fy, cx, cy)
        return MeiLens(width, height, fx, fy, cx, cy, distortion, xi=float(xi))
    if projection != "pinhole" or bending not in ("radtan", "none", "equidistant"):
        known = "pinhole-radtan, pinhole-equidistant or omni-radtan"
        raise BadValue(f"has the model {projection}-{bending}, and not {known}")
    fx, fy, cx, cy = numbers(camera["intrinsics"], 4)
    fx, fy, cx, cy = intrinsics(fx, fy, cx, cy)
    kind = FisheyeLens if bending == "equidistant" else OpenCvLens
    return kind(width, height, fx, fy, cx, cy, distortion)


def _from_autoware(path: Path, content: dict[str, Any]) -> Iterator[Override]:
    """Links by parent and child, with angles in radians."""
    links = _links(path, content)
    if (beside := path.with_name(KIT_ON_THE_CAR)).is_file():
        links = _links(beside, read_yaml(beside)) | links
    for child, (parent, pose) in links.items():
        for _ in links:
            if parent in links:
                pose = links[parent][1] @ pose
                parent = links[parent][0]
        if parent != "base_link":
            raise NerfdriveError(path, f"nothing places {parent} on base_link", f"Put {KIT_ON_THE_CAR} beside it.")
        yield Override((child,), pose=pose, is_link="optical" not in child)


def _links(path: Path, content: Any) -> dict[str, tuple[str, np.ndarray]]:
    links = {}
    with reading(path, "a link"):
        for parent, children in content.items():
            for child, link in children.items():
                yaw, pitch, roll = np.degrees(numbers([link[key] for key in ("yaw", "pitch", "roll")], 3))
                place = numbers([link[key] for key in "xyz"], 3)
                links[str(child)] = str(parent), pose_from(rotation_from_degrees(yaw, pitch, roll), place)
    return links


def _delay(value: Any) -> float:
    if abs(seconds := number(value)) > MAX_DELAY_S:
        raise BadValue(f"has a delay of over {MAX_DELAY_S:g} s")
    return seconds
