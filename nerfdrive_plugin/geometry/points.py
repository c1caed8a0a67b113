"""Thinning point clouds."""

import numpy as np


def cell_keys(points: np.ndarray, size: float) -> np.ndarray:
    """(N,) one integer for each cube of a grid."""
    x, y, z = (np.floor(points / size).astype(np.int64) & (2**21 - 1)).T
    return (x << 42) | (y << 21) | z


def thin(points: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Indices of points that stand about their own `spacing` (N,) apart. Finer points displace coarser ones."""
    order = np.argsort(spacing, kind="stable")
    levels = np.round(2 * np.log2(spacing[order])).astype(int)
    kept = np.empty(0, np.int64)
    for level in np.unique(levels):
        contenders = np.concatenate([kept, order[levels == level]])
        _, first = np.unique(cell_keys(points[contenders], 2.0 ** (level / 2)), return_index=True)
        kept = np.concatenate([kept, contenders[first[first >= len(kept)]]])
    return kept
