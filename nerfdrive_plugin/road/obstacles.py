"""What stands on the ground, sorted so that a footprint finds it quickly."""

import numpy as np

from nerfdrive_plugin.support.jit import compiled

CELL_M = 2.0
MIN_POINTS = 4
"""So many must lie within a footprint. Fewer are leaves or noise."""


class Obstacles:
    """
    >>> wall = Obstacles(np.column_stack([np.full(20, 5.0), np.arange(20) / 10]))
    >>> wall.are_hit_by(np.array([[2.0, 0, 0, 4, 2], [3.1, 0, 0, 4, 2]])).tolist()
    [False, True]
    """

    def __init__(self, points: np.ndarray) -> None:
        cells = np.floor(points / CELL_M).astype(np.int64)
        keys = cells[:, 0] * 2**32 + cells[:, 1]
        order = np.argsort(keys)
        self._keys = keys[order]
        self._points = points[order].astype(np.float64)

    def are_hit_by(self, footprints: np.ndarray) -> np.ndarray:
        """(N,) for footprints (N, 5)."""
        return _count(self._keys, self._points, np.ascontiguousarray(footprints)) >= MIN_POINTS


@compiled()
def _count(keys: np.ndarray, points: np.ndarray, footprints: np.ndarray) -> np.ndarray:
    """The points within each footprint, up to `MIN_POINTS` at least."""
    counts = np.zeros(len(footprints), np.int64)
    for n in range(len(footprints)):
        x, y, heading, length, width = footprints[n]
        cos = np.cos(heading)
        sin = np.sin(heading)
        reach_x = (abs(cos) * length + abs(sin) * width) / 2
        reach_y = (abs(sin) * length + abs(cos) * width) / 2
        for column in range(int(np.floor((x - reach_x) / CELL_M)), int(np.floor((x + reach_x) / CELL_M)) + 1):
            first = np.searchsorted(keys, column * 2**32 + int(np.floor((y - reach_y) / CELL_M)))
            end = np.searchsorted(keys, column * 2**32 + int(np.floor((y + reach_y) / CELL_M)) + 1)
            for i in range(first, end):
                dx = points[i, 0] - x
                dy = points[i, 1] - y
                if abs(dx * cos + dy * sin) < length / 2 and abs(dy * cos - dx * sin) < width / 2:
                    counts[n] += 1
                    if counts[n] >= MIN_POINTS:
                        break
    return counts
