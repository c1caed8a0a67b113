"""Which of a tile's splats reach each of its blocks.

A splat ends on the circle p^2 + r^2 = R^2, where its level falls to the cut-off. A point of that circle lies at
x = u + (p - slant r) / P_X, which is furthest right at r = -r_wide and furthest left at r_wide.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from nerfdrive_plugin.scene.backends.cpu import shuffles, simd
from nerfdrive_plugin.scene.backends.cpu.bits import WORD, bytes_with_bit, count_bits, store_spans
from nerfdrive_plugin.scene.backends.cpu.raster.binning import TILE_COLUMNS, TILE_ROWS
from nerfdrive_plugin.scene.backends.cpu.raster.splats import BLOCK, OUTLINE, PEAK, R_0, R_Y, SPLAT
from nerfdrive_plugin.scene.backends.cpu.simd import WIDTH, Simd, at_least, at_most, inner, unsigned, where

ROUND = 4
"""Splats are listed and blended so many at a time, without asking whether there are as many. That question would
often be mispredicted."""


@inner
def outline(u: Simd, p_x: Simd, p_y: Simd, r_y: Simd, squared_radius: Simd) -> Simd:
    """A splat's values from `OUTLINE` on: u, 1 / P_X, the slant and r_wide."""
    slant = p_y / r_y
    return u, 1.0 / p_x, slant, slant * simd.sqrt(squared_radius / (1.0 + slant * slant))


@inner
def _block_column(x: Simd, real: Simd) -> Simd:
    """NaN, which is where the ellipse misses a row of blocks, gives 0."""
    return where(real & (x > 0.0), at_most(simd.floor(x * (1 / BLOCK)), TILE_COLUMNS), 0.0)


@inner
def mark_blocks(
    splats: np.ndarray, order: np.ndarray, left: int, top: int, min_level: float, marks: np.ndarray, start: int
) -> None:
    """For a tile's splats in their `order`: in each row of `marks`, from `start` on, a bit for every block reached."""
    count = len(order)
    for first in range(0, -(-count // WORD) * WORD, WIDTH):
        if first >= count:
            for row in range(TILE_ROWS):
                store_spans(marks, row * marks.shape[1] + start + first, simd.spread(0.0), simd.spread(0.0))
            continue
        for coming in range(first + WIDTH, min(first + 2 * WIDTH, count)):
            simd.prefetch(splats, order[unsigned(coming)] * SPLAT)
        splat = shuffles.gather_columns(splats, 0, SPLAT, order, first, count - first)
        u, per_p, slant, r_wide = splat[OUTLINE:]
        squared_radius = splat[PEAK] - min_level
        real = simd.lane_numbers() < count - first
        for row in range(TILE_ROWS):
            r_top = splat[R_Y] * (top + row * BLOCK + 0.5) + splat[R_0]
            r_bottom = r_top + splat[R_Y] * (BLOCK - 1)
            r_left = at_most(at_least(r_wide, r_top), r_bottom)
            r_right = at_most(at_least(0.0 - r_wide, r_top), r_bottom)
            x_left = u - left - (simd.sqrt(squared_radius - r_left * r_left) + slant * r_left) * per_p
            x_right = u - left + (simd.sqrt(squared_radius - r_right * r_right) - slant * r_right) * per_p
            first_column = _block_column(x_left + 0.5, real)
            end_column = _block_column(x_right + (BLOCK - 0.5), real)
            store_spans(marks, row * marks.shape[1] + start + first, first_column, end_column)


@inner
def list_block(
    marks: np.ndarray, start: int, count: int, row: int, column: int, enough: int, listed: np.ndarray
) -> int:
    """Lists which of a tile's `count` pairs reach one block, until there are `enough`. Returns how many are listed.

    The pair after the tile's last fills up the last round, so `listed` needs room for `ROUND` more than there are.
    """
    length = 0
    for first in range(0, count, WORD):
        bits = bytes_with_bit(marks, row * marks.shape[1] + start + first, column)
        at = length
        length += count_bits(bits)
        while True:
            for _ in range(ROUND):
                listed[unsigned(at)] = first + trailing_zeros(bits)
                bits &= bits - 1
                at += 1
            if not bits:
                break
        if length >= enough:
            break
    for spare in range(length, length + ROUND):
        listed[unsigned(spare)] = count
    return length
