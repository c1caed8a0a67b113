"""Which triangles each sample of a picture shows.

Vertices come as (u w, v w, w), where u and v count samples and w is the depth. The edge functions are then those of
Olano and Greer: they are perspective-correct weights as they are, and a triangle may reach behind the camera.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from nerfdrive_plugin.assets.drawing.surface import NONE, Surface
from nerfdrive_plugin.assets.drawing.threads import Share, threads_for
from nerfdrive_plugin.assets.drawing.vectors import Vector, cross, dot, mixed, moved, plus, row_of, scaled, within
from nerfdrive_plugin.scene.backends.cpu import simd
from nerfdrive_plugin.scene.backends.cpu.simd import inner
from nerfdrive_plugin.scene.formulas import NEAR
from nerfdrive_plugin.support.jit import compiled

CLEAR_LAYERS = 2
"""So many clear surfaces are kept before the opaque one: a car's near window and its far one."""
BLOCK = 4
"""Samples lie in squares of this side, each of which is one SIMD vector."""
SLACK = 1e-5
"""A sample that is outside a triangle by this share of it counts as inside, so that rounding opens no seam."""
SAMPLES_LIKE_A_PIXEL = 16
"""Rasterising so many takes about as long as shading one pixel."""


class Fragments(NamedTuple):
    """Layer 0 is the opaque one. The clear ones follow, nearest first, and may lie behind it."""

    faces: np.ndarray
    """(layers, samples) float32, or NONE. `index_of` finds a sample."""
    inverse_depth: np.ndarray
    """(layers, samples) float32, or 0."""
    height: int
    width: int

    def opaque_inverse_depth(self) -> np.ndarray:
        """(height, width)."""
        blocks = self.inverse_depth[0].reshape(_blocks_in(self.height), _blocks_in(self.width), BLOCK, BLOCK)
        rows = blocks.transpose(0, 2, 1, 3).reshape(BLOCK * len(blocks), -1)
        return np.ascontiguousarray(rows[: self.height, : self.width])


