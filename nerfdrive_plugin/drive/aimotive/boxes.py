"""A frame's 3D boxes."""

from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.jsonfile import BadValue, numbers, read_object, read_text
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.poses import pose_from_quaternion, quaternion_from_rotation
from nerfdrive_plugin.support.messages import NerfdriveError

OBJECTS = "CapturedObjects"
SOURCE = "LabelSource"
MODEL_LABELLED = "model-labelled"
ORIGIN = [f"BoundingBox3D Origin {axis}" for axis in "XYZ"]
EXTENT = [f"BoundingBox3D Extent {axis}" for axis in "XYZ"]
QUATERNION = [f"BoundingBox3D Orientation Quat {axis}" for axis in "WXYZ"]
VELOCITY = [f"Relative Velocity {axis}" for axis in "XYZ"]


def read_boxes(path: Path, notes: list[str]) -> list[Box] | None:
    """None for an empty file. A broken box is skipped; a file of several, all broken, has another format."""

    def note(text: str) -> None:
        if text not in notes:
            notes.append(text)

    if not read_text(path).strip():
        note(f"{path} is empty. Skipped it.")
        return None
    remedy = "Correct the file, or remove it: frames without boxes are interpolated."
    objects = read_object(path).get(OBJECTS)
    if not isinstance(objects, list) or not all(isinstance(item, dict) for item in objects):
        raise NerfdriveError(path, f"it has no list {OBJECTS} of objects", remedy)
    boxes = []
    broken = []
    for item in objects:
        name = str(item.get("ObjectId", -1)).strip().removesuffix(".0")
        try:
            boxes.append(_box(name, item))
        except BadValue as error:
            broken.append(f"the box of object {name} {error}")
    if len(broken) > 1 and not boxes:
        raise NerfdriveError(path, f"{broken[0]}, and no other is sound", remedy)
    for fault in broken:
        note(f"{path}: {fault}. Skipped it.")
    return boxes


def entry_from_box(box: Box) -> dict[str, Any]:
    quaternion = quaternion_from_rotation(box.body_from_object[:3, :3])
    values = np.concatenate([box.centre, box.size, quaternion, box.velocity]).tolist()
    identity = {"ObjectId": int(box.id) if box.id.isdecimal() else box.id, "ObjectType": box.kind}
    source = {SOURCE: MODEL_LABELLED} if box.model_labelled else {}
    return identity | source | dict(zip(ORIGIN + EXTENT + QUATERNION + VELOCITY, values))


def _box(name: str, item: dict[str, Any]) -> Box:
    for key in ORIGIN + EXTENT + QUATERNION:
        if key not in item:
            raise BadValue(f"has no {key}")
    centre = numbers([item[key] for key in ORIGIN], len(ORIGIN))
    size = numbers([item[key] for key in EXTENT], len(EXTENT))
    turn = numbers([item[key] for key in QUATERNION], len(QUATERNION))
    if (size <= 0).any() or np.linalg.norm(turn) < 1e-6:
        raise BadValue("has no extent or no orientation")
    kind = str(item.get("ObjectType", "OBJECT"))
    found = item.get(SOURCE) == MODEL_LABELLED
    return Box(name, kind, pose_from_quaternion(turn, centre), size, model_labelled=found)
