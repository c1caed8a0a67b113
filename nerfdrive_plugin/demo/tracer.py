"""A ray tracer for the demo's street."""

import math

import numba
import numpy as np

from nerfdrive_plugin.demo.paint import Vector, compiled, ground_colour, scaled, sky_colour, solid_colour
from nerfdrive_plugin.demo.street import HALF, LEAVES, MATERIAL, VELOCITY, YAW
from nerfdrive_plugin.support import jit

SUN = (-0.42, -0.36, 0.833)
_BUNDLE = 32
_SIN = 14
_RADIUS = 15
"""Columns that `trace` adds to each solid. It also replaces the yaw by its cosine."""


def trace(solids: np.ndarray, origins: np.ndarray, directions: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(N, 4): each unit ray's colour and distance, which is infinite for the sky. Solids move on for `delays`."""
    jit.start_threads()
    extra = np.column_stack([solids, np.sin(solids[:, YAW]), np.linalg.norm(solids[:, HALF:YAW], axis=1)])
    extra[:, YAW] = np.cos(solids[:, YAW])
    return _trace(
        extra[extra[:, 0].argsort()], *(np.array(a, np.float64, order="C") for a in (origins, directions, delays))
    )


@compiled
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def _along(o: Vector, d: Vector, t: float) -> Vector:
    return o[0] + t * d[0], o[1] + t * d[1], o[2] + t * d[2]


@compiled
def _vector(array: np.ndarray, row: int, column: int) -> Vector:
    return array[row, column], array[row, column + 1], array[row, column + 2]


@compiled
def _turned(solids: np.ndarray, i: int, v: Vector) -> Vector:
    cos = solids[i, YAW]
    sin = solids[i, _SIN]
    return cos * v[0] + sin * v[1], cos * v[1] - sin * v[0], v[2]


@compiled
def _hit(solids: np.ndarray, i: int, origin: Vector, direction: Vector, delay: float) -> tuple[float, int, Vector]:
    """The distance at which the ray enters the solid, the axis of that face, and the point in the solid's frame."""
    centre = _along(_vector(solids, i, 0), _vector(solids, i, VELOCITY), delay)
    half = _vector(solids, i, HALF)
    o = _turned(solids, i, _along(origin, centre, -1.0))
    d = _turned(solids, i, direction)
    enters = 0.0
    leaves = np.inf
    axis = 0
    if solids[i, MATERIAL] == LEAVES:
        p = (o[0] / half[0], o[1] / half[1], o[2] / half[2])
        q = (d[0] / half[0], d[1] / half[1], d[2] / half[2])
        root = _dot(p, q) ** 2 - _dot(q, q) * (_dot(p, p) - 1)
        enters = (-_dot(p, q) - math.sqrt(root)) / _dot(q, q) if root > 0 else 0.0
    else:
        for k in range(3):
            near = (-math.copysign(half[k], d[k]) - o[k]) / d[k]
            leaves = min(leaves, (math.copysign(half[k], d[k]) - o[k]) / d[k])
            if near > enters:
                enters = near
                axis = k
    return (enters if 1e-6 < enters < leaves else np.inf), axis, _along(o, d, enters)


@compiled
def _in_shadow(solids: np.ndarray, point: Vector, first: int) -> bool:
    """Only what stands still casts a shadow, so the street looks the same with and without traffic."""
    for i in range(first, len(solids)):
        if solids[i, 0] > point[0] + 8:
            break
        towards = _along(_vector(solids, i, 0), point, -1.0)
        grazes = _dot(towards, towards) - _dot(towards, SUN) ** 2 < solids[i, _RADIUS] ** 2
        if grazes and solids[i, VELOCITY] == 0 and _hit(solids, i, point, SUN, 0.0)[0] < np.inf:
            return True
    return False


@compiled
def _surface(solids: np.ndarray, i: int, p: Vector, axis: int) -> tuple[Vector, float]:
    """Its colour, and the cosine of the sunlight on it."""
    sun = _turned(solids, i, SUN)
    facing = (
        _dot(p, sun) / math.sqrt(_dot(p, p)) if solids[i, MATERIAL] == LEAVES else math.copysign(1, p[axis]) * sun[axis]
    )
    return solid_colour(solids[i], p, axis), max(facing, 0.0)


@jit.compiled(parallel=True)
def _trace(solids: np.ndarray, origins: np.ndarray, directions: np.ndarray, delays: np.ndarray) -> np.ndarray:
    result = np.empty((len(origins), 4))
    eastings = solids[:, 0].copy()
    for bundle in numba.prange(-(-len(origins) // _BUNDLE)):
        first = bundle * _BUNDLE
        end = min((bundle + 1) * _BUNDLE, len(origins))
        # Neighbouring rays share a cone, and only the solids that touch it are tried.
        apex = _vector(origins, first, 0)
        middle = _vector(directions, (first + end) // 2, 0)
        spread = 0.0
        for ray in range(first, end):
            spread = max(spread, math.sqrt(max(2 - 2 * _dot(middle, _vector(directions, ray, 0)), 0.0)))
        slack = 4.0 if delays[first] != 0 or delays[end - 1] != 0 else 0.0
        candidates = np.empty(len(solids), np.int64)
        count = 0
        for i in range(np.searchsorted(eastings, apex[0] - 250), np.searchsorted(eastings, apex[0] + 250)):
            towards = _along(_vector(solids, i, 0), apex, -1.0)
            distance = math.sqrt(_dot(towards, towards))
            beside = _along(towards, middle, -distance)
            if math.sqrt(_dot(beside, beside)) < spread * distance + 2 * solids[i, _RADIUS] + slack:
                candidates[count] = i
                count += 1

        for ray in range(first, end):
            o = _vector(origins, ray, 0)
            d = _vector(directions, ray, 0)
            nearest = -o[2] / d[2] if d[2] < 0 else np.inf
            found = -1
            axis = 0
            local = o
            for k in range(count):
                distance, face, point = _hit(solids, candidates[k], o, d, delays[ray])
                if distance < nearest:
                    nearest = distance
                    found = candidates[k]
                    axis = face
                    local = point
            if nearest == np.inf:
                colour = sky_colour(d)
            else:
                point = _along(o, d, nearest - 1e-3)
                colour, sun = (
                    (ground_colour(point[0], point[1]), SUN[2]) if found < 0 else _surface(solids, found, local, axis)
                )
                if sun > 0 and (found < 0 or solids[found, VELOCITY] == 0):
                    sun *= not _in_shadow(solids, point, np.searchsorted(eastings, point[0] - 15))
                colour = scaled(colour, 0.64 + 0.5 * sun)
            result[ray, 0], result[ray, 1], result[ray, 2] = colour
            result[ray, 3] = nearest
    return result
