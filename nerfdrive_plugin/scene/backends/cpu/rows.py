"""Work on single rows of the table of Gaussians: finding those in view, and Adam on those alone."""

import numpy as np
from numba import prange

from nerfdrive_plugin.scene.backends.cpu import lanes
from nerfdrive_plugin.scene.backends.cpu.lanes import WIDTH, inner, load, store, where
from nerfdrive_plugin.scene.formulas import BETAS, LOG_SCALE, NEAR, QUATERNION

_FIRST, _SECOND = BETAS


@inner
def _outside(sides: np.ndarray, x: float, y: float, z: float) -> float:
    """How far a point lies beyond the furthest side of the frustum."""
    furthest = np.float32(-1e30)
    for side in range(4):
        furthest = max(furthest, sides[side, 0] * x + sides[side, 1] * y + sides[side, 2] * z + sides[side, 3])
    return furthest  # type: ignore[return-value]


@lanes.parallel_kernel
def find_visible(
    table: np.ndarray, reach: np.ndarray, runs: np.ndarray, frustums: np.ndarray, extra_reach: float, seen: np.ndarray
) -> np.ndarray:
    """The visible rows of the runs (first row, end, group). Each run has a line of `seen` to collect its own in."""
    counts = np.zeros(len(runs), np.int64)
    for run in prange(len(runs)):
        planes = frustums[runs[run, 2]]
        count = 0
        for i in range(runs[run, 0], runs[run, 1]):
            x = table[i, 0]
            y = table[i, 1]
            z = table[i, 2]
            depth = planes[4, 0] * x + planes[4, 1] * y + planes[4, 2] * z + planes[4, 3]
            if NEAR < depth < reach[i] + extra_reach:
                outside = _outside(planes, x, y, z)
                log_scale = max(table[i, LOG_SCALE], table[i, LOG_SCALE + 1], table[i, LOG_SCALE + 2])
                if outside < 0 or outside < 3 * np.exp(log_scale):
                    seen[run, count] = i
                    count += 1
        counts[run] = count
    flat = seen.reshape(-1)
    total = 0
    for run in range(len(runs)):
        for j in range(counts[run]):
            flat[total + j] = seen[run, j]
        total += counts[run]
    return flat[:total]


@lanes.parallel_kernel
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
            lanes.prefetch(table, ahead * width + column)
            lanes.prefetch(moments, 2 * ahead * width + column)
            lanes.prefetch(moments, (2 * ahead + 1) * width + column)
        kind = on_road[i] * width
        correction = corrections[min(visits[i], len(corrections) - 1)]
        visits[i] += 1
        for done in range(0, width, WIDTH):
            start = min(done, width - WIDTH)  # The last piece overlaps the one before.
            column = lanes.lane_numbers() + start
            at = 2 * i * width + start
            gradient = load(gradients, np.int64(j) * width + start)
            fresh = column > done - 0.5
            first = load(moments, at)
            second = load(moments, at + width)
            first = where(fresh, _FIRST * first + (1 - _FIRST) * gradient, first)
            second = where(fresh, _SECOND * second + (1 - _SECOND) * gradient * gradient + 1e-32, second)
            first = where(lanes.absolute(first) < 1e-30, 0.0, first)  # Denormal numbers are slow.
            rate = load(rates, kind + start) * where(column < LOG_SCALE, size[i], 1.0)
            change = rate * correction * first / lanes.sqrt(second) + load(opacity_decay, kind + start)
            store(moments, at, first)
            store(moments, at + width, second)
            store(table, i * width + start, load(table, i * width + start) - where(fresh, change, 0.0))
        largest = np.log(size[i])
        for column in range(LOG_SCALE, QUATERNION):
            table[i, column] = min(table[i, column], largest)
