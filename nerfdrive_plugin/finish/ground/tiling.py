"""Image operations on a raster that is kept only near the road."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import cv2
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.footprints import in_frame_of
from nerfdrive_plugin.road.grid import Grid

TILE_M = 16.0
"""The side of a tile, and so the furthest that a filter can reach."""
STEPS = np.array([step for step in product((-1, 0, 1), repeat=2) if any(step)])
"""From a cell to its eight neighbours."""
BLUR_REACH_SIGMAS = 3.0
"""A Gaussian's weight is a hundredth of its peak there."""


@dataclass(frozen=True, eq=False)
class Tiling:
    """The cells of a `Grid`. A raster on it is a flat array with a value for each cell, in the order of its values."""

    tiles: np.ndarray
    """(T, 2) whole numbers, sorted by x and then by y."""
    cell: float
    """Metres. A whole number of cells fills a tile."""

    @staticmethod
    def around(points: np.ndarray, reach: float, cell: float) -> "Tiling":
        """Holds every place within `reach` metres of the points (N, 2 or 3)."""
        count = int(reach // TILE_M) + 1
        steps = np.array(list(product(range(-count, count + 1), repeat=2)))
        own = np.unique(np.floor(points[:, :2] / TILE_M).astype(np.int64), axis=0)
        tiles = np.unique((own[:, None] + steps).reshape(-1, 2), axis=0)
        distances, _ = KDTree(points[:, :2]).query((tiles + 0.5) * TILE_M)
        return Tiling(tiles[distances < reach + TILE_M / np.sqrt(2)], cell)

    @property
    def side(self) -> int:
        return round(TILE_M / self.cell)

    @property
    def size(self) -> int:
        return len(self.tiles) * self.side**2

    @cached_property
    def centres(self) -> np.ndarray:
        """(size, 2) metres."""
        return self.grid(np.zeros(self.size)).centres().reshape(-1, 2)

    def grid(self, raster: np.ndarray) -> Grid:
        return Grid(self.cell, self.tiles, raster.astype(np.float32).reshape(-1, self.side, self.side))

    def cells_of(self, points: np.ndarray) -> np.ndarray:
        """(...) the cell of each point (..., 2 or 3), or -1."""
        tile_x, x = np.divmod(np.floor(points[..., 0] / self.cell).astype(np.int64), self.side)
        tile_y, y = np.divmod(np.floor(points[..., 1] / self.cell).astype(np.int64), self.side)
        tiles = self._places_of(tile_x, tile_y)
        return np.where(tiles >= 0, (tiles * self.side + x) * self.side + y, -1)

    def look_up(self, raster: np.ndarray, points: np.ndarray, outside: float) -> np.ndarray:
        """The value of each point's cell."""
        cells = self.cells_of(points)
        return np.where(cells >= 0, raster[cells], outside)

    def sums(self, cells: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """A raster of the values that fall in each cell, or of their number."""
        return np.bincount(cells + 1, values, minlength=self.size + 1)[1:].astype(np.float32)

    def quantiles(self, cells: np.ndarray, values: np.ndarray, share: float) -> np.ndarray:
        """A raster of that quantile of each cell's values. NaN where it has none."""
        result = np.full(self.size, np.nan, np.float32)
        values = values[cells >= 0].astype(np.float64)
        cells = cells[cells >= 0]
        if len(cells):
            # One key that orders by cell and then by value sorts several times as fast as two keys do.
            order = np.argsort(cells + (values - values.min()) / (np.ptp(values) + 1))
            counts = np.bincount(cells)
            filled = np.flatnonzero(counts)
            firsts = counts.cumsum()[filled] - counts[filled]
            result[filled] = values[order[firsts + (share * counts[filled]).astype(int)]]
        return result

    def cells_within(self, footprint: np.ndarray, margin: float) -> np.ndarray:
        """Those whose centres lie in a footprint (5,) that has grown by `margin` metres."""
        half = footprint[3:] / 2 + margin
        count = int(min(np.hypot(*half), TILE_M) / self.cell) + 1
        window = np.mgrid[-count : count + 1, -count : count + 1].reshape(2, -1).T
        centres = (np.floor(footprint[:2] / self.cell) + window + 0.5) * self.cell
        ahead, left = np.abs(in_frame_of(footprint, centres)).T
        cells = self.cells_of(centres[(ahead < half[0]) & (left < half[1])])
        return cells[cells >= 0]

    def covered(self, footprints: np.ndarray, margin: float) -> np.ndarray:
        """A mask of the cells within any of the footprints (N, 5)."""
        mask = np.zeros(self.size, bool)
        for footprint in footprints:
            mask[self.cells_within(footprint, margin)] = True
        return mask

    def filtered(
        self, raster: np.ndarray, function: Callable[[np.ndarray], np.ndarray], reach: float, outside: float = 0
    ) -> np.ndarray:
        """Applies a filter of images, whose rows are x, that looks no further than `reach` metres."""
        halo = int(np.ceil(reach / self.cell))
        padded = self._padded(raster, halo, outside)
        result = function(padded.reshape(-1, padded.shape[2])).reshape(padded.shape)
        return result[:, halo:-halo, halo:-halo].ravel()

    def blurred(self, raster: np.ndarray, sigma: float) -> np.ndarray:
        """By a Gaussian of `sigma` metres."""
        reach = BLUR_REACH_SIGMAS * sigma
        size = 2 * int(np.ceil(reach / self.cell)) + 1
        return self.filtered(
            raster.astype(np.float32), lambda image: cv2.GaussianBlur(image, (size, size), sigma / self.cell), reach
        )

    def averaged(self, raster: np.ndarray, sigma: float, min_share: float = 0.0) -> np.ndarray:
        """The Gaussian mean of the values that are not NaN. NaN unless more than `min_share` nearby are known."""
        is_known = ~np.isnan(raster)
        shares = self.blurred(is_known, sigma)
        sums = self.blurred(np.where(is_known, raster, 0), sigma)
        return np.divide(sums, shares, out=np.full_like(sums, np.nan), where=shares > min_share)

    def distances_to(self, mask: np.ndarray, limit: float) -> np.ndarray:
        """Metres from each cell to the nearest one of the mask, up to `limit`."""

        def transform(image: np.ndarray) -> np.ndarray:
            return cv2.distanceTransform(image, cv2.DIST_L2, cv2.DIST_MASK_5)

        in_cells = self.filtered((~mask).astype(np.uint8), transform, reach=limit, outside=1)
        return np.minimum(in_cells * self.cell, limit)

    def ranges_from(self, points: np.ndarray) -> np.ndarray:
        """Roughly, the metres from each cell to the nearest point (N, 2). A few cells in each tile give the others."""
        few = Tiling(self.tiles, cell=TILE_M / 4)
        ranges, _ = KDTree(points).query(few.centres)
        return few.grid(ranges).at(self.centres)

    def dilated(self, mask: np.ndarray, radius: float) -> np.ndarray:
        return self.distances_to(mask, limit=radius + self.cell) <= radius

    def rim(self, width: float) -> np.ndarray:
        """A mask of the cells within `width` metres of where the tiles end."""
        square = np.ones((2 * int(width / self.cell) + 1,) * 2, np.uint8)
        return (
            self.filtered(np.zeros(self.size, np.uint8), lambda image: cv2.dilate(image, square), width, outside=1) > 0
        )

    def closed(self, mask: np.ndarray, radius: float) -> np.ndarray:
        """With the gaps filled that a disc of that radius does not fit into."""
        return mask | ~self.dilated(~self.dilated(mask, radius), radius)

    def neighbours(self, cells: np.ndarray) -> np.ndarray:
        """(N, 8) the cells at `STEPS` from each, or -1."""
        tiles, within = np.divmod(cells, self.side**2)
        x, y = np.divmod(within, self.side)
        width = self.side + 2
        places = (tiles * width + x + 1) * width + y + 1
        return self._padded_cells[places[:, None] + STEPS @ [width, 1]]

    def graph(self, mask: np.ndarray) -> csr_array:
        """The metres between neighbouring cells of the mask, which are numbered in their order."""
        cells = np.flatnonzero(mask)
        numbers = np.full(self.size + 1, -1, np.int32)  # The last one answers for cell -1.
        numbers[cells] = np.arange(len(cells))
        others = numbers[self.neighbours(cells)]
        is_linked = others >= 0
        lengths = np.broadcast_to(self.cell * np.linalg.norm(STEPS, axis=1), others.shape)
        starts = np.append(0, is_linked.sum(axis=1).cumsum()).astype(np.int32)
        return csr_array((lengths[is_linked], others[is_linked], starts), shape=(len(cells), len(cells)))

    def without_specks(self, mask: np.ndarray, area: float) -> np.ndarray:
        """Only the connected parts that cover so many square metres."""
        _, parts = connected_components(self.graph(mask), directed=False)
        result = mask.copy()
        result[mask] = np.bincount(parts)[parts] * self.cell**2 >= area
        return result

    @cached_property
    def _padded_cells(self) -> np.ndarray:
        return self._padded(np.arange(self.size, dtype=np.int32), halo=1, outside=-1).ravel()

    @cached_property
    def _keys(self) -> np.ndarray:
        return self.tiles[:, 0] * 2**32 + self.tiles[:, 1]

    def _places_of(self, tile_x: np.ndarray, tile_y: np.ndarray) -> np.ndarray:
        keys = self._keys
        wanted = tile_x * 2**32 + tile_y
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[places] == wanted, places, -1)

    def _padded(self, raster: np.ndarray, halo: int, outside: float) -> np.ndarray:
        """(T, S + 2 halo, S + 2 halo): each tile, with a rim from those around it."""
        side = self.side
        stack = raster.reshape(-1, side, side)
        padded = np.full((len(stack), side + 2 * halo, side + 2 * halo), outside, raster.dtype)
        targets = {-1: slice(0, halo), 0: slice(halo, halo + side), 1: slice(halo + side, None)}
        sources = {-1: slice(side - halo, None), 0: slice(None), 1: slice(0, halo)}
        for x, y in product((-1, 0, 1), repeat=2):
            others = self._places_of(self.tiles[:, 0] + x, self.tiles[:, 1] + y)
            padded[others >= 0, targets[x], targets[y]] = stack[others[others >= 0], sources[x], sources[y]]
        return padded
