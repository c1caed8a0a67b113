"""Which splats touch which tile, nearest first. A pair is one splat in one tile."""

from typing import NamedTuple

import numpy as np
from numba import prange

from nerfdrive_plugin.scene.backends.cpu import simd
from nerfdrive_plugin.scene.backends.cpu.bits import WORD
from nerfdrive_plugin.scene.backends.cpu.raster.splats import BLOCK
from nerfdrive_plugin.scene.backends.cpu.simd import inner, unsigned
from nerfdrive_plugin.scene.formulas import NEAR

TILE_COLUMNS = 8
TILE_ROWS = 4
"""Of blocks. A row of them is the bits of one byte."""
TILE_WIDTH = TILE_COLUMNS * BLOCK
TILE_HEIGHT = TILE_ROWS * BLOCK
SPAN = 2048
"""A splat's tiles along one axis are stored as this times the first, plus how many they are."""
ACROSS = 0
DOWN = 1
SORTING_DEPTH = 2
"""The rows of `extents`: a splat's tiles each way, and its depth."""
_NEAR_BITS = int(np.float32(NEAR).view(np.int32))
_DIGITS = 3
_LAST_KEY = 256**_DIGITS - 1
_DROPPED_BITS = 3
"""Depths are told apart to a millionth, as far as 13 km."""


class Bins(NamedTuple):
    keys: np.ndarray
    """For each pair: its depth's rank in the upper half, and its splat in the lower."""
    starts: np.ndarray
    """Where each tile's pairs start, which is at a multiple of `WORD`. There is room for at least one more."""
    counts: np.ndarray


@inner
def tiles_of(extents: np.ndarray, splat: int) -> tuple[int, int, int, int]:
    """The first column of tiles and their number, and the same for the rows."""
    across = np.int64(extents[ACROSS, unsigned(splat)])
    down = np.int64(extents[DOWN, unsigned(splat)])
    return across // SPAN, across % SPAN, down // SPAN, down % SPAN  # type: ignore[return-value]


@inner
def _count(extents: np.ndarray, first: int, end: int, counts: np.ndarray) -> None:
    """Marks the corners of each splat's tiles, and sums those up. Unlike loops over its tiles, that needs no branch."""
    for splat in range(first, end):
        left, columns, top, rows = tiles_of(extents, splat)
        counts[unsigned(top), unsigned(left)] += 1
        counts[unsigned(top), unsigned(left + columns)] -= 1
        counts[unsigned(top + rows), unsigned(left)] -= 1
        counts[unsigned(top + rows), unsigned(left + columns)] += 1
    for row in range(len(counts)):
        running = 0
        for column in range(counts.shape[1]):
            running += counts[row, column]
            counts[row, column] = running + (counts[row - 1, column] if row else 0)


@inner
def _scatter(
    extents: np.ndarray, depth_bits: np.ndarray, first: int, end: int, cursors: np.ndarray, keys: np.ndarray
) -> None:
    for splat in range(first, end):
        left, columns, row, rows = tiles_of(extents, splat)
        rank = min((np.int64(depth_bits[unsigned(splat)]) - _NEAR_BITS) >> _DROPPED_BITS, _LAST_KEY)
        column = 0
        for _ in range(columns * rows):  # One loop, since the processor mispredicts the end of each.
            cursor = cursors[unsigned(row), unsigned(left + column)]
            keys[unsigned(cursor)] = (rank << 32) | splat
            cursors[unsigned(row), unsigned(left + column)] = cursor + 1
            wraps = column + 1 == columns
            row += wraps
            column = (column + 1) * (1 - wraps)


@simd.parallel_kernel
def bin_splats(extents: np.ndarray, across: int, down: int, workers: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `Bins`. Within a tile, the pairs are in the order of their splats, however many workers there are."""
    splats = extents.shape[1]
    cursors = np.zeros((workers, down + 1, across + 1), np.int64)
    for worker in prange(workers):
        _count(extents, splats * np.int64(worker) // workers, splats * np.int64(worker + 1) // workers, cursors[worker])
    starts = np.zeros(across * down + 1, np.int64)
    counts = np.zeros(across * down, np.int64)
    for tile in range(across * down):
        row, column = divmod(tile, across)
        for part in range(workers):
            own = cursors[part, row, column]
            cursors[part, row, column] = starts[tile] + counts[tile]
            counts[tile] += own
        starts[tile + 1] = starts[tile] + (counts[tile] // WORD + 1) * WORD
    keys = np.empty(starts[-1], np.int64)
    depth_bits = extents[SORTING_DEPTH].view(np.int32)
    for worker in prange(workers):
        first = splats * np.int64(worker) // workers
        _scatter(extents, depth_bits, first, splats * np.int64(worker + 1) // workers, cursors[worker], keys)
    return keys, starts, counts


@simd.kernel
def first_pairs(extents: np.ndarray) -> np.ndarray:
    """With the pairs numbered splat by splat: where each splat's start."""
    first_pair = np.zeros(extents.shape[1] + 1, np.int32)
    for splat in range(extents.shape[1]):
        _, columns, _, rows = tiles_of(extents, splat)
        first_pair[unsigned(splat + 1)] = first_pair[unsigned(splat)] + columns * rows
    return first_pair


@inner
def _digit(key: int, place: int) -> int:
    return unsigned((key >> (32 + 8 * place)) & 255)  # type: ignore[return-value]


@inner
def _sort_by_digit(source: np.ndarray, target: np.ndarray, count: int, place: int, cursors: np.ndarray) -> None:
    for i in range(count):
        key = source[unsigned(i)]
        cursor = cursors[place, _digit(key, place)]
        target[unsigned(cursor)] = key
        cursors[place, _digit(key, place)] = cursor + 1


@inner
def sort_by_depth(keys: np.ndarray, spare: np.ndarray, cursors: np.ndarray, splats: np.ndarray) -> None:
    """Fills the int32 `splats` with those of the `keys`, nearest first: a stable radix sort. `cursors` is (3, 256)."""
    for place in range(_DIGITS):
        for digit in range(256):
            cursors[place, digit] = 0
    for i in range(len(keys)):
        for place in range(_DIGITS):
            cursors[place, _digit(keys[unsigned(i)], place)] += 1
    for place in range(_DIGITS):
        running = 0
        for digit in range(256):
            running += cursors[place, digit]
            cursors[place, digit] = running - cursors[place, digit]
    _sort_by_digit(keys, spare, len(keys), 0, cursors)
    _sort_by_digit(spare, keys, len(keys), 1, cursors)
    _sort_by_digit(keys, splats, len(keys), 2, cursors)  # An int32 keeps the lower half of a key.
