"""What stands still, from several sweeps together: its returns, and the space that the rays found empty."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.footprints import in_frame_of
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.survey.tracking.snapshot import Snapshot

MAX_RANGE_M = 40.0
"""Further off, too few lasers meet a car to show its shape."""
MAX_HEIGHT_M = 3.3
"""Above the ground: a high van, and enough more to see that nothing goes on above it."""
VOXEL_SIZE_M = 0.08
"""One return is kept in each cube of this size, so that what the LiDAR lingered at weighs no more."""
WITNESSES = 12
"""So many sweeps, the nearest, are asked whether a place is empty."""
MIN_EMPTY_SWEEPS = 2
"""A place is empty if so many saw through it. One alone may have lost a return from dark paint."""


class Street:
    def __init__(self, snapshots: Sequence[Snapshot]) -> None:
        points = np.concatenate([snapshot.points for snapshot in snapshots])
        heights = np.concatenate([snapshot.heights for snapshot in snapshots])
        ranges = np.concatenate([np.linalg.norm(one.points - one.free.middle, axis=1) for one in snapshots])
        is_taken = np.concatenate([snapshot.taken for snapshot in snapshots])
        kept = np.flatnonzero(~is_taken & (ranges < MAX_RANGE_M) & (heights < MAX_HEIGHT_M))
        kept = kept[np.argsort(ranges[kept], kind="stable")]
        kept = kept[one_per_cell(points[kept], VOXEL_SIZE_M)]
        self.points = points[kept]
        """(N, 3) in the drive frame."""
        self.heights = heights[kept]
        """(N,) above the ground, as the sweep of each showed it."""
        self.moved = np.concatenate([snapshot.moved for snapshot in snapshots])[kept]
        """(N,) bool: other sweeps saw through this place. They do so at the windows of a car that stands, too."""
        self.sweeps = np.repeat(np.arange(len(snapshots)), [len(snapshot.points) for snapshot in snapshots])[kept]
        """(N,) which sweep each is from."""
        self.times = np.array([snapshot.time for snapshot in snapshots])
        self.eyes = np.array([snapshot.free.middle for snapshot in snapshots])
        """(S, 3) where the LiDAR was at those times."""
        self._free = [snapshot.free for snapshot in snapshots]
        self._tree = KDTree(self.points[:, :2], balanced_tree=False)

    def around(self, footprint: np.ndarray, margin: float) -> np.ndarray:
        """The indices of the returns above a footprint that is grown by `margin` metres."""
        half = footprint[3:] / 2 + margin
        near = np.array(self._tree.query_ball_point(footprint[:2], np.linalg.norm(half)), np.int64)
        return near[(np.abs(in_frame_of(footprint, self.points[near, :2])) < half).all(axis=1)]

    def distances_to(self, place: np.ndarray) -> np.ndarray:
        """(S,) from the LiDAR to a place (2,), seen from above."""
        return np.linalg.norm(self.eyes[:, :2] - place, axis=1)

    def witnesses_of(self, place: np.ndarray) -> np.ndarray:
        """The indices of the sweeps that were nearest to a place (2,)."""
        return np.argsort(self.distances_to(place))[:WITNESSES]

    def is_empty(self, points: np.ndarray) -> np.ndarray:
        """(N,) for points that lie near each other."""
        votes = [self._free[i].holds(points) for i in self.witnesses_of(points[:, :2].mean(axis=0))]
        return np.sum(votes, axis=0) >= MIN_EMPTY_SWEEPS
