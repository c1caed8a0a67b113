"""The transform tree (REP 105): which frame is the body, where sensors sit on it, and how it moves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.ros.storage.messages import frame_name
from nerfdrive_plugin.drive.ros.storage.topics import Link, Pose
from nerfdrive_plugin.geometry.poses import invert, pose_from_quaternion
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

BODY_NAMES = ("base_link", "base_footprint")
"""The car's own frames, the likelier first."""
WORLD_NAMES = ("map", "odom", "world", "earth")
"""The frames in which it moves."""
TF = "/tf"
"""What --egomotion calls the tree."""
MAX_RIGID_CHANGE = 1e-6
"""A link whose matrix changes by less is fixed. Some recorders publish those on /tf, again and again."""
MIN_TRAVEL_M = 0.5
"""A link that moves less is the suspension's, or stands in for one that nobody publishes."""


class TransformTree:
    def __init__(self, bag: Path, links: dict[str, Link], notes: list[str]) -> None:
        self.bag = bag
        self.links = links
        self._parents = {child: link.parent for child, link in links.items()}
        self._paths = {child: trajectory_of(bag, link.poses, notes) for child, link in links.items()}
        self._rigid = {child for child, link in links.items() if _is_rigid(link, self._paths[child])}
        for child, link in links.items():
            if link.other_parents:
                notes.append(
                    f"{link.topic} gives {child} several parents: using {link.parent}, and not {link.other_parents[0]}."
                )

    def body(self, sensor: str, wanted: str | None) -> str:
        """`base_link` if the sensor is fixed to that, or else the frame that all its fixed ones hang from."""
        top = self.top_of(sensor)
        fixed = sorted(frame for frame in {top, *self._parents} if self.top_of(frame) == top)
        if wanted is not None and frame_name(wanted) not in fixed:
            remedy = f"{suggest(wanted, fixed)}Give --body-frame one of those that are:"
            raise NerfdriveError(self.bag, f"the frame {wanted!r} is not fixed to the camera's", remedy, fixed)
        usual = (frame for name in BODY_NAMES for frame in fixed if last_name(frame) == name)
        return frame_name(wanted) if wanted else next(usual, top)

    def is_fixed_to(self, frame: str, body: str) -> bool:
        return self.top_of(frame) == self.top_of(body)

    def mounting(self, frame: str, body: str) -> np.ndarray | None:
        """body_from_frame, if the two are fixed to each other."""
        if not self.is_fixed_to(frame, body):
            return None
        return invert(self.top_from(body)) @ self.top_from(frame)

    def moves(self, frame: str) -> bool:
        """Whether the tree has it in another frame, to which it is not fixed."""
        return self.top_of(frame) in self._paths

    def is_above(self, frame: str, body: str) -> bool:
        """Whether the body moves in that frame."""
        ancestor = self.top_of(body)
        for _ in self._parents:
            ancestor = self._parents.get(ancestor, "")
            if ancestor == frame:
                return True
        return False

    def has(self, frame: str) -> bool:
        return frame in self._parents or frame in self._parents.values()

    def in_world(self, frame: str) -> Trajectory:
        """Every link from the frame up to the nearest world frame in which it moves, composed."""
        path = self._paths[frame]
        seen = {frame}
        while (frame := self._parents[frame]) in self._paths and frame not in seen:
            if last_name(frame) in WORLD_NAMES and np.ptp(path.positions, axis=0).max() > MIN_TRAVEL_M:
                break
            seen.add(frame)
            link = self._paths[frame]
            if frame in self._rigid:
                path = Trajectory(path.times, link.poses[-1] @ path.poses)
            else:
                times = link.times if len(link.times) > len(path.times) else path.times
                path = Trajectory(times, _held(link, times) @ _held(path, times))
        return path

    def top_of(self, frame: str) -> str:
        """The highest frame that this one is fixed to."""
        chain = self._rigid_chain(frame)
        return self._parents[chain[-1]] if chain else frame

    def top_from(self, frame: str) -> np.ndarray:
        """Its pose in that frame."""
        pose = np.eye(4)
        for child in self._rigid_chain(frame):
            pose = self._paths[child].poses[-1] @ pose
        return pose

    def _rigid_chain(self, frame: str) -> list[str]:
        """The frame and its ancestors, for as long as each is fixed to its parent."""
        chain = []
        while frame in self._rigid and frame not in chain:
            chain.append(frame)
            frame = self._parents[frame]
        return chain


def last_name(frame: str) -> str:
    """Without a robot's prefix."""
    _, _, name = frame.rpartition("/")
    return name


def _is_rigid(link: Link, path: Trajectory) -> bool:
    """A car that stands is not fixed to the world."""
    never_changes = np.ptp(path.poses, axis=0).max() < MAX_RIGID_CHANGE
    return link.is_static or (never_changes and last_name(link.parent) not in WORLD_NAMES)


def _held(link: Trajectory, times: np.ndarray) -> np.ndarray:
    """A link keeps its first and last value where it was not published."""
    return link.at(times.clip(link.times[0], link.times[-1]))


def trajectory_of(source: Path | str, poses: Sequence[Pose], notes: list[str]) -> Trajectory:
    """A quaternion of zeros is taken as no turn."""
    times = np.array([pose.stamp for pose in poses], np.float64)
    positions = np.array([pose.position for pose in poses], np.float64)
    quaternions = np.array([pose.quaternion for pose in poses], np.float64)
    quaternions[~quaternions.any(axis=1)] = (1.0, 0.0, 0.0, 0.0)
    with np.errstate(all="ignore"):
        return trajectory_from(source, times, pose_from_quaternion(quaternions, positions), notes)
