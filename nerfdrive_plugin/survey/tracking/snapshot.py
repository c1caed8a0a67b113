"""One sweep, ready for tracking: what stands on the ground, in clusters, and which space the rays found empty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.sweeps import Sweep
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.survey.tracking.ground import is_ground

VOXEL_SIZE_M = 0.12
"""One point is kept in each cube of this size."""
MAX_RANGE_M = 80.0
"""Further off, a car gives too few returns to follow."""
MIN_HEIGHT_M = 0.2
"""Above the ground. What is lower may be the road itself."""
MAX_HEIGHT_M = 4.0
"""Above the ground. No road user is higher."""
AZIMUTHS = 900
"""The range image's columns."""
ELEVATIONS = 320
"""The range image's rows."""
ELEVATION_STEP_RAD = np.radians(0.2)
"""Between two of the range image's rows."""
MAX_GAP_ROWS = 14
"""The most rows of the range image between two neighbouring lasers."""
SECONDS_APART = (-2.5, -1.4, -0.7, -0.3, 0.3, 0.7, 1.4, 2.5)
"""To the sweeps that a point is checked against."""


class FreeSpace:
    """A range image that errs on the near side: a point is in free space only if the rays all round it went further."""

    def __init__(self, sweep: Sweep) -> None:
        own = ~sweep.auxiliary if (~sweep.auxiliary).any() else sweep.auxiliary
        rows, columns, ranges = _in_image(sweep.points[own] - sweep.origins[own])
        image = np.full((ELEVATIONS, AZIMUTHS), np.inf, np.float32)
        np.minimum.at(image, (rows, columns), ranges)
        image = minimum_filter1d(image, 3, axis=1, mode="wrap")
        below = _nearest_return(image)
        above = _nearest_return(image[::-1])[::-1]
        self.ranges = np.where(np.isfinite(below), np.minimum(image, np.minimum(below, above)), 0).astype(np.float16)
        self.middle = sweep.origins.mean(axis=0)
        self.origins = np.tile(self.middle, (AZIMUTHS, 1))
        self.origins[columns] = sweep.origins[own]

    def holds(self, points: np.ndarray) -> np.ndarray:
        rows, columns, ranges = _in_image(points - self.origins[_in_image(points - self.middle)[1]])
        return self.ranges[rows, columns] > 1.01 * ranges + 0.35


@dataclass(eq=False)
class Snapshot:
    time: float
    points: np.ndarray
    """(N, 3) in the drive frame."""
    times: np.ndarray
    heights: np.ndarray
    """(N,) above the ground."""
    clusters: np.ndarray
    taken: np.ndarray
    """(N,) bool: some track's already."""
    moved: np.ndarray
    """(N,) bool: another sweep saw through this place."""
    free: FreeSpace


def snapshot_of(sweep: Sweep, time: float, labelled: Sequence[Track]) -> Snapshot | None:
    """None if it shows no ground."""
    ground = is_ground(sweep)
    near = np.linalg.norm(sweep.points - sweep.origins, axis=1) < MAX_RANGE_M
    if len(floor := sweep.points[ground & near]) < 20:
        return None
    floor = floor[one_per_cell(floor, 0.7)]
    kept = np.flatnonzero(~ground & near)
    kept = kept[one_per_cell(sweep.points[kept], VOXEL_SIZE_M)]
    beneath = KDTree(floor[:, :2]).query(sweep.points[kept, :2], k=[*range(1, 1 + min(5, len(floor)))])[1]
    heights = sweep.points[kept, 2] - np.median(floor[beneath, 2], axis=1)
    kept = kept[(heights > MIN_HEIGHT_M) & (heights < MAX_HEIGHT_M)]
    heights = heights[(heights > MIN_HEIGHT_M) & (heights < MAX_HEIGHT_M)]
    points = sweep.points[kept]
    times = sweep.times[kept]
    free = FreeSpace(sweep)
    clusters = clusters_of(points, free.middle)
    taken = np.zeros(len(kept), bool)
    for track in labelled:
        if track.exists_at(time):
            taken[track.locate(points, times, margin=0.5)[0]] = True
    taken |= (np.bincount(clusters, taken) > 0.4 * np.bincount(clusters))[clusters]
    return Snapshot(time, points, times, heights, clusters, taken, np.zeros(len(kept), bool), free)


def seen_through(snapshot: Snapshot, others: Sequence[Snapshot]) -> np.ndarray:
    """Space that is seen both occupied and empty holds something that moves (as in DUFOMap)."""
    times = np.array([other.time for other in others])
    chosen = {others[int(np.abs(times - snapshot.time - apart).argmin())] for apart in SECONDS_APART} - {snapshot}
    votes = sum((other.free.holds(snapshot.points) for other in chosen), np.zeros(len(snapshot.points), int))
    return votes >= (2 if len(chosen) > 4 else 1)


def clusters_of(points: np.ndarray, eye: np.ndarray) -> np.ndarray:
    """(N,) numbers. Points hang together across gaps that grow with the range, and most in height, between lasers."""
    if not len(points):
        return np.empty(0, int)
    to_points = points - eye
    ranges = np.maximum(np.hypot(to_points[:, 0], to_points[:, 1]), 1e-3)
    shrunk = to_points * (25 * np.log1p(ranges / 25) / ranges)[:, None] * [1, 1, 0.35]
    cells, of_point = np.unique(np.floor(shrunk / 0.12).astype(np.int64) @ [2**40, 2**20, 1], return_inverse=True)
    centres = np.empty((len(cells), 3))
    centres[of_point] = shrunk
    pairs = KDTree(centres).query_pairs(0.36, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(cells),) * 2)
    return connected_components(links, directed=False)[1][of_point]


def _in_image(to_points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x, y, z = np.ascontiguousarray(to_points.T, np.float32)
    level = np.hypot(x, y)
    rows = (np.arctan2(z, level) / ELEVATION_STEP_RAD + 0.65 * ELEVATIONS).astype(int).clip(0, ELEVATIONS - 1)
    return rows, ((np.arctan2(y, x) / (2 * np.pi) + 0.5) * AZIMUTHS).astype(int) % AZIMUTHS, np.hypot(level, z)


def _nearest_return(image: np.ndarray) -> np.ndarray:
    """For each cell, the range of the next return in an earlier row, or inf."""
    rows = np.arange(len(image))[:, None]
    last = np.maximum.accumulate(np.where(np.isfinite(image), rows, -2 * MAX_GAP_ROWS), axis=0)
    last = np.vstack([np.full_like(last[:1], -2 * MAX_GAP_ROWS), last[:-1]])
    return np.where(rows - last <= MAX_GAP_ROWS, np.take_along_axis(image, last.clip(0), axis=0), np.inf)
