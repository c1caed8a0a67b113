"""Alpha compositing of a tile's splats, and its gradient. `reference.rasterise` is the twin.

Both passes go front to back, a splat at a time, over just the 4x4 blocks that it reaches. A tile's working values lie
block by block: nine Lanes for each, of which the first is the transmittance, or zero once the pixel is done.
"""

import numpy as np
from numba import prange
from numba.cpython.unsafe.numbers import trailing_zeros

from nerfdrive_plugin.scene.backends.cpu import lanes
from nerfdrive_plugin.scene.backends.cpu.binning import TILE, TILE_BLOCKS, sort_by_depth, tile_range
from nerfdrive_plugin.scene.backends.cpu.lanes import WIDTH, Lanes, at_least, at_most, inner, load, spread, store, where
from nerfdrive_plugin.scene.backends.cpu.projection import BLOCK, BOUNDS, DEPTH, DEPTH_TILT, LIMIT, SPLAT
from nerfdrive_plugin.scene.formulas import MAX_ALPHA, MIN_ALPHA, MIN_TRANSMITTANCE

PLANES = 5
"""Red, green, blue, depth and alpha."""
_STRIDE = 9 * WIDTH
_TRANSMITTANCE, _VALUES, _DEPTH, _ALPHA, _REST, _X, _Y = (slot * WIDTH for slot in (0, 1, 4, 5, 6, 7, 8))
_INDEX = 2**32 - 1
_PREFETCH_AHEAD = 6
"""So many splats before its turn, a splat is fetched into the cache."""
_BATCH = 48
"""Splats between two looks at which blocks are done."""
_FEW_BLOCKS = 4
"""Blending so many costs less than finding out which of them the splat's ellipse enters."""
_FIRST_COLUMN = 0x0101010101010101
"""The bits of a tile's leftmost blocks."""
_POWER = -0.5 / np.log(2)
"""Takes a squared number of deviations to the power of two by which a splat has faded there."""


@inner
def _slot(x: int, y: int) -> int:
    """Where the pixel (x, y) of a tile has its first working value."""
    return np.uint64(((y >> 2) * TILE_BLOCKS + (x >> 2)) * _STRIDE + (y & 3) * BLOCK + (x & 3))  # type: ignore


@inner
def _corner(splats: np.ndarray, i: int, column: int, row: int) -> Lanes:
    """From a splat's centre to the centre of the tile's first pixel."""
    return spread(np.float32(column * TILE + 0.5) - splats[i, 0]), spread(np.float32(row * TILE + 0.5) - splats[i, 1])


@inner
def _blocks_in_bounds(splats: np.ndarray, i: int, column: int, row: int) -> int:
    """A bit for each block within the splat's bounding box."""
    across = int(splats[i, BOUNDS])
    down = int(splats[i, BOUNDS + 1])
    left = max((across >> 12) - column * TILE_BLOCKS, 0)
    right = min((across & 4095) - column * TILE_BLOCKS, TILE_BLOCKS - 1)
    top = max((down >> 12) - row * TILE_BLOCKS, 0)
    bottom = min((down & 4095) - row * TILE_BLOCKS, TILE_BLOCKS - 1)
    in_a_row = (2 << right) - (1 << left)
    return (in_a_row * (_FIRST_COLUMN >> TILE_BLOCKS * (TILE_BLOCKS - 1 - bottom + top))) << TILE_BLOCKS * top


@inner
def _blocks_reached(splats: np.ndarray, i: int, column: int, row: int) -> int:
    """A bit for each block that the splat's ellipse enters. The nearest point lies on an edge that faces its centre."""
    a = splats[i, 2]
    b = splats[i, 3]
    c = splats[i, 4]
    x, y = _corner(splats, i, column, row)
    down = lanes.floor(lanes.lane_numbers() * (1 / TILE_BLOCKS))
    left = x + BLOCK * (lanes.lane_numbers() - TILE_BLOCKS * down)
    near_x = at_most(at_least(0.0, left), left + (BLOCK - 1))
    bits = 0
    rows = int(splats[i, BOUNDS + 1])
    first_row = max((rows >> 12) - row * TILE_BLOCKS, 0)
    last_row = min((rows & 4095) - row * TILE_BLOCKS, TILE_BLOCKS - 1)
    for quarter in range(first_row >> 1, (last_row >> 1) + 1):
        top = y + BLOCK * (down + 2 * quarter)
        near_y = at_most(at_least(0.0, top), top + (BLOCK - 1))
        best_y = at_most(at_least(-b / c * near_x, top), top + (BLOCK - 1))
        best_x = at_most(at_least(-b / a * near_y, left), left + (BLOCK - 1))
        on_side = near_x * (a * near_x + (b + b) * best_y) + c * best_y * best_y
        on_top = best_x * (a * best_x + (b + b) * near_y) + c * near_y * near_y
        bits |= lanes.bits_of(at_most(on_side, on_top) < splats[i, LIMIT]) << (WIDTH * quarter)
    return bits


