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
    order = np.argsort(spacing, kind="stable")
    levels = np.round(2 * np.log2(spacing[order])).astype(int)
    kept = np.empty(0, np.int64)
    for level in np.unique(levels):
        contenders = np.concatenate([kept, order[levels == level]])
        _, first = np.unique(cell_keys(points[contenders], 2.0 ** (level / 2)), return_index=True)
        kept = np.concatenate([kept, contenders[first[first >= len(kept)]]])
    return kept
