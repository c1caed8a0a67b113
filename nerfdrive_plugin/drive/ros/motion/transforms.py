"""The transform tree (REP 105): which frame is the body, where sensors sit on it, and how it moves."""

from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.ros.storage.index import frame_name
from nerfdrive_plugin.geometry.poses import invert, pose_from_quaternion
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

BODY_NAMES = ("base_link", "base_footprint")
WORLD_NAMES = ("map", "odom", "world", "earth")
TF = "/tf"
MIN_TRAVEL_M = 0.5
"""A link that moves less is the suspension's, or stands in for one that nobody publishes."""


class TransformTree:
    def __init__(self, bag: Path, transforms: dict[str, Any], notes: list[str]) -> None:
        self.bag = bag
        self.transforms = transforms
        self._parents = {child: edge["parent"] for child, edge in transforms.items()}
        self._edges = {child: trajectory_of(bag, edge["rows"], notes) for child, edge in transforms.items()}
        # Some recorders publish fixed transforms on /tf, again and again.
        self._rigid = {
            child
            for child, edge in transforms.items()
            if edge["static"] or np.ptp(self._edges[child].poses, axis=0).max() < 1e-6
            if edge["static"] or edge["parent"].rpartition("/")[2] not in WORLD_NAMES
        }
        for child, edge in transforms.items():
            if edge["others"]:
                notes.append(
                    f"{edge['topic']} gives {child} several parents: "
                    f"using {edge['parent']}, and not {edge['others'][0]}."
                )

    def body(self, sensor: str, wanted: str | None) -> str:
        """`base_link` if the sensor is fixed to that, or else the frame that all its fixed ones hang from."""
        top = self.rigid_top(sensor)[0]
        fixed = sorted(frame for frame in {top, *self._parents} if self.rigid_top(frame)[0] == top)
        if wanted is not None and frame_name(wanted) not in fixed:
            remedy = f"{suggest(wanted, fixed)}Give --body-frame one of those that are:"
            raise NerfdriveError(self.bag, f"the frame {wanted!r} is not fixed to the camera's", remedy, fixed)
        usual = (frame for name in BODY_NAMES for frame in fixed if frame.rpartition("/")[2] == name)
        return frame_name(wanted) if wanted else next(usual, top)

    def is_fixed_to(self, frame: str, body: str) -> bool:
        return self.rigid_top(frame)[0] == self.rigid_top(body)[0]

    def mounting(self, frame: str, body: str) -> np.ndarray | None:
        """body_from_frame, if the two are fixed to each other."""
        if not self.is_fixed_to(frame, body):
            return None
        return invert(self.rigid_top(body)[1]) @ self.rigid_top(frame)[1]

    def moves(self, frame: str) -> bool:
        """Whether the tree has it in another frame, to which it is not fixed."""
        return self.rigid_top(frame)[0] in self._edges

    def is_above(self, frame: str, body: str) -> bool:
        """Whether the body moves in that frame."""
        ancestor = self.rigid_top(body)[0]
        for _ in self._parents:
            ancestor = self._parents.get(ancestor, "")
            if ancestor == frame:
                return True
        return False

    def has(self, frame: str) -> bool:
        return frame in self._parents or frame in self._parents.values()

    def in_world(self, frame: str) -> Trajectory:
        """Every link from the frame up to the nearest world frame in which it moves, composed."""
        path = self._edges[frame]
        seen = {frame}
        while (frame := self._parents[frame]) in self._edges and frame not in seen:
            if frame.rpartition("/")[2] in WORLD_NAMES and np.ptp(path.positions, axis=0).max() > MIN_TRAVEL_M:
                break
            seen.add(frame)
            link = self._edges[frame]
            if frame in self._rigid:
                path = Trajectory(path.times, link.poses[-1] @ path.poses)
            else:
                times = link.times if len(link.times) > len(path.times) else path.times
                path = Trajectory(times, _held(link, times) @ _held(path, times))
        return path

    def rigid_top(self, frame: str) -> tuple[str, np.ndarray]:
        """The highest frame that this one is fixed to, and top_from_frame."""
        pose = np.eye(4)
        seen = set()
        while frame in self._rigid and frame not in seen:
            seen.add(frame)
            pose = self._edges[frame].poses[-1] @ pose
            frame = self._parents[frame]
        return frame, pose


def _held(link: Trajectory, times: np.ndarray) -> np.ndarray:
    """A link keeps its first and last value where it was not published."""
    return link.at(times.clip(link.times[0], link.times[-1]))


def trajectory_of(source: Path | str, rows: list[list[float]], notes: list[str]) -> Trajectory:
    """From rows of the index. A quaternion of zeros is taken as no turn."""
    table = np.array(rows, np.float64)
    table[~table[:, 2:6].any(axis=1), 2] = 1.0
    with np.errstate(all="ignore"):
        return trajectory_from(source, table[:, 0], pose_from_quaternion(table[:, 2:6], table[:, 6:]), notes)
