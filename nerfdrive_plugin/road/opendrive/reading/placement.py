"""Where a map lies in the drive frame."""

from dataclasses import astuple, dataclass

import numpy as np

from nerfdrive_plugin.geometry.earth import up_at
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.road.opendrive.georeference import Georeference, Offset, georeference_of
from nerfdrive_plugin.road.opendrive.reading.document import Node
from nerfdrive_plugin.road.opendrive.reading.projected import Projected, projected
from nerfdrive_plugin.road.opendrive.user_data import POSE_CODE
from nerfdrive_plugin.support.messages import say

SAME_OFFSET = 1e-6
"""Metres or radians by which our own header's offset may differ from what we wrote, after another program saved it."""
RIGID_TOLERANCE = 0.01
"""By which the axes of a stored pose may differ from being square and of length 1. Recordings round theirs."""
IN_THE_DRIVE_FRAME = "the drive frame, whose origin is the car at the first frame, with x ahead and y to its left"


@dataclass(frozen=True, eq=False)
class Rigid:
    drive_from_file: np.ndarray

    def to_file(self, points: np.ndarray) -> np.ndarray:
        return transform(invert(self.drive_from_file), points)

    def to_drive(self, points: np.ndarray, route: np.ndarray) -> np.ndarray:
        return transform(self.drive_from_file, points)


@dataclass(frozen=True, eq=False)
class Placement:
    frame: Rigid | Projected
    remedy: str
    """How the map was placed, and what to do if the recorded path does not lie on it."""


def placement_of(root: Node, ecef_from_drive: np.ndarray) -> Placement:
    node = root.first("header", "geoReference")
    georeference = Georeference(projection=node.text.strip() if node else "", offset=_offset(root))
    if node is None or not georeference.projection:
        remedy = (
            f"It has no <geoReference>. Add one, or move it with an <offset> in its header into {IN_THE_DRIVE_FRAME}."
        )
        return Placement(Rigid(georeference.offset.world_from_file), remedy)

    if up_at(ecef_from_drive) is None:
        # Its offset leads to the projection's coordinates, and so away from the drive.
        say(f"{root.path}: the drive has no place on the Earth. Took the map to be in the drive frame.", aside=True)
        remedy = (
            "The drive has no place on the Earth. Remove the map's <geoReference>, "
            f"and move it with an <offset> in its header into {IN_THE_DRIVE_FRAME}."
        )
        return Placement(Rigid(np.eye(4)), remedy)

    remedy = (
        "It was placed by its <geoReference>. Correct that or its <offset>; or remove the <geoReference>, "
        f"and move the map with the <offset> into {IN_THE_DRIVE_FRAME}."
    )
    ecef_from_file = _own_pose(root, georeference)
    if ecef_from_file is not None:
        return Placement(Rigid(invert(ecef_from_drive) @ ecef_from_file), remedy)
    return Placement(projected(node, georeference, ecef_from_drive), remedy)


def _offset(root: Node) -> Offset:
    node = root.first("header", "offset")
    if node is None:
        return Offset()
    return Offset(**{name: node.number(name) for name in ("x", "y", "z", "hdg") if name in node.attributes})


def _own_pose(root: Node, georeference: Georeference) -> np.ndarray | None:
    """The exact pose that our own file holds, unless somebody has moved the map since."""
    nodes = [node for node in root.all("header", "userData") if node.attributes.get("code") == POSE_CODE]
    if not nodes:
        return None
    try:
        pose = np.array(nodes[0].word("value").split(), np.float64).reshape(4, 4)
    except ValueError:
        pose = np.zeros((4, 4))
    if up_at(pose) is None or not np.allclose(pose[:3, :3].T @ pose[:3, :3], np.eye(3), atol=RIGID_TOLERANCE):
        raise nodes[0].error("holds no pose on the Earth", "Remove it.")
    written = georeference_of(pose)
    same_offset = np.allclose(astuple(written.offset), astuple(georeference.offset), rtol=0.0, atol=SAME_OFFSET)
    return pose if same_offset and written.projection.split() == georeference.projection.split() else None
