"""Which splats touch which tile, nearest first. A pair is one splat in one tile."""

import numpy as np

from nerfdrive_plugin.scene.backends.cpu.lanes import inner, kernel
from nerfdrive_plugin.scene.backends.cpu.projection import BLOCK, BOUNDS, DEPTH

TILE_BLOCKS = 8
TILE = TILE_BLOCKS * BLOCK
"""Pixels a side. A tile's working values just fit the first-level cache."""


@inner
def tile_range(splats: np.ndarray, i: int) -> tuple[int, int, int, int]:
    """The first and last tile across, then down."""
    across = int(splats[i, BOUNDS])
    down = int(splats[i, BOUNDS + 1])
    return across >> 15, (across & 4095) >> 3, down >> 15, (down & 4095) >> 3


@kernel
def bin_splats(splats: np.ndarray, across: int, down: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tiles' keys (a depth's bits, then a splat's index), where each tile's start, and each splat's first pair."""
    starts = np.zeros(across * down + 1, np.int64)
    first_pair = np.zeros(len(splats) + 1, np.int64)
    pairs = 0
    for i in range(len(splats)):
        if splats[i, BOUNDS] >= 0:
            left, right, top, bottom = tile_range(splats, i)
            for row in range(top, bottom + 1):
                for column in range(left, right + 1):
                    starts[row * across + column + 1] += 1
            pairs += (right - left + 1) * (bottom - top + 1)
        first_pair[i + 1] = pairs
    starts = starts.cumsum()
    keys = np.empty(pairs, np.int64)
    cursors = starts.copy()
    bits = splats.view(np.int32)
    for i in range(len(splats)):
        if first_pair[i + 1] > first_pair[i]:
            left, right, top, bottom = tile_range(splats, i)
            for row in range(top, bottom + 1):
                for tile in range(row * across + left, row * across + right + 1):
                    keys[cursors[tile]] = (np.int64(bits[i, DEPTH]) << 32) | i
                    cursors[tile] += 1
    return keys, starts, first_pair


@inner
def _sort_by_byte(source: np.ndarray, target: np.ndarray, shift: int, counts: np.ndarray) -> None:
    for digit in range(257):
        counts[digit] = 0
    for i in range(len(source)):
        counts[((source[i] >> shift) & 255) + 1] += 1
    for digit in range(256):
        counts[digit + 1] += counts[digit]
    for i in range(len(source)):
        digit = (source[i] >> shift) & 255
        target[np.uint64(counts[digit])] = source[i]
        counts[digit] += 1


@kernel
def sort_by_depth(keys: np.ndarray) -> None:
    """A stable radix sort in place. Positive floats order as their bits do."""
    spare = np.empty_like(keys)
    counts = np.empty(257, np.int32)
    for shift in (32, 48):
        _sort_by_byte(keys, spare, shift, counts)
        _sort_by_byte(spare, keys, shift + 8, counts)


@kernel
def deal_tiles(starts: np.ndarray, workers: int) -> np.ndarray:
    """Each tile's worker: the fullest tiles first, each to whoever has least to do."""
    work = np.diff(starts) + 100
    loads = np.zeros(workers, np.int64)
    worker_of = np.empty(len(work), np.int64)
    for tile in np.argsort(-work):
        worker_of[tile] = loads.argmin()
        loads[worker_of[tile]] += work[tile]
    return worker_of
