"""The transform tree (REP 105): which frame is the body, where sensors sit on it, and how it moves."""

from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.ros.bag import POSES, frame_name
from nerfdrive_plugin.geometry.poses import invert, pose_from_quaternion
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

BODY_NAMES = ("base_link", "base_footprint")
WORLD_NAMES = ("map", "odom", "world", "earth")
TF = "/tf"
MIN_TRAVEL_M = 0.5
"""A link that moves less is the suspension's, or stands in for one that nobody publishes."""


class TransformTree:
    def __init__(self, bag: Path, index: dict[str, Any], notes: list[str]) -> None:
        self.bag = bag
        self.notes = notes
        self._topics = index["topics"]
        self._parents = {child: edge["parent"] for child, edge in index["transforms"].items()}
        self._edges = {child: self._trajectory(edge["rows"]) for child, edge in index["transforms"].items()}
        # Some recorders publish fixed transforms on /tf, again and again.
        self._rigid = {
            child
            for child, edge in index["transforms"].items()
            if edge["static"] or np.ptp(self._edges[child].poses, axis=0).max() < 1e-6
            if edge["static"] or edge["parent"].rpartition("/")[2] not in WORLD_NAMES
        }

    def body(self, sensor: str, wanted: str | None) -> str:
        """`base_link` if the sensor is fixed to that, or else the frame that all its fixed ones hang from."""
        top = self._rigid_top(sensor)[0]
        fixed = sorted(frame for frame in {top, *self._parents} if self._rigid_top(frame)[0] == top)
        if wanted is not None and frame_name(wanted) not in fixed:
            remedy = f"{suggest(wanted, fixed)}Give --body-frame one of those that are:"
            raise NerfdriveError(self.bag, f"the frame {wanted!r} is not fixed to the camera's", remedy, fixed)
        usual = (frame for name in BODY_NAMES for frame in fixed if frame.rpartition("/")[2] == name)
        return frame_name(wanted) if wanted else next(usual, top)

    def is_fixed_to(self, frame: str, body: str) -> bool:
        return self._rigid_top(frame)[0] == self._rigid_top(body)[0]

    def extrinsic(self, topic: str, frame: str, body: str) -> np.ndarray:
        if not self.is_fixed_to(frame, body):
            cause = f"no fixed transform leads from {body!r} to {frame!r}, the frame of {topic}"
            raise NerfdriveError(self.bag, cause, "Record /tf_static too, or choose others with --cameras or --lidar.")
        return invert(self._rigid_top(body)[1]) @ self._rigid_top(frame)[1]

    def egomotion(self, body: str, wanted: str | None) -> tuple[str, Trajectory | None]:
        """Its source, and world_from_body. /tf serves by default: its nearest fixed frame is the smooth one."""
        top, top_from_body = self._rigid_top(body)
        topics = {
            name: topic for name, topic in self._topics.items() if topic["type"] in POSES and len(topic["rows"]) > 1
        }
        topics = {name: topic for name, topic in topics.items() if self.is_fixed_to(topic["child"] or body, body)}
        choices = [TF] * (top in self._edges) + sorted(topics)
        if wanted == "lidar" or (wanted is None and not choices):
            return f"{TF} and topics of poses", None
        if (wanted is None and len(choices) > 1 and TF not in choices) or wanted not in (None, *choices):
            cause = f"it has no egomotion {wanted!r}" if wanted else "several of its topics could be the egomotion"
            raise NerfdriveError(self.bag, cause, "Pick one with --egomotion:", [*choices, "lidar"])
        if (source := wanted or choices[0]) == TF:
            path = self._in_world(top)
            moved_from_body = top_from_body
        else:
            path = self._trajectory(topics[source]["rows"])
            moved_from_body = invert(self.extrinsic(source, topics[source]["child"] or body, body))
            if not topics[source]["child"]:
                self.notes.append(f"{source} does not say what it is the pose of: taking it as that of {body}.")
        return source, Trajectory(path.times, path.poses @ moved_from_body)

    def _in_world(self, frame: str) -> Trajectory:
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

    def _rigid_top(self, frame: str) -> tuple[str, np.ndarray]:
        """The highest frame that this one is fixed to, and top_from_frame."""
        pose = np.eye(4)
        seen = set()
        while frame in self._rigid and frame not in seen:
            seen.add(frame)
            pose = self._edges[frame].poses[-1] @ pose
            frame = self._parents[frame]
        return frame, pose

    def _trajectory(self, rows: list[list[float]]) -> Trajectory:
        table = np.array(rows, np.float64)
        with np.errstate(all="ignore"):
            return trajectory_from(self.bag, table[:, 0], pose_from_quaternion(table[:, 1:5], table[:, 5:]), self.notes)


def _held(link: Trajectory, times: np.ndarray) -> np.ndarray:
    """A link keeps its first and last value where it was not published."""
    return link.at(times.clip(link.times[0], link.times[-1]))
