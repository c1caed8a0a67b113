"""Every usable training pixel once per epoch, in random order, within a fixed amount of memory."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from nerfdrive_plugin.studio.data.cache import read_cached_mask
from nerfdrive_plugin.studio.data.dataset import Picture

POOL_PIXELS = 2**24


class PixelStream:
    """An endless sequence of pixels, which can be read from any position.

    An epoch shuffles the rows of all pictures and deals them into pools; a pool is read from the cache as uint8 and
    shuffled pixel by pixel. A small drive is one pool.
    """

    def __init__(
        self, pictures: Sequence[Picture], mask_paths: Sequence[Path] | None, pool_pixels: int = POOL_PIXELS
    ) -> None:
        self.pictures = pictures
        self._pool_pixels = pool_pixels
        self._mask_paths = mask_paths or [picture.view.cache.mask_path for picture in pictures]
        self._mask = lru_cache(maxsize=2)(read_cached_mask)
        per_mask = {path: self._mask(path).sum(axis=1) for path in set(self._mask_paths)}
        self._row_counts = np.concatenate([per_mask[path] for path in self._mask_paths])
        self._first_rows = np.cumsum([0] + [picture.view.pinhole.height for picture in pictures])
        self.per_epoch = int(self._row_counts.sum())
        self._loaded: tuple[int, int, int] | None = None

    def read(self, start: int, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """(count, 3) picture, row and column, and (count, 3) uint8 colours."""
        if self._loaded is None or self._loaded[0] != seed or not self._loaded[1] <= start < self._loaded[2]:
            self._load(start, seed)
        assert self._loaded is not None
        chosen = self._order[start - self._loaded[1] :][:count]
        rows = self._rows[np.searchsorted(self._row_ends, chosen, side="right")]
        pictures = np.searchsorted(self._first_rows, rows, side="right") - 1
        indices = np.stack([pictures, rows - self._first_rows[pictures], self._columns[chosen]], axis=1)
        colours = self._colours[chosen]
        if len(chosen) < count:
            more_indices, more_colours = self.read(start + len(chosen), count - len(chosen), seed)
            return np.concatenate([indices, more_indices]), np.concatenate([colours, more_colours])
        return indices, colours

    def _load(self, position: int, seed: int) -> None:
        epoch, within = divmod(position, self.per_epoch)
        rows = np.random.default_rng([seed, epoch]).permutation(len(self._row_counts))
        pools = np.array_split(rows, min(-(-self.per_epoch // self._pool_pixels), len(rows)))
        ends = np.cumsum([self._row_counts[pool].sum() for pool in pools])
        index = int(np.searchsorted(ends, within, side="right"))
        self._rows = np.sort(pools[index])
        self._row_ends = self._row_counts[self._rows].cumsum()

        colours = []
        columns = []
        for i, own in enumerate(np.split(self._rows, np.searchsorted(self._rows, self._first_rows[1:-1]))):
            if len(own := own - self._first_rows[i]):
                usable = np.flatnonzero(self._mask(self._mask_paths[i])[own])
                colours.append(self._read_rows(self.pictures[i], own).reshape(-1, 3).take(usable, axis=0))
                columns.append((usable % self.pictures[i].view.pinhole.width).astype(np.uint16))
        self._colours = np.concatenate(colours)
        self._columns = np.concatenate(columns)
        self._order = np.random.default_rng([seed, epoch, index + 1]).permutation(len(self._columns))
        end = epoch * self.per_epoch + int(ends[index])
        self._loaded = (seed, end - len(self._order), end)

    @staticmethod
    def _read_rows(picture: Picture, rows: np.ndarray) -> np.ndarray:
        """Plain reads: through a memory map, the system would fetch megabytes around every row."""
        result = np.empty((len(rows), 3 * picture.view.pinhole.width), np.uint8)
        with picture.path.open("rb", buffering=0) as file:
            for row, target in zip(rows, result):
                file.seek(len(picture.view.cache.header) + int(row) * len(target))
                file.readinto(target.data)
        return result
