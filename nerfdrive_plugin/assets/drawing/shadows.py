"""What a mesh hides from a direction: its shadow in the sun, and how much of the sky each of its points sees."""

from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.assets.drawing.raster import rasterise
from nerfdrive_plugin.assets.drawing.surface import Surface, areas_of
from nerfdrive_plugin.assets.drawing.vectors import moved, row_of
from nerfdrive_plugin.support.jit import compiled

STAND_OFF_M = 100.0
"""Depths are counted from so far before the mesh."""
MARGIN_PX = 3
OCCLUSION_DIRECTIONS = 40
OCCLUSION_SIDE_PX = 128


class ShadowMap(NamedTuple):
    map_from_object: np.ndarray
    """(3, 4) to a column, a row and a depth in metres."""
    inverse_depth: np.ndarray
    """(H, W) float32 of the first surface along each ray, or 0."""
    pitch: float
    """Metres between its rays."""


def shadow_map(
    vertices: np.ndarray, surface: Surface, size: np.ndarray, towards: np.ndarray, pitch: float
) -> ShadowMap:
    """Of parallel light that comes from the direction `towards`. The mesh keeps within a box of that size."""
    x, y, z = towards.tolist()
    level = max(np.hypot(x, y), 1e-9)
    x_level, y_level = (x / level, y / level) if level > 1e-9 else (1.0, 0.0)
    axes = np.array([[-y_level, x_level, 0.0], [z * x_level, z * y_level, -level], [-x, -y, -z]])
    axes[:2] /= pitch
    width, height = (np.abs(axes[:2]) @ size).astype(int) + 1 + 2 * MARGIN_PX
    map_from_object = np.column_stack([axes, [width / 2, height / 2, STAND_OFF_M]])
    points = np.empty((len(vertices), 3))
    _project_in_parallel(vertices, map_from_object, points)
    return ShadowMap(map_from_object, rasterise(points, surface, height, width, 0).inverse_depth[0], pitch)


def openness_of(vertices: np.ndarray, normals: np.ndarray, surface: Surface) -> np.ndarray:
    """(V, 2) float32 ambient occlusion: the share of an even light that reaches each vertex's front, and its back.

    It is measured at the triangles' centres, since a vertex is often buried in another part.
    """
    faces = surface.faces
    size = 2 * np.abs(vertices).max(axis=0)
    pitch = max(float(np.linalg.norm(size)), 1e-3) / OCCLUSION_SIDE_PX
    centres = vertices[faces].mean(axis=1)
    facing = normals[faces].sum(axis=1)
    facing /= np.linalg.norm(facing, axis=1, keepdims=True) + 1e-12
    reached = np.zeros((len(faces), 2))
    offered = np.full((len(faces), 2), 1e-9)
    for direction in even_directions(OCCLUSION_DIRECTIONS):
        _add_light(centres, facing, direction, shadow_map(vertices, surface, size, direction, pitch), reached, offered)
    weights = np.repeat(areas_of(vertices, faces) + 1e-12, 3)
    totals = np.bincount(faces.ravel(), weights, len(vertices)) + 1e-20
    sides = [np.bincount(faces.ravel(), weights * np.repeat(side, 3), len(vertices)) for side in (reached / offered).T]
    return (np.column_stack(sides) / totals[:, None]).astype(np.float32)


def even_directions(count: int) -> np.ndarray:
    """(count, 3) on a Fibonacci sphere."""
    turns = np.arange(count) + 0.5
    z = 1 - 2 * turns / count
    longitude = turns * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(longitude), np.sqrt(1 - z * z) * np.sin(longitude), z])


@compiled(nogil=True, _nrt=False)
def _project_in_parallel(vertices: np.ndarray, map_from_object: np.ndarray, points: np.ndarray) -> None:
    for i in range(len(vertices)):
        x, y, depth = moved(map_from_object, row_of(vertices, i))
        points[i, 0], points[i, 1], points[i, 2] = x * depth, y * depth, depth


@compiled(nogil=True, _nrt=False)
def _add_light(
    centres: np.ndarray,
    facing: np.ndarray,
    direction: np.ndarray,
    shadow: ShadowMap,
    reached: np.ndarray,
    offered: np.ndarray,
) -> None:
    height, width = shadow.inverse_depth.shape
    for i in range(len(centres)):
        cosine = facing[i, 0] * direction[0] + facing[i, 1] * direction[1] + facing[i, 2] * direction[2]
        side = 0 if cosine > 0 else 1
        lift = shadow.pitch if cosine > 0 else -shadow.pitch
        x, y, z = row_of(centres, i)
        lifted = x + lift * facing[i, 0], y + lift * facing[i, 1], z + lift * facing[i, 2]
        column, row, depth = moved(shadow.map_from_object, lifted)
        offered[i, side] += abs(cosine)
        is_inside = 0 <= column < width and 0 <= row < height
        if not is_inside or shadow.inverse_depth[int(row), int(column)] * (depth - shadow.pitch) < 1:
            reached[i, side] += abs(cosine)
