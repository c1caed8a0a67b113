"""Shapes as signed distance fields: functions from points (N, 3) to metres outside the surface."""

from collections.abc import Callable

import numpy as np

Field = Callable[[np.ndarray], np.ndarray]


def surface_of(field: Field, size: np.ndarray, pitch: float) -> tuple[np.ndarray, np.ndarray]:
    """Points about `pitch` apart on a shape that stands on z = 0 within a box of `size`, and their normals."""
    low = np.array([-size[0] / 2, -size[1] / 2, 0.0]) - 1.3 * pitch
    axes = [np.arange(start, start + side + 3 * pitch, pitch) for start, side in zip(low, size)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    distances = field(grid)
    near = np.abs(distances) < 0.55 * pitch
    points = grid[near]
    normals = normals_of(field, points)
    return points - distances[near, None] * normals, normals


def normals_of(field: Field, points: np.ndarray) -> np.ndarray:
    gradient = np.column_stack([field(points + step) - field(points - step) for step in 0.01 * np.eye(3)])
    gradient[:, 2] += 1e-9  # Where two surfaces are equally near.
    return gradient / np.linalg.norm(gradient, axis=1, keepdims=True)


def rounded_intersection(distances: list[np.ndarray], radius: float) -> np.ndarray:
    """What lies inside all of the shapes, with its edges rounded."""
    grown = np.stack(distances) + radius
    return np.linalg.norm(np.maximum(grown, 0), axis=0) + np.minimum(grown.max(axis=0), 0) - radius


def shading(normals: np.ndarray) -> np.ndarray:
    """(N, 1) the brightness under an overcast sky, which is 1 on an upright face."""
    return 1.0 + 0.3 * normals[:, 2:] + 0.05 * normals[:, :1]
