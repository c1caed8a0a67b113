"""An object's points in its own frame, and laying a sweep's points on them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.planes import gauss_newton_step, robust_weights
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.geometry.poses import about_z
from nerfdrive_plugin.survey.tracking.snapshot import VOXEL_SIZE_M, Snapshot

AXIS_WEIGHTS = np.array([1, 1, 0.5])
"""Height counts for less in a match: lasers meet an object at other heights from sweep to sweep."""
MAX_REGISTERED_POINTS = 300
"""More hardly improve a fit of three numbers."""
ITERATIONS = 10
"""Of ICP, each with a narrower kernel."""
FIRST_KERNEL_M = 0.3
"""The least at which the robust kernel starts. A guess with more slack starts at that."""
LAST_KERNEL_M = 0.12
"""The robust kernel ends at about the spacing of the points."""
POINT_VARIANCE_M2 = 0.01
"""That of a match. The guess is weighed against it by its own slack."""
YAW_STIFFNESS = 40.0
"""The guessed heading counts as this many points, a metre from the middle."""
FITS_M = 0.25
"""A point that ends this near to the shape fits it."""


@dataclass(frozen=True, eq=False)
class Placing:
    """Where an object is at a snapshot's time, and how it moves."""

    position: np.ndarray
    """(3,) on the ground."""
    yaw: float
    velocity: np.ndarray
    """(3,)."""

    def in_object(self, snapshot: Snapshot, indices: np.ndarray) -> np.ndarray:
        """The points in the object's frame, each taken back from its own time."""
        travelled = np.outer(snapshot.times[indices] - snapshot.time, self.velocity)
        return (snapshot.points[indices] - self.position - travelled) @ about_z(self.yaw)


@dataclass(frozen=True, eq=False)
class Observation(Placing):
    """An object in one sweep."""

    snapshot: Snapshot
    indices: np.ndarray

    @staticmethod
    def of(snapshot: Snapshot, indices: np.ndarray, placing: Placing) -> "Observation":
        return Observation(placing.position, placing.yaw, placing.velocity, snapshot, indices)

    @property
    def local(self) -> np.ndarray:
        return self.in_object(self.snapshot, self.indices)


class Shape:
    def __init__(self, points: np.ndarray) -> None:
        self.points = points[one_per_cell(points, VOXEL_SIZE_M / 2)]
        self.low = self.points.min(axis=0)
        self.high = self.points.max(axis=0)
        self.width = self.high[1] - self.low[1]
        self._tree = KDTree(self.points * AXIS_WEIGHTS)

    def register(self, guess: Observation, slack: float) -> tuple[Observation, float]:
        """ICP on x, y and yaw, from a guess that is good to about `slack` metres. Also the share of points that fit."""
        indices = guess.indices[:: 1 + len(guess.indices) // MAX_REGISTERED_POINTS]
        found = guess
        stiffness = np.array([POINT_VARIANCE_M2 / slack**2, POINT_VARIANCE_M2 / slack**2, YAW_STIFFNESS])
        for scale in np.geomspace(max(slack, FIRST_KERNEL_M), LAST_KERNEL_M, ITERATIONS):
            local = found.in_object(guess.snapshot, indices)
            distances, nearest = self._tree.query(local * AXIS_WEIGHTS)
            errors = (self.points[nearest] - local)[:, :2]
            jacobian = np.zeros((len(indices), 2, 3))
            jacobian[:, :, :2] = np.eye(2)
            jacobian[:, 0, 2] = -local[:, 1]
            jacobian[:, 1, 2] = local[:, 0]
            weights = robust_weights(distances, scale).repeat(2)

            turn = about_z(found.yaw)[:2, :2]
            moved = np.append((found.position - guess.position)[:2] @ turn, found.yaw - guess.yaw)
            step = gauss_newton_step(jacobian.reshape(-1, 3), errors.ravel(), weights, stiffness, moved)
            shift = np.append(turn @ step[:2], 0.0)
            found = replace(found, position=found.position + shift, yaw=found.yaw + step[2])
        return found, float((distances < FITS_M).mean())