@inner
def _blocks_unfinished(state: np.ndarray, before: int, min_transmittance: float) -> int:
    """Of the blocks whose bits are set `before`, those that still have light."""
    bits = 0
    while before:
        block = trailing_zeros(before)
        before &= before - 1
        lit = lanes.bits_of(load(state, block * _STRIDE + _TRANSMITTANCE) > min_transmittance)
        bits |= np.int64(lit != 0) << block  # type: ignore[assignment]
    return bits


@inner
def _blend(opacity: Lanes, power: Lanes, before: Lanes) -> Lanes:
    """A splat's alpha, its weight in the pixel, and the transmittance behind it."""
    alpha = at_most(lanes.scaled_exp2(opacity, power), MAX_ALPHA)
    alpha = where(alpha > MIN_ALPHA, alpha, 0.0)
    behind = before - before * alpha
    going_on = behind > MIN_TRANSMITTANCE
    return alpha, where(going_on, alpha * before, 0.0), where(going_on, behind, 0.0)


@inner
def _blend_forward(
    splats: np.ndarray,
    keys: np.ndarray,
    blocks: np.ndarray,
    column: int,
    row: int,
    state: np.ndarray,
    median: bool,
    min_transmittance: float,
) -> None:
    """Finds each splat's `blocks` a batch ahead of drawing them, which leaves one short, predictable inner loop."""
    unfinished = -1
    for batch in range(0, len(keys), _BATCH):
        unfinished = _blocks_unfinished(state, unfinished, min_transmittance)
        end = min(batch + _BATCH, len(keys))
        for k in range(batch, end):
            lanes.prefetch(splats, (keys[min(k + _BATCH, len(keys) - 1)] & _INDEX) * SPLAT)
            blocks[k] = _blocks_in_bounds(splats, keys[k] & _INDEX, column, row) & unfinished
            if lanes.count_bits(blocks[k]) > _FEW_BLOCKS:
                blocks[k] &= _blocks_reached(splats, keys[k] & _INDEX, column, row)
        for k in range(batch, end):
            i = keys[k] & _INDEX
            left = blocks[k]
            a = spread(splats[i, 2]) * _POWER
            b = spread(splats[i, 3]) * (2 * _POWER)
            c = spread(splats[i, 4]) * _POWER
            opacity, x, y = (spread(splats[i, 5]),) + _corner(splats, i, column, row)
            while left:
                block = trailing_zeros(left)
                left = left & (left - 1)
                at = block * _STRIDE
                dx = x + load(state, at + _X)
                dy = y + load(state, at + _Y)
                before = load(state, at + _TRANSMITTANCE)
                _, weight, behind = _blend(opacity, dx * (a * dx + b * dy) + c * dy * dy, before)
                store(state, at + _TRANSMITTANCE, behind)
                for plane in range(3):
                    value = at + _VALUES + plane * WIDTH
                    store(state, value, load(state, value) + weight * splats[i, 6 + plane])
                store(state, at + _ALPHA, load(state, at + _ALPHA) + weight)
                if not median:
                    depth = splats[i, DEPTH] + splats[i, DEPTH_TILT] * dx + splats[i, DEPTH_TILT + 1] * dy
                    store(state, at + _DEPTH, load(state, at + _DEPTH) + weight * depth)
                else:  # The last splat to find half the light left is the one that stops it.
                    # A sum, since a choice would become a masked store, which AMD's processors do very slowly.
                    stopper = where(behind > 0.5, 0.0, where(before > 0.5, np.float32(i + 1), 0.0))
                    store(state, at + _REST, load(state, at + _REST) + stopper)


@inner
def _median_depths(splats: np.ndarray, column: int, row: int, width: int, height: int, state: np.ndarray) -> None:
    for y in range(height):
        for x in range(width):
            at = np.int64(_slot(x, y))
            if state[at + _TRANSMITTANCE] > 0.5:
                state[at + _REST] = 0
            else:
                i = int(state[at + _REST]) - 1
                dx = column * TILE + x + 0.5 - splats[i, 0]
                dy = row * TILE + y + 0.5 - splats[i, 1]
                state[at + _DEPTH] = splats[i, DEPTH] + splats[i, DEPTH_TILT] * dx + splats[i, DEPTH_TILT + 1] * dy


