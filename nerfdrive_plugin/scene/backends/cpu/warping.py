"""Recorded detail for sixteen pixels in a row of a raster. `finishing.added_detail` is the twin."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from nerfdrive_plugin.scene.backends import warps
from nerfdrive_plugin.scene.backends.cpu import simd
from nerfdrive_plugin.scene.backends.cpu.pixels import gather_bytes
from nerfdrive_plugin.scene.backends.cpu.raster.projection import get3
from nerfdrive_plugin.scene.backends.cpu.simd import Simd, absolute, at_least, at_most, inner, spread, where
from nerfdrive_plugin.scene.backends.cpu.vectors import apply, dot, linear_part
from nerfdrive_plugin.scene.backends.warps import (
    ANGLE_SLACK_RAD,
    BORDER_PX,
    CODE_SLACK,
    DEPTH_SLACK,
    GROUP_CODES,
    MIN_WEIGHT,
    NO_RESIDUAL,
    PARALLAX_SLACK_PX,
    Warps,
)

_PAIRS, _PAIRS_STRIDE, _GUIDE, _GUIDE_STRIDE = range(4)
_FX, _FY, _CX, _CY, _COLUMNS, _ROWS, _CELLS_A_PIXEL, _LAST_CELL_COLUMN, _LAST_CELL_ROW = range(9)
"""The columns of `Textures.memory`, and of `Textures.views`."""
_depth_code = inner(warps.depth_code)
_parallax_of = inner(warps.parallax_of)
_NO_DETAIL = Warps([], *(np.empty(shape, np.float32) for shape in ((0, 1, 3, 4), (0, 1), (0,))))


class Textures(NamedTuple):
    """`Warps` as arrays. The textures themselves must outlive these addresses."""

    memory: np.ndarray
    """(C, 4) int64: the address of the pairs and their stride, and the same of the guide."""
    views: np.ndarray
    """(C, 9) fx, fy, cx, cy, width, height, the guide's cells in a pixel, and its last column and row."""
    source_from_view: np.ndarray
    trusts: np.ndarray
    gains: np.ndarray


def textures_of(detail: Warps | None) -> Textures:
    detail = detail or _NO_DETAIL
    memory = []
    views = []
    for view, pairs, guide, cell_px in detail.textures:
        memory.append([pairs.ctypes.data, pairs.shape[1], guide.ctypes.data, guide.shape[1]])
        cells = [1 / cell_px, guide.shape[1] - 2, guide.shape[0] - 1]
        views.append([view.fx, view.fy, view.cx, view.cy, view.width, view.height, *cells])
    arrays = np.array(memory, np.int64).reshape(-1, 4), np.array(views, np.float32).reshape(-1, 9)
    return Textures(*arrays, *map(np.ascontiguousarray, detail[1:]))


@inner
def _within(value: Simd, limit: float) -> Simd:
    """From 0 to the limit. NaN gives 0, so that it never becomes an index."""
    return at_most(where(value > 0.0, value, 0.0), limit)


@inner
def _moved(pose: np.ndarray, x: Simd, y: Simd, inverse_depth: Simd) -> Simd:
    turned = apply(linear_part(pose), (x, y, spread(1.0)))
    shift = pose[0, 3] * inverse_depth, pose[1, 3] * inverse_depth, pose[2, 3] * inverse_depth
    return turned, (turned[0] + shift[0], turned[1] + shift[1], turned[2] + shift[2])


@inner
def _pixels(view: np.ndarray, point: Simd) -> Simd:
    """Across, down, and one over the point's depth."""
    inverse = 1.0 / at_least(point[2], 1e-6)
    return view[_FX] * point[0] * inverse + view[_CX], view[_FY] * point[1] * inverse + view[_CY], inverse


