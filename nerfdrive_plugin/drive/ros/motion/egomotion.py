"""Where the car was: by /tf, by a topic of poses, or by GNSS with an IMU."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.drive.ros.clocks import Clock, lag_of
from nerfdrive_plugin.drive.ros.ledger import Ledger
from nerfdrive_plugin.drive.ros.motion.gnss import Receiver, path_from_fixes
from nerfdrive_plugin.drive.ros.motion.transforms import TF, TransformTree, trajectory_of
from nerfdrive_plugin.drive.ros.storage.bag import Bag
from nerfdrive_plugin.drive.ros.storage.topics import FIX, IMU, POSES, TRANSFORMS
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError

MIN_TRAVEL_M = 3.0
"""Over a shorter way, an orientation that never changes may be true."""
MAX_STRAIGHT_SLIP = 0.02
"""A path that leaves the x axis by less than this share of its length is straight, and need not turn."""
JUMP_M = 0.05
"""A pose that jumps lies at least this far from the line through its neighbours."""
JUMP_M_S = 3.0
"""A pose that jumps leaves that line at least this fast, which no suspension does."""
MAX_JUMPING_SHARE = 0.1
"""If more of the poses jump, they come from two sources. A relocalisation jumps once."""


@dataclass(frozen=True, eq=False)
class Egomotion:
    source: str
    path: Trajectory | None
    """world_from_body. None leaves it to the LiDAR."""
    lag: float | None = None
    """From its stamps to their arrival. Its clock is the car's."""


class EgomotionReader:
    def __init__(self, bag: Bag, tree: TransformTree, body: str, ledger: Ledger) -> None:
        self.bag = bag
        self.tree = tree
        self.body = body
        self.ledger = ledger
        self.topics = ledger.topics

    def read(self, wanted: str | None) -> Egomotion:
        """/tf serves by default, as its nearest fixed frame is the smooth one. GNSS comes last."""
        for name, topic in self.topics.items():
            if topic.type in TRANSFORMS and topic.count:
                self.ledger.use(name, "transforms")
        poses = [name for name in self._with_rows(POSES) if self._is_of_the_body(self.topics[name].child)]
        fixes = self._with_rows([FIX]) if self._with_rows([IMU]) else []
        transforms = [TF] if self.tree.moves(self.body) else []
        choices = transforms + poses + fixes
        by_lidar = Egomotion(source=f"{TF}, topics of poses, and NavSatFix with an Imu", path=None)
        if wanted == "lidar":
            return by_lidar
        if wanted is None and not choices:
            for name in self._with_rows([FIX]):
                self.ledger.leave_out(name, "no Imu gives an orientation to go with it")
            return by_lidar

        oriented = [name for name in poses if self._has_orientation(name)]
        best = transforms or oriented or fixes or poses
        if (wanted is None and len(best) > 1) or wanted not in (None, *choices):
            cause = f"it has no egomotion {wanted!r}" if wanted else "several of its topics could be the egomotion"
            raise NerfdriveError(self.bag.path, cause, "Pick one with --egomotion:", [*choices, "lidar"])
        source = wanted or best[0]
        others = [*(name for name in choices if name != source), "lidar"]
        if source == TF:
            return self._from_tf(others)
        return self._from_gnss(source) if source in fixes else self._from_poses(source, others)

    def _with_rows(self, kinds: Sequence[str]) -> list[str]:
        return sorted(name for name, topic in self.topics.items() if topic.type in kinds and len(topic.rows) > 1)

    def _is_of_the_body(self, child: str) -> bool:
        return self.tree.is_fixed_to(child or self.body, self.body)

    def _has_orientation(self, name: str) -> bool:
        return _is_oriented(trajectory_of(self.bag.subject(name), self.topics[name].poses, []))

    def _from_tf(self, others: list[str]) -> Egomotion:
        top = self.tree.top_of(self.body)
        link = self.tree.links[top]
        path = self.tree.in_world(top)
        subject = self.bag.subject(link.topic)
        if (jumps := _jumps(path)).size > MAX_JUMPING_SHARE * len(path.times):
            cause = f"the pose of {top} leaps to and fro by up to {jumps.max():.2f} m, as when two nodes publish it"
            raise NerfdriveError(
                subject, cause, "Record with one of them, or pick another source with --egomotion:", others
            )
        _require_orientation(subject, path, others)
        self.ledger.use(link.topic, "egomotion, and transforms")
        world_from_body = path.poses @ self.tree.top_from(self.body)
        return Egomotion(link.topic, Trajectory(path.times, world_from_body), lag_of(link.poses))

    def _from_poses(self, name: str, others: list[str]) -> Egomotion:
        topic = self.topics[name]
        path = trajectory_of(self.bag.subject(name), topic.poses, self.ledger.notes)
        _require_orientation(self.bag.subject(name), path, others)
        if not topic.child:
            self.ledger.notes.append(f"{name} does not say what it is the pose of: taking it as that of {self.body}.")
        self.ledger.use(name, "egomotion")
        body_from_child = self._mounting(name, topic.child or self.body)
        return Egomotion(name, Trajectory(path.times, path.poses @ invert(body_from_child)), lag_of(topic.poses))

    def _from_gnss(self, name: str) -> Egomotion:
        """In ECEF, at the IMU's times."""
        imu = max(self._with_rows([IMU]), key=lambda other: len(self.topics[other].poses))
        lag = lag_of(self.topics[imu].poses)
        clock = Clock(self.topics[name], lag)
        self.ledger.use(name, "egomotion: positions", clock=clock)
        self.ledger.use(imu, "egomotion: orientations")
        receiver = Receiver.of(name, self.topics[name].fixes, clock.shift)
        turns = trajectory_of(self.bag.subject(imu), self.topics[imu].poses, self.ledger.notes)
        covered = receiver.covers(turns.times)
        if covered.sum() < 2:
            cause = f"it has too few fixes while {imu} runs"
            raise NerfdriveError(self.bag.subject(name), cause, "Give --egomotion lidar.")

        body_from_imu = self._mounting(imu, self.topics[imu].frame)
        orientations = Trajectory(turns.times[covered], turns.poses[covered] @ invert(body_from_imu))
        lever_arm = self._mounting(name, self.topics[name].frame)[:3, 3]
        path = path_from_fixes(receiver, lever_arm, imu, orientations, self.ledger.notes)
        return Egomotion(f"{name} with {imu}", path, lag)

    def _mounting(self, name: str, frame: str) -> np.ndarray:
        if (pose := self.tree.mounting(frame, self.body)) is None:
            self.ledger.notes.append(f"No transform places {name} on the car: taking it to be at {self.body}.")
        return np.eye(4) if pose is None else pose