@inner
def _blend_backward(
    splats: np.ndarray,
    keys: np.ndarray,
    blocks: np.ndarray,
    column: int,
    row: int,
    state: np.ndarray,
    first_pair: np.ndarray,
    d_pairs: np.ndarray,
) -> None:
    """With g a pixel's gradient, s = g . a splat's values and T the transmittance before it:

    dL/dalpha = T s - (g . all behind it) / (1 - alpha).
    """
    for k in range(len(keys)):
        coming = keys[min(k + _PREFETCH_AHEAD, len(keys) - 1)] & _INDEX
        lanes.prefetch(splats, coming * SPLAT)
        lanes.prefetch(first_pair, coming)
        i = keys[k] & _INDEX
        tile_left, tile_right, tile_top, _ = tile_range(splats, i)
        pair = first_pair[i] + (row - tile_top) * (tile_right - tile_left + 1) + column - tile_left
        if not blocks[k]:
            store(d_pairs, pair * SPLAT, 0.0)
            continue
        a = spread(splats[i, 2]) * _POWER
        b = spread(splats[i, 3]) * _POWER
        c = spread(splats[i, 4]) * _POWER
        opacity = spread(splats[i, 5])
        red = spread(splats[i, 6])
        green = spread(splats[i, 7])
        blue = spread(splats[i, 8])
        depth = spread(splats[i, DEPTH])
        depth_x = spread(splats[i, DEPTH_TILT])
        depth_y = spread(splats[i, DEPTH_TILT + 1])
        d_u = d_v = d_a = d_b = d_c = d_opacity = d_red = d_green = d_blue = spread(0.0)
        d_depth = d_depth_x = d_depth_y = abs_u = abs_v = spread(0.0)
        x, y = _corner(splats, i, column, row)
        left = blocks[k]
        while left:
            at = trailing_zeros(left) * _STRIDE
            left = left & (left - 1)
            dx = x + load(state, at + _X)
            dy = y + load(state, at + _Y)
            d_power_x = a * dx + b * dy
            d_power_y = b * dx + c * dy
            alpha, weight, behind = _blend(opacity, dx * d_power_x + dy * d_power_y, load(state, at + _TRANSMITTANCE))
            by_red = weight * load(state, at + _VALUES)
            by_green = weight * load(state, at + _VALUES + WIDTH)
            by_blue = weight * load(state, at + _VALUES + 2 * WIDTH)
            by_depth = weight * load(state, at + _DEPTH)
            d_red = d_red + by_red
            d_green = d_green + by_green
            d_blue = d_blue + by_blue
            d_depth = d_depth + by_depth
            d_depth_x = d_depth_x + by_depth * dx
            d_depth_y = d_depth_y + by_depth * dy
            own = weight * load(state, at + _ALPHA) + by_red * red + by_green * green + by_blue * blue
            own = own + by_depth * (depth + depth_x * dx + depth_y * dy)
            rest = load(state, at + _REST) - own
            store(state, at + _TRANSMITTANCE, behind)
            store(state, at + _REST, rest)
            d_log = where((behind > 0.0) & (alpha < MAX_ALPHA), own - rest * alpha / (1.0 - alpha), 0.0)
            along_x = d_log * d_power_x
            along_y = d_log * d_power_y
            d_u = d_u + along_x
            d_v = d_v + along_y
            d_opacity = d_opacity + d_log
            abs_u = abs_u + lanes.absolute(along_x)
            abs_v = abs_v + lanes.absolute(along_y)
            d_a = d_a + d_log * dx * dx
            d_b = d_b + d_log * dx * dy
            d_c = d_c + d_log * dy * dy
        back = 1 / _POWER
        d_shape = (back * d_u, back * d_v, -0.5 * d_a, -1.0 * d_b, -0.5 * d_c, d_opacity)
        d_values = (d_red, d_green, d_blue, d_depth, d_depth_x, d_depth_y)
        store(d_pairs, pair * SPLAT, lanes.totals(d_shape + d_values + (-back * abs_u, -back * abs_v)))


