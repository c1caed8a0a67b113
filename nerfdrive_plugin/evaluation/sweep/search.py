"""Which points of the unit cube to try next, and where the verdict is likely to change. It knows nothing of driving."""

import warnings

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.stats import qmc

CANDIDATES = 4096
OVERHANG = 0.04
"""Candidates are drawn so far beyond the cube and put back on its faces, where a boundary begins and ends."""
FIRST_POINTS_PER_RANGE = 2
EXPLORING_EVERY = 8
"""Each so many points, one goes where nothing has been tried: there may be another region of failures."""
FOCUS = 3.0
"""How strongly the others keep to where the verdict is in doubt."""
BISECTIONS = 12
BOUNDARY_POINTS = 300
SAME_POINT = 0.002
"""Of the cube's side. Bisections towards one point end nearer to each other than this."""


class Estimate:
    """A smooth function through -1 at each failure and 1 at each pass. The boundary is where it is 0."""

    def __init__(self, points: np.ndarray, passed: np.ndarray) -> None:
        self.points = points
        self.passed = passed
        self.has_a_boundary = bool(passed.any() and not passed.all())
        if self.has_a_boundary:
            self._function = RBFInterpolator(points, np.where(passed, 1.0, -1.0), kernel="linear", smoothing=1e-9)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.has_a_boundary:
            return self._function(points)
        return np.full(len(points), 1.0 if self.passed.all() else -1.0)

    def boundary(self) -> np.ndarray:
        """Points (N, D) on it."""
        if not self.has_a_boundary:
            return np.empty((0, self.points.shape[1]))
        places = np.vstack([self.points, _candidates(self.points.shape[1], 0)])
        passes = self(places) > 0
        good = places[passes]
        bad = places[~passes]
        distances = cdist(bad, good)
        nearest = np.argsort(distances.min(axis=1))[:BOUNDARY_POINTS]
        good = good[distances.argmin(axis=1)[nearest]]
        bad = bad[nearest]
        for _ in range(BISECTIONS):
            middle = (good + bad) / 2
            passes = self(middle)[:, None] > 0
            good = np.where(passes, middle, good)
            bad = np.where(passes, bad, middle)
        found = np.unique((good + bad) / 2, axis=0)
        repeats_an_earlier = np.tril(cdist(found, found) < SAME_POINT, -1).any(axis=1)
        return found[~repeats_an_earlier]


def next_points(tried: np.ndarray, verdicts: list[bool | None], count: int) -> np.ndarray:
    """(count, D), the same for the same history. A verdict of None tells nothing, and is not tried again."""
    dimensions = tried.shape[1]
    if len(tried) < FIRST_POINTS_PER_RANGE * dimensions:
        return _sobol(dimensions, len(tried) + count, seed=0)[len(tried) :]
    candidates = _candidates(dimensions, len(tried))
    is_judged = np.array([verdict is not None for verdict in verdicts])
    estimate = Estimate(tried[is_judged], np.array([verdict for verdict in verdicts if verdict is not None], bool))
    distances = cdist(candidates, tried)
    doubt = np.clip(1 - np.abs(estimate(candidates)), 0, 1) ** FOCUS * is_judged[distances.argmin(axis=1)]
    room = distances.min(axis=1)
    chosen = []
    for number in range(len(tried), len(tried) + count):
        explores = not doubt.any() or number % EXPLORING_EVERY == 0
        chosen.append(candidates[np.argmax(room if explores else room * doubt)])
        room = np.minimum(room, np.linalg.norm(candidates - chosen[-1], axis=1))
    return np.array(chosen)


def influences(estimate: Estimate) -> np.ndarray:
    """(D,) the share of the points whose verdict changes if that coordinate alone is drawn anew."""
    dimensions = estimate.points.shape[1]
    points, others = np.hsplit(_sobol(2 * dimensions, 1024, seed=0), 2)
    passes = estimate(points) > 0
    redrawn = (np.where(np.arange(dimensions) == axis, others, points) for axis in range(dimensions))
    return np.array([np.mean((estimate(moved) > 0) != passes) for moved in redrawn])


def _candidates(dimensions: int, seed: int) -> np.ndarray:
    return np.clip(_sobol(dimensions, CANDIDATES, seed) * (1 + 2 * OVERHANG) - OVERHANG, 0, 1)


def _sobol(dimensions: int, count: int, seed: int) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # That the count is no power of two.
        return qmc.Sobol(dimensions, seed=seed).random(count)
