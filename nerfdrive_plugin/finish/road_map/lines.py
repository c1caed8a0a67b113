"""Lines in the plane, as points (N, 2) that are about `STEP_M` apart."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nerfdrive_plugin.geometry.curves import distances_along, interpolate

STEP_M = 1.0
"""Between the points of a line. The place of a point in its line is its station."""
SECTION_STATIONS = 4
"""Lanes begin, end and fork only at every so many stations, so that no section is a sliver."""
PARALLEL_COSINE = np.cos(np.radians(25))
"""Lines at a smaller angle run the same way. A change of lane stays well below it, and a turn soon exceeds it."""


def resampled(points: np.ndarray) -> np.ndarray:
    """Evenly, with the same ends."""
    along = distances_along(points)
    count = max(round(along[-1] / STEP_M), 1) + 1
    return interpolate(np.linspace(0, along[-1], count), along, points)


def smoothed(points: np.ndarray, sigma: float) -> np.ndarray:
    """Over `sigma` metres, with the same ends. What the blur takes is blurred and put back, so a bend stays wide."""
    pad = int(8 * sigma / STEP_M)
    padded = np.pad(points, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    once = gaussian_filter1d(padded, sigma / STEP_M, axis=0)
    twice = once + gaussian_filter1d(padded - once, sigma / STEP_M, axis=0)
    return twice[pad:-pad]


def directions_of(points: np.ndarray) -> np.ndarray:
    """(..., N, 2) unit vectors along lines (..., N, 2)."""
    steps = np.gradient(points, axis=-2, edge_order=2 if points.shape[-2] > 2 else 1)
    return steps / np.maximum(np.linalg.norm(steps, axis=-1, keepdims=True), 1e-9)


def curvatures_of(points: np.ndarray) -> np.ndarray:
    """(..., N) radians a metre, positive to the left."""
    directions = directions_of(points)
    turns = dot(np.gradient(directions, axis=-2), to_the_left(directions))
    return turns / np.maximum(np.linalg.norm(np.gradient(points, axis=-2), axis=-1), 1e-9)


def to_the_left(directions: np.ndarray) -> np.ndarray:
    return np.stack([-directions[..., 1], directions[..., 0]], axis=-1)


def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (one * other).sum(axis=-1)


def runs_of(mask: np.ndarray) -> list[slice]:
    """The stretches over which it is true."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(first, end) for first, end in changes.reshape(-1, 2).tolist()]
