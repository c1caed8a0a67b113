"""3D boxes, joined into tracks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.jsonfile import BadValue, numbers, read_object
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_quaternion
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.messages import NerfdriveError

OBJECTS = "CapturedObjects"
ORIGIN = [f"BoundingBox3D Origin {axis}" for axis in "XYZ"]
EXTENT = [f"BoundingBox3D Extent {axis}" for axis in "XYZ"]
QUATERNION = [f"BoundingBox3D Orientation Quat {axis}" for axis in "WXYZ"]
VELOCITY = [f"Relative Velocity {axis}" for axis in "XYZ"]


@dataclass(frozen=True, eq=False)
class Box:
    id: str
    kind: str
    centre: np.ndarray
    """(3,) in the body frame."""
    size: np.ndarray
    quaternion: np.ndarray

    @property
    def body_from_object(self) -> np.ndarray:
        return pose_from(rotation_from_quaternion(self.quaternion), self.centre)


def read_boxes(path: Path) -> list[Box]:
    remedy = "Correct the file, or remove it: frames without boxes are interpolated."
    objects = read_object(path).get(OBJECTS)
    if not isinstance(objects, list) or not all(isinstance(item, dict) and "ObjectId" in item for item in objects):
        raise NerfdriveError(path, f"it has no list {OBJECTS} in which every object has an ObjectId", remedy)
    boxes = []
    for item in objects:
        name = str(item["ObjectId"]).strip().removesuffix(".0")
        try:
            centre, size, turn = (numbers([item.get(k) for k in keys], 3, 4) for keys in (ORIGIN, EXTENT, QUATERNION))
            if (size <= 0).any() or not turn.any():
                raise BadValue("has no extent or no orientation")
        except BadValue as error:
            raise NerfdriveError(path, f"the box of object {name} {error}", remedy) from None
        boxes.append(Box(name, str(item.get("ObjectType", "OBJECT")), centre, size, turn))
    return boxes


def read_tracks(drive: Drive, frames: Sequence[int]) -> list[Track]:
    """The objects labelled in `frames`, in the drive frame. A track lasts until a frame is labelled without it."""
    labelled = [frame for frame in frames if frame in drive.boxes]
    sightings: dict[str, dict[int, Box]] = {}
    for i, frame in enumerate(labelled):
        for box in read_boxes(drive.boxes[frame]):
            sightings.setdefault(box.id, {})[i] = box
    times = np.array([drive.time_of(frame) for frame in labelled])
    spacing = float(np.diff(times).max(initial=0.0))
    bounds = np.concatenate([times[:1] - spacing - 0.1, times, times[-1:] + spacing + 0.1])
    tracks = []
    for name, boxes in sorted(sightings.items(), key=lambda item: (len(item[0]), item[0])):
        seen = times[list(boxes)]
        poses = drive.trajectory.at(seen) @ np.array([box.body_from_object for box in boxes.values()])
        size = np.median([box.size for box in boxes.values()], axis=0)
        first, last = bounds[min(boxes)] + 1e-3, bounds[max(boxes) + 2] - 1e-3
        tracks.append(Track(name, boxes[min(boxes)].kind, size, Trajectory(seen, poses), first, last))
    return tracks


def entry_from_box(box: Box, relative_velocity: np.ndarray) -> dict[str, Any]:
    values = np.concatenate([box.centre, box.size, box.quaternion, relative_velocity]).tolist()
    identity = {"ObjectId": int(box.id) if box.id.isdecimal() else box.id, "ObjectType": box.kind}
    return identity | dict(zip(ORIGIN + EXTENT + QUATERNION + VELOCITY, values))
