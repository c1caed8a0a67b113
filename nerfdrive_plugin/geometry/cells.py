"""The kernel of `points.thin`: a hash table of a grid's cubes."""

import numpy as np

from nerfdrive_plugin.support.jit import compiled

_AXIS_BITS = 21
_AXIS_MASK = 2**_AXIS_BITS - 1
_EMPTY = -1
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
"""Fibonacci hashing: 2^64 over the golden ratio."""


@compiled(nogil=True)
def finest_in_free_cells(
    points: np.ndarray, spacing: np.ndarray, kept: np.ndarray, contenders: np.ndarray, size: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each cube that has none of the `kept` points: its contender of the least spacing, and its key."""
    bits = int(np.log2(len(contenders) + 1)) + 2
    keys = np.full(1 << bits, _EMPTY, np.int64)
    winners = np.full(1 << bits, _EMPTY, np.int64)
    for point in contenders:
        key = _key_of(points, point, size)
        slot = _slot_of(key, keys, bits)
        if keys[slot] == _EMPTY or spacing[point] < spacing[winners[slot]]:
            keys[slot] = key
            winners[slot] = point
    for point in kept:
        winners[_slot_of(_key_of(points, point, size), keys, bits)] = _EMPTY
    won = np.flatnonzero(winners != _EMPTY)
    return winners[won], keys[won]


@compiled(inline="always")
def _key_of(points: np.ndarray, point: int, size: float) -> int:
    """As `points.cell_keys`."""
    key = 0
    for axis in range(3):
        cell = int(np.floor(points[point, axis] / size))
        key = (key << _AXIS_BITS) | (cell & _AXIS_MASK)
    return key


@compiled(inline="always")
def _slot_of(key: int, keys: np.ndarray, bits: int) -> int:
    """Where the key is, or else would go."""
    slot = np.int64(np.uint64(key) * _SCRAMBLE >> np.uint64(64 - bits))
    while keys[slot] != _EMPTY and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    return slot  # type: ignore[return-value]
