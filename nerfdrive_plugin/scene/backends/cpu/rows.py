"""Work on single rows of the table of Gaussians: finding those in view, and Adam on those alone."""

import numpy as np
from numba import prange
from numba.cpython.unsafe.numbers import trailing_zeros

from nerfdrive_plugin.scene.backends.cpu import shuffles, simd
from nerfdrive_plugin.scene.backends.cpu.bits import count_bits
from nerfdrive_plugin.scene.backends.cpu.simd import WIDTH, Simd, at_least, inner, load, store, where
from nerfdrive_plugin.scene.formulas import BETAS, LOG_SCALE, NEAR, QUATERNION, RUN

_FIRST, _SECOND = BETAS


@inner
def _beyond(plane: np.ndarray, x: Simd, y: Simd, z: Simd) -> Simd:
    return plane[0] * x + plane[1] * y + plane[2] * z + plane[3]


@inner
def _visible_bits(table: np.ndarray, reach: Simd, first: int, count: int, planes: np.ndarray) -> int:
    """Of up to sixteen rows: which lie within their reach, and within three deviations of the frustum."""
    columns = shuffles.load_columns(table, first * table.shape[1], table.shape[1], count)
    x, y, z = columns[:LOG_SCALE]
    outside = _beyond(planes[0], x, y, z)
    for side in range(1, 4):
        outside = at_least(outside, _beyond(planes[side], x, y, z))
    depth = _beyond(planes[4], x, y, z)
    log_scale = at_least(at_least(columns[LOG_SCALE], columns[LOG_SCALE + 1]), columns[LOG_SCALE + 2])
    return simd.bits_of((depth > NEAR) & (depth < reach) & (outside < 3.0 * simd.exp(log_scale)))


@simd.parallel_kernel
def find_visible(
    table: np.ndarray, reach: np.ndarray, runs: np.ndarray, frustums: np.ndarray, extra_reach: float
) -> np.ndarray:
    """The visible rows of the runs (first row, end, group)."""
    seen = np.zeros((len(runs), RUN // WIDTH), np.int64)
    ends = np.zeros(len(runs) + 1, np.int64)
    for run in prange(len(runs)):
        start, end, group = runs[run]
        for first in range(start, end, WIDTH):
            count = min(WIDTH, end - first)
            own_reach = simd.load_first(reach, first, count) + extra_reach
            bits = _visible_bits(table, own_reach, first, count, frustums[group]) & ((1 << count) - 1)
            seen[run, (first - start) // WIDTH] = bits
            ends[run + 1] += count_bits(bits)
    ends = ends.cumsum()
    indices = np.empty(ends[-1], np.int64)
    for run in prange(len(runs)):
        at = ends[run]
        for piece in range(RUN // WIDTH):
            bits = seen[run, piece]
            while bits:
                indices[simd.unsigned(at)] = runs[run, 0] + piece * WIDTH + trailing_zeros(bits)
                bits &= bits - 1
                at += 1
    return indices


@simd.parallel_kernel
def adam_step(
    table: np.ndarray,
    moments: np.ndarray,
    visits: np.ndarray,
    indices: np.ndarray,
    gradients: np.ndarray,
    absgrad: np.ndarray,
    on_road: np.ndarray,
    size: np.ndarray,
    rates: np.ndarray,
    opacity_decay: np.ndarray,
    corrections: np.ndarray,
) -> None:
    """`in_torch.adam_step` is the twin."""
    width = table.shape[1]
    for j in prange(len(indices)):
        if absgrad[j] == 0:
            continue
        i = indices[j]
        ahead = indices[min(j + 4, len(indices) - 1)]
        for column in range(0, width, WIDTH):
            simd.prefetch(table, ahead * width + column)
            simd.prefetch(moments, 2 * ahead * width + column)
            simd.prefetch(moments, (2 * ahead + 1) * width + column)
        kind = on_road[i] * width
        correction = corrections[min(visits[i], len(corrections) - 1)]
        visits[i] += 1
        for done in range(0, width, WIDTH):
            start = min(done, width - WIDTH)  # The last piece overlaps the one before.
            column = simd.lane_numbers() + start
            at = 2 * i * width + start
            gradient = load(gradients, np.int64(j) * width + start)
            fresh = column > done - 0.5
            first = load(moments, at)
            second = load(moments, at + width)
            first = where(fresh, _FIRST * first + (1 - _FIRST) * gradient, first)
            second = where(fresh, _SECOND * second + (1 - _SECOND) * gradient * gradient + 1e-32, second)
            first = where(simd.absolute(first) < 1e-30, 0.0, first)  # Denormal numbers are slow.
            rate = load(rates, kind + start) * where(column < LOG_SCALE, size[i], 1.0)
            change = rate * correction * first / simd.sqrt(second) + load(opacity_decay, kind + start)
            store(moments, at, first)
            store(moments, at + width, second)
            store(table, i * width + start, load(table, i * width + start) - where(fresh, change, 0.0))
        largest = np.log(size[i])
        for column in range(LOG_SCALE, QUATERNION):
            table[i, column] = min(table[i, column], largest)
