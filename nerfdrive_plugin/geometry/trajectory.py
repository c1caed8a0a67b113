"""A rigid body's pose as a function of time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nerfdrive_plugin.geometry.poses import cross_matrix, invert, vector_from_rotation


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses at some moments, and steady motion between them.

    >>> from nerfdrive_plugin.geometry.poses import pose_from
    >>> path = Trajectory(np.array([0.0, 2.0]), pose_from(np.array([np.eye(3)] * 2), [[0, 0, 0], [20, 0, 0]]))
    >>> path.at(0.5)[:3, 3].tolist()
    [5.0, 0.0, 0.0]
    """

    times: np.ndarray
    """(N,) seconds, rising."""
    poses: np.ndarray
    """(N, 4, 4) world_from_body."""

    @property
    def positions(self) -> np.ndarray:
        return self.poses[:, :3, 3]

    @cached_property
    def distances(self) -> np.ndarray:
        """(N,) metres travelled since the first pose."""
        return np.concatenate([[0.0], np.linalg.norm(np.diff(self.positions, axis=0), axis=1).cumsum()])

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each step's seconds and angle a. By Rodrigues, a pose at share s of it is (1, s, sin sa, cos sa) @ terms."""
        rotations = self.poses[:-1, :3, :3]
        turns = vector_from_rotation(np.swapaxes(rotations, 1, 2) @ self.poses[1:, :3, :3])
        angles = np.linalg.norm(turns, axis=1)
        cross = cross_matrix(turns / np.maximum(angles, 1e-30)[:, None])
        terms = np.zeros((len(turns), 4, 4, 4))
        terms[:, 1, :3, 3] = np.diff(self.positions, axis=0)
        terms[:, 2, :3, :3] = rotations @ cross
        terms[:, 3, :3, :3] = -rotations @ cross @ cross
        terms[:, 0] = self.poses[:-1] - terms[:, 3]
        return np.diff(self.times), angles, terms.reshape(-1, 4, 16)

    def at(self, times: np.ndarray | float) -> np.ndarray:
        """Poses (..., 4, 4): steady motion between neighbouring poses, which carries on past both ends."""
        times = np.asarray(times, dtype=np.float64)
        if len(self.times) == 1:
            return np.broadcast_to(self.poses[0], (*times.shape, 4, 4)).copy()
        seconds, angles, terms = self._steps
        i = self.times[1:-1].searchsorted(times, side="right")
        share = (times - self.times[i]) / seconds[i]
        factors = np.ones((*times.shape, 1, 4))
        angle = share * angles[i]
        factors[..., 0, 1] = share
        factors[..., 0, 2] = np.sin(angle)
        factors[..., 0, 3] = np.cos(angle)
        return (factors @ terms[i]).reshape(*times.shape, 4, 4)

    def sampled(self, times: np.ndarray) -> "Trajectory":
        return Trajectory(times, self.at(times))

    def at_ticks(self, times: np.ndarray) -> np.ndarray:
        """`at` for a sweep's many times. One pose per 0.1 ms, in which a car covers 3 mm, is far cheaper."""
        poses, of_time = self.by_tick(times)
        return poses.take(of_time, axis=0)

    def by_tick(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct poses of `at_ticks`, and which of them each time has."""
        ticks = np.round(times * 1e4).astype(np.int64)
        first, last = (ticks.min(), ticks.max()) if len(ticks) else (0, 0)
        if last - first > len(ticks):
            return self.at(times), np.arange(len(times))
        return self.at(np.arange(first, last + 1) / 1e4), ticks - first

    def velocities(self, reach: int = 3) -> np.ndarray:
        """(N, 3) metres a second: the median over `reach` steps each way, which a stray pose does not disturb."""
        if len(self.times) == 1:
            return np.zeros((1, 3))
        steps = np.diff(self.positions, axis=0) / np.diff(self.times)[:, None]
        starts = np.clip(np.arange(len(self.times)) - reach, 0, max(len(steps) - 2 * reach, 0))
        return np.array([np.median(steps[start : start + 2 * reach], axis=0) for start in starts])

    def surprise(self, offset: int) -> np.ndarray:
        """(N - offset,) metres by which pose i + offset lies beyond where a car could have got to from pose i."""
        elapsed = self.times[offset:] - self.times[:-offset]
        expected = self.positions[:-offset] + self.velocities()[:-offset] * elapsed[:, None]
        hard_braking = 0.5 * 8.0 * elapsed**2
        return np.maximum(np.linalg.norm(self.positions[offset:] - expected, axis=1) - hard_braking, 0.0)


def spaced_poses(path: Trajectory, metres: float, seconds: float) -> np.ndarray:
    """The indices of the first and the last, and of one whenever it has gone so far, or waited so long."""
    _, firsts = np.unique(np.floor(path.distances / metres + path.times / seconds), return_index=True)
    return np.union1d(firsts, len(path.times) - 1)


def inverses_at_ticks(path: Trajectory, times: np.ndarray) -> np.ndarray:
    """The inverses of `at_ticks`. Each distinct pose is inverted once."""
    poses, of_time = path.by_tick(times)
    return invert(poses).take(of_time, axis=0)
