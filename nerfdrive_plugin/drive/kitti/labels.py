"""The tracking benchmark's labels, and a raw drive's tracklets. Both give the middle of a box's bottom face."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from nerfdrive_plugin.drive.jsonfile import numbers, read_text, reading
from nerfdrive_plugin.drive.kitti.text import lines_of
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_degrees
from nerfdrive_plugin.support.messages import NerfdriveError

CAMERA_FROM_UPRIGHT = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, -1.0], [0.0, 1.0, 0.0]])
"""An object that is not turned points to the camera's right."""


def read_labels(path: Path, body_from_rectified: np.ndarray, notes: list[str]) -> dict[int, list[Box]]:
    boxes: dict[int, list[Box]] = {}
    for number, words in lines_of(path):
        if not words or words[2:3] == ["DontCare"]:
            continue
        with reading(path, f"line {number}"):
            height, width, length, *bottom, about_y = numbers(words[10:17], 7)
            frame = int(words[0])
            name = str(int(words[1]))
        if min(height, width, length) <= 0:
            notes.append(f"{path}: the box of line {number} has no extent. Skipped it.")
            continue
        pose = pose_from(CAMERA_FROM_UPRIGHT @ rotation_from_degrees(yaw=-np.degrees(about_y)), bottom)
        boxes.setdefault(frame, []).append(_box(name, words[2], body_from_rectified @ pose, (length, width, height)))
    return boxes


def read_tracklets(path: Path, body_from_lidar: np.ndarray) -> dict[int, list[Box]]:
    try:
        tracklets = ElementTree.fromstring(read_text(path).strip()).findall("tracklets/item")
    except ElementTree.ParseError as error:
        raise NerfdriveError(path, f"it is not valid XML ({error})", "Download it again, or remove it.") from None
    boxes: dict[int, list[Box]] = {}
    for name, tracklet in enumerate(tracklets):
        with reading(path, f"tracklet {name}"):
            size = tuple(numbers([tracklet.findtext(key) for key in "lwh"], 3))
            kind = tracklet.findtext("objectType")
            for frame, item in enumerate(tracklet.findall("poses/item"), int(tracklet.findtext("first_frame", ""))):
                *bottom, yaw = numbers([item.findtext(key) for key in ("tx", "ty", "tz", "rz")], 4)
                pose = body_from_lidar @ pose_from(rotation_from_degrees(yaw=np.degrees(yaw)), bottom)
                boxes.setdefault(frame, []).append(_box(str(name), (kind or "Object").strip(), pose, size))
    return boxes


def _box(name: str, kind: str, body_from_bottom: np.ndarray, size: tuple[float, ...]) -> Box:
    return Box(name, kind, body_from_bottom @ pose_from(np.eye(3), (0.0, 0.0, size[2] / 2)), np.array(size))
