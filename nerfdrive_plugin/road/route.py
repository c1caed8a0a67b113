"""The ego's route: metres along the recorded path, and metres to its left."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.curves import STEP_M, distances_along, interpolate
from nerfdrive_plugin.support.jit import compiled

BEYOND_M = 300.0
"""The route runs straight on for this far past both ends of the recording."""
SMOOTHING_M = 2.0
"""Its direction and tilt are the car's, averaged over this distance to take out its rocking."""
SEARCH_M = 4.0
"""A place that moves is looked for this far ahead of where it was and behind, again and again while that is nearer."""


class Route:
    """A route may cross itself, so a place has several coordinates. `follow` gives those that are continuous."""

    def __init__(self, ground_poses: np.ndarray) -> None:
        """From the poses (N, 4, 4) of the ground beneath the car."""
        self.recorded_along = distances_along(ground_poses[:, :3, 3]) + 1e-6 * np.arange(len(ground_poses))
        """(N,) of those poses."""
        self.length = float(self.recorded_along[-1])
        self.along = np.arange(-BEYOND_M, self.length + BEYOND_M, STEP_M)
        inside = self.along.clip(0, self.length)

        def axis(column: int) -> np.ndarray:
            raw = interpolate(inside, self.recorded_along, ground_poses[:, :3, column])
            smooth = gaussian_filter1d(raw, SMOOTHING_M / STEP_M, 0)
            return smooth / np.linalg.norm(smooth, axis=1, keepdims=True)

        self._ahead = axis(0)
        self._up = axis(2)
        self._left = np.cross(self._up, self._ahead)
        beyond = (self.along - inside)[:, None] * self._ahead
        self._points = interpolate(inside, self.recorded_along, ground_poses[:, :3, 3]) + beyond
        self._recorded = np.flatnonzero(np.abs(self.along - inside) < STEP_M)
        self._tree = KDTree(self._points[self._recorded, :2])

    def coordinates(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along and left of points (N, 2 or 3), each by the part of the recorded path that is nearest to it."""
        starts = self._recorded[self._tree.query(points[:, :2])[1]]
        return self._search(points, starts, in_sequence=False)

    def follow(self, points: np.ndarray, along: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The same for the places of something that moves, and was at `along`. They never leap to another part."""
        if along is None:
            along = self.coordinates(points[:1])[0][0]
        start = min(max(round((along + BEYOND_M) / STEP_M), 0), len(self.along) - 1)
        return self._search(points, np.array([start]), in_sequence=True)

    def points(self, along: np.ndarray, left: np.ndarray | float = 0.0) -> np.ndarray:
        """(N, 3) in the plane that the car drove on."""
        points = _sample(self._points, along, True)
        if isinstance(left, float) and left == 0:
            return points
        return points + np.reshape(left, (-1, 1)) * _sample(self._left, along, False)

    def directions(self, along: np.ndarray) -> np.ndarray:
        """(N, 3) unit vectors along it."""
        return _sample(self._ahead, along, False)

    def headings(self, along: np.ndarray) -> np.ndarray:
        directions = self.directions(along)
        return np.arctan2(directions[:, 1], directions[:, 0])

    def normals(self, along: np.ndarray) -> np.ndarray:
        """(N, 3) unit vectors up from the road."""
        return _sample(self._up, along, False)

    def _search(self, points: np.ndarray, starts: np.ndarray, in_sequence: bool) -> tuple[np.ndarray, np.ndarray]:
        places = np.ascontiguousarray(points[:, :2], np.float64)
        return _coordinates(self._points, self._ahead, self._left, places, starts, in_sequence)


@compiled()
def _sample(table: np.ndarray, along: np.ndarray, extrapolates: bool) -> np.ndarray:
    result = np.empty((len(along), 3))
    for n in range(len(along)):
        place = (along[n] + BEYOND_M) / STEP_M
        before = int(min(max(place, 0.0), len(table) - 2.0)) if place == place else 0
        share = place - before if extrapolates else min(max(place - before, 0.0), 1.0)
        for axis in range(3):
            result[n, axis] = table[before, axis] + share * (table[before + 1, axis] - table[before, axis])
    return result


@compiled()
def _coordinates(
    points: np.ndarray, ahead: np.ndarray, left: np.ndarray, places: np.ndarray, starts: np.ndarray, in_sequence: bool
) -> tuple[np.ndarray, np.ndarray]:
    alongs = np.empty(len(places))
    lefts = np.empty(len(places))
    i = 0
    for n in range(len(places)):
        start = i if in_sequence and n else starts[n]
        i = _nearest(points, places[n, 0], places[n, 1], start)
        dx = places[n, 0] - points[i, 0]
        dy = places[n, 1] - points[i, 1]
        determinant = ahead[i, 0] * left[i, 1] - ahead[i, 1] * left[i, 0]
        alongs[n] = i * STEP_M - BEYOND_M + (dx * left[i, 1] - dy * left[i, 0]) / determinant
        lefts[n] = (dy * ahead[i, 0] - dx * ahead[i, 1]) / determinant
    return alongs, lefts


@compiled()
def _nearest(points: np.ndarray, x: float, y: float, start: int) -> int:
    reach = int(SEARCH_M / STEP_M)
    while True:
        best = start
        least = (points[start, 0] - x) ** 2 + (points[start, 1] - y) ** 2
        for i in range(max(start - reach, 0), min(start + reach + 1, len(points))):
            squared = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2
            if squared < least:
                best = i
                least = squared
        if best == start:
            return best
        start = best