@inner
def _extent(image: np.ndarray, tile: int) -> tuple[int, int, int, int]:
    """A tile's column and row, and how many of its pixels lie in the image, across and down."""
    row, column = divmod(tile, (image.shape[2] + TILE - 1) // TILE)
    return column, row, min(TILE, image.shape[2] - column * TILE), min(TILE, image.shape[1] - row * TILE)


@inner
def _clear(state: np.ndarray, width: int, height: int) -> None:
    down = lanes.floor(lanes.lane_numbers() * (1 / BLOCK))
    for block in range(TILE_BLOCKS**2):
        at = block * _STRIDE
        x = lanes.lane_numbers() + BLOCK * (block % TILE_BLOCKS - down)
        y = down + BLOCK * (block // TILE_BLOCKS)
        for value in range(_VALUES, _X, WIDTH):
            store(state, at + value, 0.0)
        store(state, at + _TRANSMITTANCE, where((x < width) & (y < height), 1.0, 0.0))
        store(state, at + _X, x)
        store(state, at + _Y, y)


@lanes.kernel
def _new_state() -> np.ndarray:
    """Aligned to cache lines, so that no Lanes straddles two."""
    size = TILE_BLOCKS**2 * _STRIDE
    memory = np.empty(size + WIDTH, np.float32)
    start = (64 - np.int64(memory.ctypes.data) % 64) // 4
    return memory[start : start + size]


@inner
def _forward_tile(
    splats: np.ndarray,
    keys: np.ndarray,
    blocks: np.ndarray,
    tile: int,
    state: np.ndarray,
    image: np.ndarray,
    median: bool,
    min_transmittance: float,
) -> None:
    column, row, width, height = _extent(image, tile)
    _clear(state, width, height)
    if median:  # Two calls, so that each is compiled without the other's work.
        _blend_forward(splats, keys, blocks, column, row, state, True, min_transmittance)
        _median_depths(splats, column, row, width, height, state)
    else:
        _blend_forward(splats, keys, blocks, column, row, state, False, min_transmittance)
    for plane in range(PLANES + median):
        values = state[_VALUES + plane * WIDTH :]
        for y in range(height):
            line = image[plane, row * TILE + y, column * TILE :]
            for x in range(width):
                line[x] = values[_slot(x, y)]


@inner
def _load_gradients(image: np.ndarray, d_image: np.ndarray, tile: int, state: np.ndarray) -> tuple[int, int]:
    column, row, width, height = _extent(image, tile)
    _clear(state, width, height)
    for plane in range(PLANES):
        values = state[_VALUES + plane * WIDTH :]
        rest = state[_REST:]
        for y in range(height):
            line = image[plane, row * TILE + y, column * TILE :]
            d_line = d_image[plane, row * TILE + y, column * TILE :]
            for x in range(width):
                values[_slot(x, y)] = d_line[x]
                rest[_slot(x, y)] += d_line[x] * line[x]
    return column, row


@lanes.parallel_kernel
def composite(
    splats: np.ndarray,
    keys: np.ndarray,
    blocks: np.ndarray,
    starts: np.ndarray,
    worker_of: np.ndarray,
    image: np.ndarray,
    median: bool,
    min_transmittance: float,
) -> None:
    """Sorts each tile's `keys` in place, and fills `blocks` for each key and `image` (6, height, width).

    With `median`, the last plane is one more than the median splat's index.
    """
    for worker in prange(worker_of.max() + 1):
        state = _new_state()
        for tile in range(len(worker_of)):
            if worker_of[tile] == worker:
                first = starts[tile]
                end = starts[tile + 1]
                sort_by_depth(keys[first:end])
                _forward_tile(splats, keys[first:end], blocks[first:end], tile, state, image, median, min_transmittance)


@lanes.parallel_kernel
def composite_backward(
    splats: np.ndarray,
    keys: np.ndarray,
    blocks: np.ndarray,
    starts: np.ndarray,
    worker_of: np.ndarray,
    image: np.ndarray,
    d_image: np.ndarray,
    first_pair: np.ndarray,
    d_pairs: np.ndarray,
) -> None:
    """Every pair has a row of `d_pairs` to itself: there are no atomics, and threads cannot change the result."""
    for worker in prange(worker_of.max() + 1):
        state = _new_state()
        for tile in range(len(worker_of)):
            if worker_of[tile] == worker:
                column, row = _load_gradients(image, d_image, tile, state)
                first = starts[tile]
                end = starts[tile + 1]
                _blend_backward(splats, keys[first:end], blocks[first:end], column, row, state, first_pair, d_pairs)
