"""Thinning point clouds."""

import numpy as np


def cell_keys(points: np.ndarray, size: float) -> np.ndarray:
    """(N,) one integer for each cube of a grid."""
    x, y, z = (np.floor(points / size).astype(np.int64) & (2**21 - 1)).T
    return (x << 42) | (y << 21) | z


def one_per_cell(points: np.ndarray, size: float) -> np.ndarray:
    """The index of the first point in each cube of a grid."""
    return np.unique(cell_keys(points, size), return_index=True)[1]


def thin(points: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Indices of points that stand about their own `spacing` (N,) apart. Finer points displace coarser ones.

    >>> thin(np.array([[0.1, 0, 0], [0.2, 0, 0], [3.0, 0, 0]]), np.ones(3)).tolist()
    [0, 2]
    """
    from nerfdrive_plugin.geometry.cells import finest_in_free_cells

    points = np.ascontiguousarray(points, np.result_type(points, np.float32))
    levels = np.round(2 * np.log2(spacing)).astype(int)
    spacing = np.ascontiguousarray(spacing, float)
    kept = np.empty(0, np.int64)
    for level in np.unique(levels):
        size = points.dtype.type(2.0 ** (level / 2))
        winners, keys = finest_in_free_cells(points, spacing, kept, np.flatnonzero(levels == level), size)
        kept = np.concatenate([kept, winners[np.argsort(keys)]])
    return kept
