"""What a mesh hides from a direction: its shadow in the sun, and how much of the sky each of its points sees."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from nerfdrive_plugin.assets.drawing.raster import rasterise
from nerfdrive_plugin.assets.drawing.surface import Surface, areas_of
from nerfdrive_plugin.assets.drawing.vectors import cross, dot, moved, plus, row_of, scaled, turned
from nerfdrive_plugin.support.jit import compiled

STAND_OFF_M = 100.0
"""Depths are counted from so far before the mesh."""
FAR_M = 2 * STAND_OFF_M
"""The depth of a ray that meets nothing."""
MARGIN_PX = 3
OCCLUSION_DIRECTIONS = 40
OCCLUSION_SIDE_PX = 128
CONTACT_M = 1.0
"""So far around it, a mesh darkens the ground."""
CONTACT_PITCH_M = 0.08
FINER = 4
"""The contact's map is measured at that pitch, and stored so many times as fine."""
MAX_CONTACT_SIDE_PX = 128
MAX_HIDDEN = 0.92
"""Some light bounces even under a car."""


class ShadowMap(NamedTuple):
    map_from_object: np.ndarray
    """(3, 4) to a column, a row and a depth in metres."""
    depth: np.ndarray
    """(H, W) float32 of the first surface along each ray."""
    pitch: float
    """Metres between its rays."""

    @staticmethod
    def none() -> "ShadowMap":
        """Of a light straight above that nothing stops."""
        return ShadowMap(np.diag([1.0, 1.0, -1.0, 0.0])[:3], np.full((2, 2), FAR_M, np.float32), 1.0)


class Contact(NamedTuple):
    hidden: np.ndarray
    """(Y, X) float32 around the origin: the share of the skylight that a mesh keeps from the ground."""
    pitch: float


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
    # The rasteriser interpolates inverse depths. In a parallel view, 1 - depth / FAR_M takes their place.
    matrix = np.array([map_from_object[0], map_from_object[1], [0, 0, 0, 1] - map_from_object[2] / FAR_M])
    fragments, _ = rasterise(vertices, matrix, True, surface, height, width, layers=1)
    return ShadowMap(map_from_object, FAR_M * (1 - fragments.opaque_inverse_depth()), float(pitch))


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


def contact_of(vertices: np.ndarray, surface: Surface) -> Contact:
    size = 2 * np.abs(vertices).max(axis=0).astype(float)
    pitch = max(CONTACT_PITCH_M, float(size[:2].max()) / MAX_CONTACT_SIDE_PX)
    counts = ((size[:2] + 2 * CONTACT_M) / pitch).astype(int) + 1
    x, y = np.meshgrid(*(pitch * (np.arange(count) + 0.5 - count / 2) for count in counts))
    points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, -size[2] / 2 - pitch)]).astype(np.float32)
    up = np.tile(np.array([0, 0, 1], np.float32), (x.size, 1))
    reached = np.zeros((x.size, 2))
    offered = np.zeros((x.size, 2))
    for direction in even_directions(2 * OCCLUSION_DIRECTIONS)[:OCCLUSION_DIRECTIONS]:
        _add_light(points, up, direction, shadow_map(vertices, surface, size, direction, pitch), reached, offered)
    hidden = cv2.GaussianBlur((1 - reached[:, 0] / offered[:, 0]).reshape(x.shape), (0, 0), 1.0)
    to_rim = np.minimum(x.max() - np.abs(x), y.max() - np.abs(y)) / CONTACT_M
    hidden = (MAX_HIDDEN * hidden * to_rim.clip(0, 1)).astype(np.float32)
    return Contact(cv2.resize(hidden, None, fx=FINER, fy=FINER), pitch / FINER)


def even_directions(count: int) -> np.ndarray:
    """(count, 3) on a Fibonacci sphere."""
    turns = np.arange(count) + 0.5
    z = 1 - 2 * turns / count
    longitude = turns * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(longitude), np.sqrt(1 - z * z) * np.sin(longitude), z])


@compiled(nogil=True, _nrt=False)
def block_by_boxes(
    shadow: ShadowMap, world_from_map: np.ndarray, boxes: np.ndarray, halves: np.ndarray, sunlit: np.ndarray
) -> None:
    """Puts out the rays that pass through a box before they reach the mesh.

    Each box has its pose in `boxes` (K, 4, 4), or NaN to be left out, and half its size in `halves` (K, 3).
    """
    height, width = sunlit.shape
    along = turned(world_from_map, (0.0, 0.0, 1.0))
    middle = moved(world_from_map, (width / 2, height / 2, STAND_OFF_M))
    for box in range(len(boxes)):
        centre = moved(boxes[box], (0.0, 0.0, 0.0))
        aside = cross(along, plus(centre, scaled(middle, -1.0)))
        radius = math.sqrt(dot(row_of(halves, box), row_of(halves, box))) + shadow.pitch * math.hypot(width, height) / 2
        if not dot(aside, aside) < radius**2:
            continue
        step = turned(boxes[box].T, along)
        for row in range(height):
            for column in range(width):
                if shadow.depth[row, column] == FAR_M:
                    continue
                origin = moved(world_from_map, (column + 0.5, row + 0.5, 0.0))
                start = turned(boxes[box].T, plus(origin, scaled(centre, -1.0)))
                enters = 0.0
                leaves = float(shadow.depth[row, column])
                for axis in range(3):
                    first = (-halves[box, axis] - start[axis]) / step[axis]
                    second = (halves[box, axis] - start[axis]) / step[axis]
                    enters = max(enters, min(first, second))
                    leaves = min(leaves, max(first, second))
                if enters < leaves:
                    for near in range(9):  # An outline reads the rays that just miss it, too.
                        y = row + near // 3 - 1
                        x = column + near % 3 - 1
                        sunlit[min(max(y, 0), height - 1), min(max(x, 0), width - 1)] = 0.0


@compiled(nogil=True, _nrt=False)
def _add_light(
    centres: np.ndarray,
    facing: np.ndarray,
    direction: np.ndarray,
    shadow: ShadowMap,
    reached: np.ndarray,
    offered: np.ndarray,
) -> None:
    height, width = shadow.depth.shape
    for i in range(len(centres)):
        cosine = facing[i, 0] * direction[0] + facing[i, 1] * direction[1] + facing[i, 2] * direction[2]
        side = 0 if cosine > 0 else 1
        lift = shadow.pitch if cosine > 0 else -shadow.pitch
        x, y, z = row_of(centres, i)
        lifted = x + lift * facing[i, 0], y + lift * facing[i, 1], z + lift * facing[i, 2]
        column, row, depth = moved(shadow.map_from_object, lifted)
        offered[i, side] += abs(cosine)
        is_inside = 0 <= column < width and 0 <= row < height
        if not is_inside or shadow.depth[int(row), int(column)] > depth - shadow.pitch:
            reached[i, side] += abs(cosine)
