"""Alpha compositing, and its gradient. `reference.rasterise` is the twin.

Threads take tiles as they come free. Each block of a tile then blends its own list of splats, with its sixteen pixels
held in registers. A picture is (planes, height, width), with sides that are whole blocks.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from nerfdrive_plugin.scene.backends.cpu import shuffles, simd
from nerfdrive_plugin.scene.backends.cpu.raster.binning import TILE_HEIGHT, TILE_WIDTH, sort_by_depth, tiles_of
from nerfdrive_plugin.scene.backends.cpu.raster.blocks import ROUND, list_block, mark_blocks
from nerfdrive_plugin.scene.backends.cpu.raster.splats import (
    BLOCK,
    DEPTH,
    P_0,
    P_X,
    P_Y,
    R_0,
    R_Y,
    RGB,
    SPLAT,
    alpha_from_level,
    depth_at,
    level_at,
    whitened,
)
from nerfdrive_plugin.scene.backends.cpu.simd import WIDTH, Simd, inner, load, one, spread, store, unsigned, where

DEPTH_PLANE = 3
ALPHA_PLANE = 4
FRONT_PLANE = 5
"""They follow red, green and blue. The last is int32: the median splat's row, or -1."""
PLANES = 6
_NO_LIGHT = 1e-15
"""A transmittance stops falling here, short of the denormal numbers, which are slow."""


class Tiles(NamedTuple):
    """What compositing takes, and what it leaves for the backward pass."""

    splats: np.ndarray
    """The last is `NO_SPLAT`."""
    indices: np.ndarray
    """Each other one's row of the table."""
    starts: np.ndarray
    counts: np.ndarray
    queue: np.ndarray
    """The tiles, fullest first."""
    order: np.ndarray
    """Each pair's splat. Within a tile they are sorted, nearest first, and followed by the last splat."""
    marks: np.ndarray
    """See `mark_blocks`."""
    blended: np.ndarray
    """(rows, columns) how many splats each block has blended."""
    width: int
    height: int


class Options(NamedTuple):
    median: bool
    surface_band: float
    """Both as in `Placement`."""
    min_level: float
    """A splat reaches the blocks in which its level is over this."""
    dark: float
    """A block is done once no pixel has more light."""


