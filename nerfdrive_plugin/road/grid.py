"""A raster of the plane that is kept only near the road, so that it grows no faster than the road does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nerfdrive_plugin.support.jit import compiled


@dataclass(frozen=True, eq=False)
class Grid:
    """Square tiles of square cells. Cell (i, j) of tile (a, b) has its centre at (a S + i + 0.5, b S + j + 0.5) cells.

    >>> grid = Grid(0.5, np.array([[0, 0]]), np.array([[[0, 0], [1, 1]]], np.float32))
    >>> grid.at(np.array([[0.5, 0.5], [9.0, 0.5]])).tolist()
    [0.5, nan]
    """

    cell: float
    """Metres."""
    tiles: np.ndarray
    """(T, 2) whole numbers."""
    values: np.ndarray
    """(T, S, S) float32, by x and then by y."""

    def at(self, points: np.ndarray) -> np.ndarray:
        """(N,) between the four cells around each point (N, 2 or 3). NaN where there is no tile."""
        keys, order = self._index
        return _sample(keys, order, self.values, self.cell, np.ascontiguousarray(points[:, :2], np.float64))

    def centres(self) -> np.ndarray:
        """(T, S, S, 2) of the cells."""
        side = self.values.shape[1]
        within = np.stack(np.meshgrid(np.arange(side), np.arange(side), indexing="ij"), axis=-1)
        return (self.tiles[:, None, None] * side + within + 0.5) * self.cell

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        keys = self.tiles[:, 0].astype(np.int64) * 2**32 + self.tiles[:, 1]
        order = np.argsort(keys)
        return keys[order], order


@compiled()
def _sample(keys: np.ndarray, order: np.ndarray, values: np.ndarray, cell: float, points: np.ndarray) -> np.ndarray:
    side = values.shape[1]
    result = np.full(len(points), np.nan)
    for n in range(len(points)):
        x = points[n, 0] / cell - 0.5
        y = points[n, 1] / cell - 0.5
        if not (abs(x) < 2**30 and abs(y) < 2**30):
            continue
        total = 0.0
        weights = 0.0
        for i in range(int(np.floor(x)), int(np.floor(x)) + 2):
            for j in range(int(np.floor(y)), int(np.floor(y)) + 2):
                key = i // side * 2**32 + j // side
                place = np.searchsorted(keys, key)
                if place < len(keys) and keys[place] == key:
                    weight = (1 - abs(x - i)) * (1 - abs(y - j))
                    total += weight * values[order[place], i % side, j % side]
                    weights += weight
        if weights > 0:
            result[n] = total / weights
    return result
