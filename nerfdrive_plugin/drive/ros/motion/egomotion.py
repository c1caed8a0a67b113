"""Where the car was: by /tf, by a topic of poses, or by GNSS with an IMU."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from nerfdrive_plugin.drive.ros.clocks import Clock, lag_of
from nerfdrive_plugin.drive.ros.ledger import Ledger
from nerfdrive_plugin.drive.ros.motion import altitudes
from nerfdrive_plugin.drive.ros.motion.transforms import TF, TransformTree, trajectory_of
from nerfdrive_plugin.drive.ros.storage.bag import Bag
from nerfdrive_plugin.drive.ros.storage.index import FIX, IMU, POSES, TRANSFORMS
from nerfdrive_plugin.geometry.earth import ecef_from_enu
from nerfdrive_plugin.geometry.poses import about_z, invert, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError

MIN_TRAVEL_M = 3.0
"""Over a shorter way, an orientation that never changes may be true."""
MAX_STRAIGHT_SLIP = 0.02
"""So may one whose x axis the path never leaves by more than this share of its length."""
JUMP_M = 0.05
JUMP_M_S = 3.0
MAX_JUMPING_SHARE = 0.1
"""A pose jumps if it lies that far from the line through its neighbours, and gets there that fast."""
MAX_FIX_GAP_S = 2.5
COURSE_SPEED_M_S = 2.0
MAX_HEADING_ERROR_DEG = 2.0
"""Above that speed, a car goes where it points. An IMU that says otherwise has another north."""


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
            if topic["type"] in TRANSFORMS and topic["count"]:
                self.ledger.use(name, "transforms")
        poses = [name for name in self._with_rows(*POSES) if self._is_of_the_body(self.topics[name]["child"])]
        fixes = self._with_rows(FIX) if self._with_rows(IMU) else []
        choices = [TF] * self.tree.moves(self.body) + poses + fixes
        if wanted == "lidar" or (wanted is None and not choices):
            for name in self._with_rows(FIX) if wanted is None else ():
                self.ledger.leave_out(name, "no Imu gives an orientation to go with it")
            return Egomotion(f"{TF}, topics of poses, and NavSatFix with an Imu", None)

        oriented = [name for name in poses if self._has_orientation(name)]
        best = [TF] if TF in choices else oriented or fixes or poses
        if (wanted is None and len(best) > 1) or wanted not in (None, *choices):
            cause = f"it has no egomotion {wanted!r}" if wanted else "several of its topics could be the egomotion"
            raise NerfdriveError(self.bag.path, cause, "Pick one with --egomotion:", [*choices, "lidar"])
        source = wanted or best[0]
        others = [*(name for name in choices if name != source), "lidar"]
        if source == TF:
            return self._from_tf(others)
        return self._from_gnss(source) if source in fixes else self._from_poses(source, others)

    def _with_rows(self, *kinds: str) -> list[str]:
        return sorted(name for name, topic in self.topics.items() if topic["type"] in kinds and len(topic["rows"]) > 1)

    def _is_of_the_body(self, child: str) -> bool:
        return self.tree.is_fixed_to(child or self.body, self.body)

    def _has_orientation(self, name: str) -> bool:
        return _is_oriented(trajectory_of(self.bag.subject(name), self.topics[name]["rows"], []))

    def _from_tf(self, others: list[str]) -> Egomotion:
        top, top_from_body = self.tree.rigid_top(self.body)
        edge = self.tree.transforms[top]
        path = self.tree.in_world(top)
        subject = self.bag.subject(edge["topic"])
        if (jumps := _jumps(path)).size > MAX_JUMPING_SHARE * len(path.times):
            cause = f"the pose of {top} leaps to and fro by up to {jumps.max():.2f} m, as when two nodes publish it"
            raise NerfdriveError(
                subject, cause, "Record with one of them, or pick another source with --egomotion:", others
            )
        _require_orientation(subject, path, others)
        self.ledger.use(edge["topic"], "egomotion, and transforms")
        return Egomotion(edge["topic"], Trajectory(path.times, path.poses @ top_from_body), lag_of(edge["rows"]))

    def _from_poses(self, name: str, others: list[str]) -> Egomotion:
        topic = self.topics[name]
        path = trajectory_of(self.bag.subject(name), topic["rows"], self.ledger.notes)
        _require_orientation(self.bag.subject(name), path, others)
        if not topic["child"]:
            self.ledger.notes.append(f"{name} does not say what it is the pose of: taking it as that of {self.body}.")
        self.ledger.use(name, "egomotion")
        body_from_child = self._mounting(name, topic["child"] or self.body)
        return Egomotion(name, Trajectory(path.times, path.poses @ invert(body_from_child)), lag_of(topic["rows"]))

    def _from_gnss(self, name: str) -> Egomotion:
        """In ECEF, at the IMU's times. REP 103 has its orientation in east, north and up."""
        imu = max(self._with_rows(IMU), key=lambda other: len(self.topics[other]["rows"]))
        lag = lag_of(self.topics[imu]["rows"])
        clock = Clock(self.topics[name], lag)
        self.ledger.use(name, "egomotion: positions", clock=clock)
        self.ledger.use(imu, "egomotion: orientations")
        fixes = np.array([row for row in self.topics[name]["rows"] if np.isfinite(row[2:4]).all() and any(row[2:4])])
        turns = trajectory_of(
            self.bag.subject(imu), [[*row, 0, 0, 0] for row in self.topics[imu]["rows"]], self.ledger.notes
        )
        fix_times, distinct = np.unique(fixes.reshape(-1, 5)[:, 0] + clock.shift, return_index=True)
        after = np.searchsorted(fix_times, turns.times)
        is_fixed = np.diff(fix_times, prepend=-np.inf, append=np.inf)[after] < MAX_FIX_GAP_S
        if len(fix_times) < 3 or is_fixed.sum() < 2:
            raise NerfdriveError(
                self.bag.subject(name), f"it has too few fixes while {imu} runs", "Give --egomotion lidar."
            )

        times = turns.times[is_fixed]
        orientations = Trajectory(times, turns.poses[is_fixed] @ invert(self._mounting(imu, self.topics[imu]["frame"])))
        enu_from_body = orientations.poses[:, :3, :3]
        lever_arm = self._mounting(name, self.topics[name]["frame"])[:3, 3]
        geodetic = fixes[distinct, 2:]
        on_ellipsoid = np.array([ecef_from_enu(latitude, longitude, 0.0) for latitude, longitude, _ in geodetic])
        local_axes = on_ellipsoid[after[is_fixed], :3, :3]
        ground_track = Akima1DInterpolator(fix_times, on_ellipsoid[:, :3, 3] - on_ellipsoid[0, :3, 3])
        velocities = np.einsum("nji,nj->ni", local_axes, ground_track(times, 1))
        to_north = self._north_correction(imu, enu_from_body, velocities)
        if (lacking := altitudes.are_lacking(geodetic[:, 2])).any():
            self.ledger.notes.append(
                f"{name} has no altitude in {lacking.sum()} of {len(lacking)} fixes. Took it from the pitch of {imu}."
            )
            at_fixes = to_north @ orientations.at(fix_times.clip(times[0], times[-1]))[:, :3, :3]
            geodetic[:, 2] = altitudes.filled_in(fix_times, geodetic, at_fixes, lever_arm)
        places = np.array([ecef_from_enu(*fix) for fix in geodetic])
        antenna = Akima1DInterpolator(fix_times, places[:, :3, 3] - places[0, :3, 3])
        rotations = local_axes @ to_north @ enu_from_body
        positions = places[0, :3, 3] + antenna(times) - rotations @ lever_arm
        return Egomotion(f"{name} with {imu}", Trajectory(times, pose_from(rotations, positions)), lag)

    def _north_correction(self, imu: str, enu_from_body: np.ndarray, velocities: np.ndarray) -> np.ndarray:
        courses = velocities[:, 0] + 1j * velocities[:, 1]
        headings = enu_from_body[:, 0, 0] + 1j * enu_from_body[:, 1, 0]
        error = float(np.angle((courses / headings)[np.abs(courses) > COURSE_SPEED_M_S].sum()))
        if abs(np.degrees(error)) < MAX_HEADING_ERROR_DEG:
            return np.eye(3)
        self.ledger.notes.append(
            f"The heading of {imu} is {np.degrees(error):.0f} degrees off the course. Corrected it."
        )
        return about_z(error)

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