def _is_oriented(path: Trajectory) -> bool:
    way = (path.positions - path.positions[0]) @ path.poses[0, :3, :3]
    is_straight = np.abs(way[:, 1:]).max() < MAX_STRAIGHT_SLIP * np.abs(way[:, 0]).max()
    return bool(np.ptp(path.poses[:, :3, :3], axis=0).max() > 1e-9 or np.abs(way).max() < MIN_TRAVEL_M or is_straight)


def _require_orientation(subject: str, path: Trajectory, others: list[str]) -> None:
    if not _is_oriented(path):
        cause = "its poses have positions but no orientation: the quaternion is zero, or never changes"
        raise NerfdriveError(subject, cause, "Pick another source with --egomotion:", others)


def _jumps(path: Trajectory) -> np.ndarray:
    """The metres of those poses that jump."""
    steps = np.diff(path.times)
    share = (steps[:-1] / (steps[:-1] + steps[1:]))[:, None]
    between = path.positions[:-2] + share * (path.positions[2:] - path.positions[:-2])
    metres = np.linalg.norm(path.positions[1:-1] - between, axis=1)
    # Stamps that jitter put a pose ahead or behind by up to a step. That is another fault, and a milder one.
    step_metres = np.median(np.linalg.norm(np.diff(path.positions, axis=0), axis=1)) if len(steps) else 0.0
    return metres[(metres > max(JUMP_M, 0.25 * step_metres)) & (metres > JUMP_M_S * np.minimum(steps[:-1], steps[1:]))]
