"""Objects as boxes that move."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory

CORNERS = np.array([[x, y, z] for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (-0.5, 0.5)])
EDGES = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]


@dataclass(frozen=True, eq=False)
class Track:
    """One object through time. Its own frame has the origin at the box's centre and x along its length."""

    id: str
    kind: str
    size: np.ndarray
    """(3,) metres."""
    trajectory: Trajectory
    """drive_from_object at the labelled moments."""
    first_time: float
    last_time: float

    @property
    def speed(self) -> float:
        return float(np.median(np.linalg.norm(self.trajectory.velocities(), axis=1)))

    @property
    def moves(self) -> bool:
        """Whether it gets further than the labels of a parked car wander."""
        positions, ends = self.trajectory.positions, max(1, len(self.trajectory.times) // 8)
        travelled = np.linalg.norm(np.median(positions[-ends:], axis=0) - np.median(positions[:ends], axis=0))
        return bool(travelled > 1.0)

    def exists_at(self, time: float) -> bool:
        return self.first_time <= time <= self.last_time

    def locate(self, points: np.ndarray, times: np.ndarray, margin: float = 0.4) -> tuple[np.ndarray, np.ndarray]:
        """Which drive-frame points, each at its own time, lie in the box grown by `margin`, and where in it."""
        middle = self.trajectory.at(float(times.mean()) if len(times) else 0.0)[:3, 3]
        near = np.flatnonzero(np.linalg.norm(points - middle, axis=1) < np.linalg.norm(self.size) / 2 + 5.0)
        local = transform(invert(self.trajectory.at(times[near])), points[near])
        inside = (np.abs(local) < self.size / 2 + margin).all(axis=1)
        return near[inside], local[inside]

    def covers(self, drive_from_camera: np.ndarray, directions: np.ndarray, time: float, margin: float) -> np.ndarray:
        """Which rays, given as directions (..., 3) in the camera's axes, hit the box grown by `margin` metres."""
        object_from_camera = invert(self.trajectory.at(time)) @ drive_from_camera
        local = directions @ object_from_camera[:3, :3].T
        local[np.abs(local) < 1e-12] = 1e-12
        half, origin = self.size / 2 + margin, object_from_camera[:3, 3]
        one, other = (-half - origin) / local, (half - origin) / local
        enters, leaves = np.minimum(one, other).max(axis=-1), np.maximum(one, other).min(axis=-1)
        return (leaves > np.maximum(enters, 0)) & self.exists_at(time)
