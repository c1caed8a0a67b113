"""Which triangles each sample of a picture shows.

Vertices come as (u w, v w, w), where u and v count samples and w is the depth. The edge functions are then those of
Olano and Greer: they are perspective-correct weights as they are, and a triangle may reach behind the camera.
"""

import math
from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.assets.drawing.surface import NONE, Surface
from nerfdrive_plugin.assets.drawing.vectors import Vector, cross, dot, mixed, plus, row_of, scaled, within
from nerfdrive_plugin.scene.backends.cpu.simd import inner
from nerfdrive_plugin.scene.formulas import NEAR
from nerfdrive_plugin.support.jit import compiled

CLEAR_LAYERS = 2
"""So many clear surfaces are kept before the opaque one: a car's near window and its far one."""
WIDE = 6
"""Samples. In a wider triangle it pays to work out where each row starts and ends."""


class Fragments(NamedTuple):
    """Layer 0 is the opaque one. The clear ones follow, nearest first, and may lie behind it."""

    faces: np.ndarray
    """(layers, H, W) int32, or NONE."""
    inverse_depth: np.ndarray
    """(layers, H, W) float32, or 0."""


def rasterise(points: np.ndarray, surface: Surface, height: int, width: int, clear_layers: int) -> Fragments:
    """Without clear layers, what is clear counts as opaque."""
    shape = 1 + clear_layers, height, width
    fragments = Fragments(np.full(shape, NONE, np.int32), np.zeros(shape, np.float32))
    _rasterise(points, np.empty((len(points), 4), np.int32), surface, *fragments)
    return fragments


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
    left, top, right, bottom = width, height, -1, -1
    for i in range(6):
        point = row_of(points, corners[i % 3])
        other = row_of(points, corners[(i + 1 + i // 3) % 3])
        if point[2] < NEAR:
            if other[2] < NEAR:
                continue
            point = mixed(point, other, (NEAR - point[2]) / (other[2] - point[2]))
        span = _span_of(point, width, height)
        left, top, right, bottom = min(left, span[0]), min(top, span[1]), max(right, span[2]), max(bottom, span[3])
    return left, top, right, bottom


@inner
def _narrowed(edge: Vector, y: float, first: int, last: int) -> tuple[int, int]:
    """The columns of a row that may lie inside an edge."""
    crossing = within(-(edge[1] * y + edge[2]) / edge[0] - 0.5, first - 1.0, last + 1.0)
    if edge[0] > 0:
        return max(first, int(crossing)), last
    if edge[0] < 0:
        return first, min(last, int(crossing) + 1)
    return first, last


@inner
def _insert(faces: np.ndarray, inverse_depth: np.ndarray, row: int, column: int, face: int, nearness: float) -> None:
    """Among the clear layers. A sample on an edge that two triangles share is kept once."""
    for layer in range(1, len(faces)):
        held = inverse_depth[layer, row, column]
        if abs(nearness - held) < 1e-6 * held:
            return
        if nearness > held:
            inverse_depth[layer, row, column], nearness = nearness, held
            faces[layer, row, column], face = face, faces[layer, row, column]


@compiled(nogil=True, _nrt=False)
def _rasterise(
    points: np.ndarray, spans: np.ndarray, surface: Surface, faces: np.ndarray, inverse_depth: np.ndarray
) -> None:
    layers, height, width = faces.shape
    reaches_behind = False
    for i in range(len(points)):
        spans[i, 0], spans[i, 1], spans[i, 2], spans[i, 3] = _span_of(row_of(points, i), width, height)
        reaches_behind |= points[i, 2] < NEAR
    for face in range(len(surface.faces)):
        i, j, k = corners = surface.faces[face, 0], surface.faces[face, 1], surface.faces[face, 2]
        if reaches_behind and min(points[i, 2], points[j, 2], points[k, 2]) < NEAR:
            left, top, right, bottom = _clipped_bounds(points, corners, width, height)
        else:
            left = min(spans[i, 0], spans[j, 0], spans[k, 0])
            top = min(spans[i, 1], spans[j, 1], spans[k, 1])
            right = max(spans[i, 2], spans[j, 2], spans[k, 2])
            bottom = max(spans[i, 3], spans[j, 3], spans[k, 3])
        left, top, right, bottom = max(left, 0), max(top, 0), min(right, width - 1), min(bottom, height - 1)
        if (left > right) | (top > bottom):
            continue
        a, b, c = row_of(points, i), row_of(points, j), row_of(points, k)
        volume = dot(cross(b, c), a)
        if not abs(volume) > 1e-12:
            continue
        edges = scaled(cross(b, c), 1 / volume), scaled(cross(c, a), 1 / volume), scaled(cross(a, b), 1 / volume)
        material = surface.materials[surface.material_of_face[face]]
        is_clear = material.is_clear and layers > 1
        cutoff = (
            max(material.cutoff, 0.5) if material.is_clear and material.cutoff and not is_clear else material.cutoff
        )
        if cutoff > 1:
            continue
        for row in range(top, bottom + 1):
            first, last = left, right
            if right - left > WIDE:
                for edge in edges:
                    first, last = _narrowed(edge, row + 0.5, first, last)
            for column in range(first, last + 1):
                ray = column + 0.5, row + 0.5, 1.0
                weights = dot(edges[0], ray), dot(edges[1], ray), dot(edges[2], ray)
                nearness = weights[0] + weights[1] + weights[2]
                is_inside = (weights[0] >= 0) & (weights[1] >= 0) & (weights[2] >= 0) & (nearness <= 1 / NEAR)
                if not is_inside & (nearness > inverse_depth[0, row, column]):
                    continue
                if cutoff > 0 and material.first_level != NONE:
                    _, alpha = texel_at(surface, face, corners, scaled(weights, 1 / nearness), 0.0)
                    if alpha < cutoff:
                        continue
                if is_clear:
                    _insert(faces, inverse_depth, row, column, face, nearness)
                else:
                    faces[0, row, column] = face
                    inverse_depth[0, row, column] = nearness