def rasterise(
    vertices: np.ndarray, matrix: np.ndarray, is_parallel: bool, surface: Surface, height: int, width: int, layers: int
) -> tuple[Fragments, np.ndarray]:
    """The fragments, and the vertices (V, 3) as they were rasterised. With one layer, what is clear counts as opaque.

    `matrix` (3, 4) gives (u w, v w, w), or (u, v, 1 / w) for a view that `is_parallel`.
    """
    shape = layers, BLOCK**2 * _blocks_in(height) * _blocks_in(width)
    fragments = Fragments(np.empty(shape, np.float32), np.empty(shape, np.float32), int(height), int(width))
    points = np.empty((len(vertices), 3))
    spans = np.empty((len(vertices), 4), np.int32)
    _project(vertices, matrix, is_parallel, fragments, points, spans)
    _rasterise(points, spans, surface, fragments, threads_for(height * width // SAMPLES_LIKE_A_PIXEL))
    return fragments, points


def _blocks_in(samples: int) -> int:
    return (samples + BLOCK - 1) // BLOCK


@inner
def index_of(fragments: Fragments, row: int, column: int) -> int:
    block = (row >> 2) * ((fragments.width + 3) >> 2) + (column >> 2)
    return simd.unsigned(16 * block + 4 * (row & 3) + (column & 3))  # type: ignore[return-value]


@inner
def corners_of(surface: Surface, face: int) -> tuple[int, int, int]:
    faces = surface.faces
    return simd.unsigned(faces[face, 0]), simd.unsigned(faces[face, 1]), simd.unsigned(faces[face, 2])  # type: ignore[return-value]


@inner
def weights_at(points: np.ndarray, corners: tuple[int, int, int], x: float, y: float) -> Vector:
    """Of a triangle's corners, at a place in the picture."""
    a = row_of(points, corners[0])
    b = row_of(points, corners[1])
    c = row_of(points, corners[2])
    ray = x, y, 1.0
    weights = dot(cross(b, c), ray), dot(cross(c, a), ray), dot(cross(a, b), ray)
    return scaled(weights, 1.0 / (weights[0] + weights[1] + weights[2]))


@inner
def blended(table: np.ndarray, corners: tuple[int, int, int], weights: Vector) -> Vector:
    two = plus(scaled(row_of(table, corners[0]), weights[0]), scaled(row_of(table, corners[1]), weights[1]))
    return plus(two, scaled(row_of(table, corners[2]), weights[2]))


@inner
def blended_column(table: np.ndarray, column: int, corners: tuple[int, int, int], weights: Vector) -> float:
    return dot((table[corners[0], column], table[corners[1], column], table[corners[2], column]), weights)


@inner
def texel_at(
    surface: Surface, face: int, corners: tuple[int, int, int], weights: Vector, metres: float
) -> tuple[Vector, float]:
    """Colour and alpha from 0 to 1, read bilinearly from the level whose texels are about so many metres wide."""
    material = surface.materials[surface.material_of_face[face]]
    level = material.first_level
    footprint = metres * surface.uv_per_metre[face]
    while level < material.last_level and footprint**2 * surface.levels[level, 1] * surface.levels[level, 2] > 2.0:
        level += 1
    first = surface.levels[level, 0]
    width = surface.levels[level, 1]
    height = surface.levels[level, 2]
    u = blended_column(surface.uv, 0, corners, weights) - 0.5 / width
    v = blended_column(surface.uv, 1, corners, weights) - 0.5 / height
    x = within(u - np.floor(u), 0.0, 0.999999) * width
    y = within(v - np.floor(v), 0.0, 0.999999) * height
    colour = 0.0, 0.0, 0.0
    alpha = 0.0
    for corner in range(4):
        column = int(x) + (corner & 1)
        row = int(y) + (corner >> 1)
        share = (1.0 - abs(x - column)) * (1.0 - abs(y - row)) / 255.0
        texel = first + (row if row < height else 0) * width + (column if column < width else 0)
        colour = plus(colour, scaled(row_of(surface.texels, texel), share))
        alpha += share * surface.texels[texel, 3]
    return colour, alpha


@inner
def _span_of(point: Vector, width: int, height: int) -> tuple[int, int, int, int]:
    """The first column and row after a point, and the last before it, kept near the picture."""
    x = within(point[0] / point[2] - 0.5, -1.0, float(width))
    y = within(point[1] / point[2] - 0.5, -1.0, float(height))
    return math.ceil(x), math.ceil(y), math.floor(x), math.floor(y)


@inner
def _clipped_bounds(points: np.ndarray, corners: tuple[int, int, int], width: int, height: int) -> tuple[int, ...]:
    """Of the part of a triangle that lies beyond the near plane."""
    left = width
    top = height
    right = -1
    bottom = -1
    for i in range(6):
        point = row_of(points, corners[i % 3])
        other = row_of(points, corners[(i + 1 + i // 3) % 3])
        if point[2] < NEAR:
            if other[2] < NEAR:
                continue
            point = mixed(point, other, (NEAR - point[2]) / (other[2] - point[2]))
        span = _span_of(point, width, height)
        left = min(left, span[0])
        top = min(top, span[1])
        right = max(right, span[2])
        bottom = max(bottom, span[3])
    return left, top, right, bottom


@inner
def _insert(fragments: Fragments, at: int, face: float, nearness: simd.Simd) -> None:
    """Among the clear layers of a block. A sample on an edge that two triangles share is kept once."""
    faces = simd.spread(face)
    for layer in range(1, len(fragments.faces)):
        held = simd.load(fragments.inverse_depth[layer], at)
        held_faces = simd.load(fragments.faces[layer], at)
        nearness = simd.where(simd.absolute(nearness - held) < 2e-6 * held, 0.0, nearness)
        is_nearer = nearness > held
        simd.store(fragments.inverse_depth[layer], at, simd.where(is_nearer, nearness, held))
        simd.store(fragments.faces[layer], at, simd.where(is_nearer, faces, held_faces))
        nearness = simd.where(is_nearer, held, nearness)
        faces = simd.where(is_nearer, held_faces, faces)


@compiled(nogil=True, _nrt=False, fastmath={"arcp"})
def _project(
    vertices: np.ndarray,
    matrix: np.ndarray,
    is_parallel: bool,
    fragments: Fragments,
    points: np.ndarray,
    spans: np.ndarray,
) -> None:
    for i in range(len(vertices)):
        x, y, depth = moved(matrix, row_of(vertices, i))
        point = (x / depth, y / depth, 1 / depth) if is_parallel else (x, y, depth)
        points[i, 0], points[i, 1], points[i, 2] = point
        spans[i, 0], spans[i, 1], spans[i, 2], spans[i, 3] = _span_of(point, fragments.width, fragments.height)


@simd.parallel_kernel
def _rasterise(points: np.ndarray, spans: np.ndarray, surface: Surface, fragments: Fragments, threads: int) -> None:
    """Each thread has a strip of whole blocks' rows."""
    held = [(points, spans, surface, fragments)]
    for thread in prange(threads):
        _rasterise_strip(*held[0], Share(np.int64(thread), threads))


@compiled(nogil=True, _nrt=False, fastmath={"arcp"})
def _rasterise_strip(
    points: np.ndarray,
    spans: np.ndarray,
    surface: Surface,
    fragments: Fragments,
    share: Share,
) -> None:
    height = fragments.height
    width = fragments.width
    block_rows = (height + BLOCK - 1) // BLOCK
    first_row = BLOCK * (block_rows * share.thread // share.threads)
    end_row = BLOCK * (block_rows * (share.thread + 1) // share.threads)
    for layer in range(len(fragments.faces)):
        for at in range(index_of(fragments, first_row, 0), index_of(fragments, end_row, 0), BLOCK**2):
            simd.store(fragments.faces[layer], at, float(NONE))
            simd.store(fragments.inverse_depth[layer], at, 0.0)
    alphas = simd.scratch(1)[0]
    downs = simd.floor(simd.lane_numbers() * (1 / BLOCK))
    acrosses = simd.lane_numbers() - BLOCK * downs
    opaque_faces = fragments.faces[0]
    opaque = fragments.inverse_depth[0]
    for face in range(len(surface.faces)):
        i, j, k = corners = corners_of(surface, face)
        if min(points[i, 2], points[j, 2], points[k, 2]) < NEAR:
            left, top, right, bottom = _clipped_bounds(points, corners, width, height)
        else:
            left = min(spans[i, 0], spans[j, 0], spans[k, 0])
            top = min(spans[i, 1], spans[j, 1], spans[k, 1])
            right = max(spans[i, 2], spans[j, 2], spans[k, 2])
            bottom = max(spans[i, 3], spans[j, 3], spans[k, 3])
        left = max(left, 0)
        top = max(top, first_row)
        right = min(right, width - 1)
        bottom = min(bottom, height - 1, end_row - 1)
        if (left > right) | (top > bottom):
            continue
        a = row_of(points, i)
        b = row_of(points, j)
        c = row_of(points, k)
        volume = dot(cross(b, c), a)
        material = surface.materials[surface.material_of_face[face]]
        if not abs(volume) > 1e-12 or material.cutoff > 1:
            continue
        first = scaled(cross(b, c), 1 / volume)
        second = scaled(cross(c, a), 1 / volume)
        plane = plus(plus(first, second), scaled(cross(a, b), 1 / volume))
        is_clear = material.is_clear & (len(fragments.faces) > 1)
        is_cut = (material.cutoff > 0) & (material.first_level != NONE)
        for block_row in range(top >> 2, (bottom >> 2) + 1):
            for block_column in range(left >> 2, (right >> 2) + 1):
                ray = BLOCK * block_column + 0.5, BLOCK * block_row + 0.5, 1.0
                u = dot(first, ray) + first[0] * acrosses + first[1] * downs
                v = dot(second, ray) + second[0] * acrosses + second[1] * downs
                nearness = dot(plane, ray) + plane[0] * acrosses + plane[1] * downs
                at = index_of(fragments, BLOCK * block_row, BLOCK * block_column)
                held = simd.load(opaque, at)
                is_inside = simd.at_most(simd.at_most(u, v), nearness - u - v) > -SLACK * nearness
                shows = is_inside & (nearness > held) & (nearness < 1 / NEAR)
                if is_cut:
                    lanes = simd.bits_of(shows)
                    for lane in range(BLOCK**2):
                        if lanes >> lane & 1:
                            weights = weights_at(points, corners, ray[0] + (lane & 3), ray[1] + (lane >> 2))
                            alphas[lane] = texel_at(surface, face, corners, weights, 0.0)[1]
                    cutoff = 0.5 if material.is_clear and not is_clear else material.cutoff
                    shows = shows & (simd.load(alphas, 0) > cutoff - 1e-6)
                if is_clear:
                    _insert(fragments, at, face, simd.where(shows, nearness, 0.0))
                else:
                    simd.store(opaque, at, simd.where(shows, nearness, held))
                    simd.store(opaque_faces, at, simd.where(shows, face, simd.load(opaque_faces, at)))