@inner
def _corner(tiles: Tiles, tile: int) -> tuple[int, int]:
    row, column = divmod(tile, -(-tiles.width // TILE_WIDTH))
    return column * TILE_WIDTH, row * TILE_HEIGHT


@inner
def _pixels(tiles: Tiles, left: int, top: int) -> Simd:
    """The centres of a block's pixels, and their transmittance, of which those outside the picture have none."""
    down = simd.floor(simd.lane_numbers() * (1 / BLOCK))
    x = simd.lane_numbers() - BLOCK * down + (left + 0.5)
    y = down + (top + 0.5)
    return x, y, where((x < tiles.width) & (y < tiles.height), 1.0, 0.0)


@inner
def _splat_at(order: np.ndarray, listed: np.ndarray, n: int) -> int:
    """The flat index of the values of a list's n-th splat."""
    return np.int64(order[listed[unsigned(n)]]) * SPLAT  # type: ignore[return-value]


@inner
def _alphas(splats: np.ndarray, order: np.ndarray, listed: np.ndarray, first: int, x: Simd, y: Simd) -> Simd:
    """Of a round of splats. Each is a long chain of operations, so the processor needs several to work on."""
    a = level_at(splats, _splat_at(order, listed, first), x, y)
    b = level_at(splats, _splat_at(order, listed, first + 1), x, y)
    c = level_at(splats, _splat_at(order, listed, first + 2), x, y)
    d = level_at(splats, _splat_at(order, listed, first + 3), x, y)
    return alpha_from_level(a), alpha_from_level(b), alpha_from_level(c), alpha_from_level(d)


@inner
def _blend(
    splats: np.ndarray, order: np.ndarray, listed: np.ndarray, count: int, pixels: Simd, median: bool, dark: float
) -> Simd:
    """Red, green, blue, depth and alpha; with `median`, how many splats left over half the light; and how many it
    took until no pixel had more light than `dark`."""
    x, y, transmittance = pixels
    red = green = blue = depth = passed = spread(0.0)
    done = 0
    while done < count:
        for n, alpha in enumerate(_alphas(splats, order, listed, done, x, y)):
            at = _splat_at(order, listed, done + n)
            weight = alpha * transmittance
            transmittance -= weight
            red += weight * one(splats, at + RGB)
            green += weight * one(splats, at + RGB + 1)
            blue += weight * one(splats, at + RGB + 2)
            depth += weight * depth_at(splats, at, *whitened(splats, at, x, y))
            if median:
                passed += where(transmittance > 0.5, 1.0, 0.0)
        transmittance = simd.at_least(transmittance, _NO_LIGHT)
        done = min(done + ROUND, count)
        if not simd.any_of(transmittance > dark):
            break
    return (red, green, blue, depth, 1.0 - transmittance), passed, done


@inner
def _median_splats(
    tiles: Tiles, order: np.ndarray, listed: np.ndarray, count: int, pixels: Simd, passed: Simd, front: np.ndarray
) -> Simd:
    """Fills the int32 `front` (16,) with the row of the splat after those that are `passed`. Returns its depth."""
    places = simd.scratch(1)
    store(places, 0, passed)
    for lane in range(WIDTH):
        front[lane] = order[listed[unsigned(min(int(places[0, lane]), count - 1))]]
    splat = shuffles.gather_columns(tiles.splats, 0, SPLAT, front, 0, WIDTH)
    for lane in range(WIDTH):
        front[lane] = tiles.indices[unsigned(front[lane])] | -np.int64(places[0, lane] >= count)
    x, y, _ = pixels
    p = splat[P_X] * x + (splat[P_Y] * y + splat[P_0])
    r = splat[R_Y] * y + splat[R_0]
    return where(passed < count, splat[DEPTH] + splat[DEPTH + 1] * p + splat[DEPTH + 2] * r, 0.0)


@inner
def _blend_tile(
    tiles: Tiles, tile: int, listed: np.ndarray, front: np.ndarray, image: np.ndarray, options: Options
) -> None:
    left, top = _corner(tiles, tile)
    start = tiles.starts[tile]
    pairs = tiles.counts[tile]
    order = tiles.order[start:]
    _, height, width = image.shape
    for y in range(top, min(top + TILE_HEIGHT, height), BLOCK):
        for x in range(left, min(left + TILE_WIDTH, width), BLOCK):
            count = list_block(tiles.marks, start, pairs, (y - top) // BLOCK, (x - left) // BLOCK, pairs, listed)
            pixels = _pixels(tiles, x, y)
            if options.median:  # Two calls, so that training is compiled without that work.
                planes, passed, done = _blend(tiles.splats, order, listed, count, pixels, True, options.dark)
                if done:
                    median = _median_splats(tiles, order, listed, done, pixels, passed, front)
                    mean = planes[DEPTH_PLANE] / planes[ALPHA_PLANE]
                    depth = where(simd.absolute(mean - median) < options.surface_band * median, mean, median)
                    planes = planes[:DEPTH_PLANE] + (depth, planes[ALPHA_PLANE])
                    shuffles.store_block(image, (FRONT_PLANE * height + y) * width + x, width, load(front, 0))
            else:
                planes, passed, done = _blend(tiles.splats, order, listed, count, pixels, False, options.dark)
            tiles.blended[y // BLOCK, x // BLOCK] = done
            for plane, values in enumerate(planes):
                shuffles.store_block(image, (plane * height + y) * width + x, width, values)


@simd.parallel_kernel
def composite(tiles: Tiles, keys: np.ndarray, image: np.ndarray, options: Options, workers: int) -> None:
    """Fills the `image`, and the order, the marks and the counts of the `tiles`."""
    taken = np.zeros(1, np.int64)
    for _ in prange(workers):
        _composite_some(tiles, keys, image, options, taken)


@simd.kernel
def _composite_some(tiles: Tiles, keys: np.ndarray, image: np.ndarray, options: Options, taken: np.ndarray) -> None:
    fullest = tiles.counts[tiles.queue[0]]
    spare = np.empty(fullest, np.int64)
    cursors = np.empty((3, 256), np.int32)
    listed = np.empty(fullest + ROUND, np.uint32)
    front = np.empty(WIDTH, np.int32)
    while True:
        ticket = simd.take_ticket(taken)
        if ticket >= len(tiles.queue):
            break
        tile = tiles.queue[ticket]
        start = tiles.starts[tile]
        end = start + tiles.counts[tile]
        left, top = _corner(tiles, tile)
        sort_by_depth(keys[start:end], spare, cursors, tiles.order[start:end])
        tiles.order[end] = len(tiles.splats) - 1
        mark_blocks(tiles.splats, tiles.order[start:end], left, top, options.min_level, tiles.marks, start)
        _blend_tile(tiles, tile, listed, front, image, options)


@inner
def _weigh(
    splats: np.ndarray, order: np.ndarray, listed: np.ndarray, count: int, pixels: Simd, trace: np.ndarray
) -> None:
    """Front to back again, leaving each splat's alpha and weight in the `trace`."""
    x, y, transmittance = pixels
    for first in range(0, count, ROUND):
        for n, alpha in enumerate(_alphas(splats, order, listed, first, x, y)):
            weight = alpha * transmittance
            transmittance -= weight
            store(trace, 2 * (first + n) * WIDTH, alpha)
            store(trace, (2 * (first + n) + 1) * WIDTH, weight)
        transmittance = simd.at_least(transmittance, _NO_LIGHT)


@inner
def _differentiate(
    splats: np.ndarray,
    order: np.ndarray,
    listed: np.ndarray,
    count: int,
    pixels: Simd,
    trace: np.ndarray,
    d_pixels: Simd,
    pair_of: np.ndarray,
    d_pairs: np.ndarray,
) -> None:
    """Back to front. With s a pixel's gradient times a splat's values, and S the same of all that shows behind it:

    dL / d ln(alpha) = weight (s - S).
    """
    x, y, _ = pixels
    d_red, d_green, d_blue, d_depth, d_alpha = d_pixels
    behind = 0.0 - d_alpha  # Alpha is one minus the light that passes all.
    for n in range(count - 1, -1, -1):
        place = listed[unsigned(n)]
        at = np.int64(order[place]) * SPLAT
        p, r = whitened(splats, at, x, y)
        weight = load(trace, (2 * n + 1) * WIDTH)
        own = d_red * one(splats, at + RGB) + d_green * one(splats, at + RGB + 1) + d_blue * one(splats, at + RGB + 2)
        gain = own + d_depth * depth_at(splats, at, p, r) - behind
        behind += load(trace, 2 * n * WIDTH) * gain
        d = weight * gain
        d_p = d * p
        d_r = d * r
        by_depth = weight * d_depth
        moments = (d, d_p, d_r, d_p * p, d_p * r, d_r * r)
        values = (weight * d_red, weight * d_green, weight * d_blue, by_depth, by_depth * p, by_depth * r)
        down = d_p * one(splats, at + P_Y) + d_r * one(splats, at + R_Y)
        sums = shuffles.totals(moments + values + (simd.absolute(d_p), simd.absolute(down)))
        pair = np.int64(pair_of[place]) * SPLAT
        store(d_pairs, pair, load(d_pairs, pair) + sums)


@inner
def _clear_pairs(
    tiles: Tiles, tile: int, extents: np.ndarray, first_pair: np.ndarray, pair_of: np.ndarray, d_pairs: np.ndarray
) -> None:
    """Finds the row of `d_pairs` for each of a tile's splats, and sets it to zero."""
    left, top = _corner(tiles, tile)
    start = tiles.starts[tile]
    for place in range(tiles.counts[tile]):
        splat = tiles.order[unsigned(start + place)]
        simd.prefetch(tiles.splats, splat * SPLAT)
        first_column, columns, first_row, _ = tiles_of(extents, splat)
        pair = (
            first_pair[unsigned(splat)] + (top // TILE_HEIGHT - first_row) * columns + left // TILE_WIDTH - first_column
        )
        pair_of[unsigned(place)] = pair
        store(d_pairs, pair * SPLAT, 0.0)


@inner
def _differentiate_tile(
    tiles: Tiles,
    tile: int,
    d_image: np.ndarray,
    listed: np.ndarray,
    trace: np.ndarray,
    pair_of: np.ndarray,
    d_pairs: np.ndarray,
) -> None:
    left, top = _corner(tiles, tile)
    start = tiles.starts[tile]
    order = tiles.order[start:]
    _, height, width = d_image.shape
    plane = height * width
    for y in range(top, min(top + TILE_HEIGHT, height), BLOCK):
        for x in range(left, min(left + TILE_WIDTH, width), BLOCK):
            count = tiles.blended[y // BLOCK, x // BLOCK]
            list_block(tiles.marks, start, tiles.counts[tile], (y - top) // BLOCK, (x - left) // BLOCK, count, listed)
            pixels = _pixels(tiles, x, y)
            at = y * width + x
            d_pixels = (
                shuffles.load_block(d_image, at, width),
                shuffles.load_block(d_image, at + plane, width),
                shuffles.load_block(d_image, at + 2 * plane, width),
                shuffles.load_block(d_image, at + DEPTH_PLANE * plane, width),
                shuffles.load_block(d_image, at + ALPHA_PLANE * plane, width),
            )
            _weigh(tiles.splats, order, listed, count, pixels, trace)
            _differentiate(tiles.splats, order, listed, count, pixels, trace, d_pixels, pair_of, d_pairs)


@simd.parallel_kernel
def composite_backward(
    tiles: Tiles, d_image: np.ndarray, extents: np.ndarray, first_pair: np.ndarray, d_pairs: np.ndarray, workers: int
) -> None:
    """Every pair has a row of `d_pairs` to itself, so threads cannot change the result."""
    taken = np.zeros(1, np.int64)
    for _ in prange(workers):
        _differentiate_some(tiles, d_image, extents, first_pair, d_pairs, taken)


@simd.kernel
def _differentiate_some(
    tiles: Tiles,
    d_image: np.ndarray,
    extents: np.ndarray,
    first_pair: np.ndarray,
    d_pairs: np.ndarray,
    taken: np.ndarray,
) -> None:
    fullest = tiles.counts[tiles.queue[0]]
    listed = np.empty(fullest + ROUND, np.uint32)
    pair_of = np.empty(fullest, np.int32)
    trace = simd.aligned(2 * (tiles.blended.max() + ROUND))
    while True:
        ticket = simd.take_ticket(taken)
        if ticket >= len(tiles.queue):
            break
        _clear_pairs(tiles, tiles.queue[ticket], extents, first_pair, pair_of, d_pairs)
        _differentiate_tile(tiles, tiles.queue[ticket], d_image, listed, trace, pair_of, d_pairs)
