"""Curves in the plane that a vehicle can drive along."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

STEP_M = 0.25
RUN_UP_M = 20.0
"""A curve goes straight on for this far past both ends, so that smoothing and steering have settled there."""
CAR_TURNING_RADIUS_M = 5.0
"""That of a small car at full lock."""
LOOKAHEAD_RADII = 0.5
"""How far ahead a vehicle aims, in turning radii. With less, it swings about a line that it has had to leave."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Places and headings by progress, in metres. A vehicle that stands still therefore keeps its heading."""

    progress: np.ndarray
    """(N,) rising."""
    points: np.ndarray
    """(N, 2)."""
    headings: np.ndarray
    """(N,) radians from the x axis, without jumps."""

    def at(self, progress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points (M, 2) and headings (M,)."""
        return interpolate(progress, self.progress, self.points), np.interp(progress, self.progress, self.headings)


def interpolate(wanted: np.ndarray, known: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """`np.interp` for each column of `vectors`."""
    place = np.interp(wanted, known, np.arange(len(known), dtype=np.float64))
    before = place.astype(np.int64)
    after = np.minimum(before + 1, len(known) - 1)
    return vectors[before] + (place - before)[:, None] * (vectors[after] - vectors[before])


def distances_along(points: np.ndarray) -> np.ndarray:
    """(N,) metres from the first point, by way of the others."""
    return np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())


def progress_grid(progress: np.ndarray) -> np.ndarray:
    return np.arange(progress.min() - RUN_UP_M, progress.max() + RUN_UP_M, STEP_M)


def drivable_curve(progress: np.ndarray, points: np.ndarray, turning_radius: float) -> Curve:
    """Follows points (N, 2) on a `progress_grid` as closely as the turning radius allows, by pure pursuit."""
    lookahead = max(LOOKAHEAD_RADII * turning_radius, 2 * STEP_M)
    lead = round(lookahead / STEP_M)
    targets = gaussian_filter1d(points, lead / 4, axis=0, mode="nearest").tolist()
    steps = np.diff(distances_along(np.array(targets))).tolist()

    x, y = targets[0]
    heading = math.atan2(targets[lead][1] - y, targets[lead][0] - x)
    states = [(x, y, heading)]
    target = 0
    for i, step in enumerate(steps):
        target = min(max(target, i + lead), len(targets) - 1)
        while target < len(targets) - 1 and math.dist(targets[target], (x, y)) < 0.9 * lookahead:
            target += 1
        bearing = math.atan2(targets[target][1] - y, targets[target][0] - x) - heading
        curvature = 2 * math.sin(bearing) / max(math.dist(targets[target], (x, y)), STEP_M)
        if math.cos(bearing) < 0 or abs(curvature) > 1 / turning_radius:
            curvature = math.copysign(1 / turning_radius, math.sin(bearing))
        x += step * math.cos(heading + curvature * step / 2)
        y += step * math.sin(heading + curvature * step / 2)
        heading += curvature * step
        states.append((x, y, heading))
    table = np.array(states)
    return Curve(progress, table[:, :2], table[:, 2])


def curve_through(
    progress: np.ndarray, points: np.ndarray, ends: np.ndarray, wanted: np.ndarray, turning_radius: float
) -> Curve:
    """Through `points` at their `progress`, and on along the two unit vectors `ends` as far as is `wanted`."""
    grid = progress_grid(np.append(progress, wanted))
    before = np.minimum(grid - progress[0], 0)[:, None]
    after = np.maximum(grid - progress[-1], 0)[:, None]
    extended = interpolate(grid, progress, points) + before * ends[0] + after * ends[1]
    return drivable_curve(grid, extended, turning_radius)