@inner
def _weight(textures: Textures, source: int, group: int, x: Simd, y: Simd, inverse_depth: Simd, is_own: Simd) -> Simd:
    view = textures.views[source]
    pose = textures.source_from_view[source, group]
    turned, point = _moved(pose, x, y, inverse_depth)
    across, down, inverse = _pixels(view, point)
    to_border = at_most(at_most(across, view[_COLUMNS] - across), at_most(down, view[_ROWS] - down))
    inside = where(is_own & (point[2] > 0.0), _within(to_border * (1 / BORDER_PX), 1.0), 0.0)
    if not simd.any_of(inside > 0.0):
        return inside

    scale = at_most(inverse, 1.0)
    squared_angle = at_least(2.0 - 2.0 * dot(turned, point) / simd.sqrt(dot(turned, turned) * dot(point, point)), 0.0)
    weight = textures.trusts[source, group] * inside * scale * scale / (1.0 + squared_angle * ANGLE_SLACK_RAD**-2)
    if not simd.any_of(weight > MIN_WEIGHT):
        return spread(0.0)

    row = _within(down * view[_CELLS_A_PIXEL], view[_LAST_CELL_ROW])
    column = _within(across * view[_CELLS_A_PIXEL], view[_LAST_CELL_COLUMN])
    code, group_code, _, _ = gather_bytes(
        textures.memory[source, _GUIDE], textures.memory[source, _GUIDE_STRIDE], row, column
    )
    expected = _depth_code(simd.sqrt(at_most(inverse_depth * inverse, 1.0)))
    misfit = (expected - code) / (DEPTH_SLACK * code + CODE_SLACK)
    baseline = np.sqrt(pose[0, 3] * pose[0, 3] + pose[1, 3] * pose[1, 3] + pose[2, 3] * pose[2, 3])
    shift = _parallax_of(expected, code, baseline, view[_FX]) * (1 / PARALLAX_SLACK_PX)
    weight = weight * (1.0 - at_most(misfit * misfit, shift * shift)) - MIN_WEIGHT
    return where((absolute(group_code - group % GROUP_CODES) < 0.5) & (weight > 0.0), weight, 0.0)


@inner
def _residual_at(textures: Textures, source: int, group: int, x: Simd, y: Simd, inverse_depth: Simd) -> Simd:
    view = textures.views[source]
    _, point = _moved(textures.source_from_view[source, group], x, y, inverse_depth)
    across, down, _ = _pixels(view, point)
    column = _within(across - 0.5, view[_COLUMNS] - 1)
    row = _within(down - 0.5, view[_ROWS] - 1)
    own, below, right, both = gather_bytes(
        textures.memory[source, _PAIRS], textures.memory[source, _PAIRS_STRIDE], row, column
    )
    lower = row - simd.floor(row)
    on_the_left = own + lower * (below - own)
    on_the_right = right + lower * (both - right)
    return on_the_left + (column - simd.floor(column)) * (on_the_right - on_the_left) - NO_RESIDUAL


@inner
def add_detail(
    textures: Textures, groups: np.ndarray, count: int, centres: Simd, samples: np.ndarray, added: np.ndarray
) -> None:
    """Fills `added` (S, 16) for the `samples` (3 S, 16) of each of the pixels whose `groups` start that array.

    The pixels' `centres`, and each sample, are x / z, y / z and the inverse depth.
    """
    x, y, inverse_depth = centres
    own_groups = simd.load_first(groups, 0, count)
    total = spread(1.0)
    for sample in range(len(added)):
        simd.store(added[sample], 0, 0.0)
    waiting = simd.bits_of(own_groups > -0.5) & ((1 << count) - 1)
    while waiting:
        group = int(groups[trailing_zeros(waiting)])
        is_own = absolute(own_groups - group) < 0.5
        waiting &= ~simd.bits_of(is_own)
        for source in range(len(textures.trusts)):
            weight = _weight(textures, source, group, x, y, inverse_depth, is_own)
            if not simd.any_of(weight > 0.0):
                continue
            total += weight
            weight *= textures.gains[source]
            for sample in range(len(added)):
                place = get3(samples, 3 * sample)
                residual = _residual_at(textures, source, group, place[0], place[1], place[2])
                simd.store(added[sample], 0, simd.load(added[sample], 0) + weight * residual)
    share = 1.0 / total
    for sample in range(len(added)):
        simd.store(added[sample], 0, simd.load(added[sample], 0) * share)
