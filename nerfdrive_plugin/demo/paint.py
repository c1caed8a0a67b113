"""The colours of the demo's surfaces and of its sky."""

import math

import numpy as np

from nerfdrive_plugin.demo.street import BEND_LENGTH, BEND_WIDTH, CAR, HALF, HOUSE, KERB, LEAVES, MATERIAL, PAINT
from nerfdrive_plugin.support import jit

compiled = jit.compiled(_nrt=False)
Vector = tuple[float, float, float]


@compiled
def _scatter(i: int, j: int) -> float:
    mixed = (i * 374761393 + j * 668265263) & 0xFFFFFFFF
    return (((mixed ^ (mixed >> 13)) * 1274126177 >> 8) & 0xFFFF) / 0xFFFF - 0.5


@compiled
def _noise(x: float, y: float) -> float:
    """Smooth, between -0.5 and 0.5, changing over about one unit."""
    i = math.floor(x)
    j = math.floor(y)
    s = (x - i) ** 2 * (3 - 2 * (x - i))
    t = (y - j) ** 2 * (3 - 2 * (y - j))
    below = _scatter(i, j) * (1 - s) + _scatter(i + 1, j) * s
    above = _scatter(i, j + 1) * (1 - s) + _scatter(i + 1, j + 1) * s
    return below * (1 - t) + above * t


@compiled
def scaled(colour: Vector, gain: float) -> Vector:
    return colour[0] * gain, colour[1] * gain, colour[2] * gain


@compiled
def sky_colour(d: Vector) -> Vector:
    up = max(d[2], 0.0)
    x = 2 * d[0] / (up + 0.3)
    y = 2 * d[1] / (up + 0.3)
    haze = min(1.0, math.exp(-5 * up) * 0.7 + max(0.0, 1.6 * _noise(x, y) + 0.6 * _noise(2.7 * x, 2.7 * y)))
    return 0.3 + 0.62 * haze, 0.52 + 0.42 * haze, 0.88 + 0.09 * haze


@compiled
def ground_colour(x: float, y: float) -> Vector:
    slope = BEND_WIDTH / BEND_LENGTH * math.cos(x / BEND_LENGTH)
    left = (y - BEND_WIDTH * math.sin(x / BEND_LENGTH)) / math.sqrt(1 + slope * slope)
    aside = abs(left)
    along = x + left * slope
    wear = 1 + 0.18 * _noise(x / 2.5, y / 1.1) + 0.14 * _noise(2.5 * x, 2.5 * y)
    if aside > KERB + 3.0:
        return scaled((0.3, 0.48, 0.2), wear)
    if aside > KERB + 0.25:
        return scaled((0.66, 0.61, 0.55), wear * (0.8 if along % 1.5 < 0.1 else 1.0))
    if aside > KERB:
        return scaled((0.8, 0.8, 0.78), wear)
    crossing = 22 < along % 90 < 25.5 and aside < 3.3 and left % 1.1 < 0.55
    if crossing or (aside < 0.09 and along % 6 < 3) or abs(aside - 3.5) < 0.07:
        return 0.92, 0.92, 0.88
    return scaled((0.36, 0.36, 0.38), wear)


@compiled
def solid_colour(solid: np.ndarray, p: Vector, axis: int) -> Vector:
    """At the point `p` of the solid's own frame, on the face across `axis`."""
    paint = (solid[PAINT], solid[PAINT + 1], solid[PAINT + 2])
    material = solid[MATERIAL]
    across = p[1] if axis == 0 else p[0]
    up = p[2] + solid[HALF + 2]
    if material == LEAVES:
        return scaled(paint, 1 + 0.9 * _noise(2.2 * (p[0] + p[1]) + solid[0], 2.6 * p[2] + 1.4 * p[1]))
    if material == CAR and axis == 0 and 0.5 < abs(across) < 0.82 and 0.36 < up < 0.54:
        return (1.2, 1.2, 1.0) if p[0] > 0 else (1.1, 0.12, 0.08)
    if material == CAR and up < 0.14:
        return scaled(paint, 0.35)
    if material == HOUSE and axis != 2:
        from_middle = abs((across + 1.3) % 2.6 - 1.3)
        storey = up % 3.0
        if axis == 1 and abs(across) < 0.65 and up < 2.4:
            return 0.32, 0.18, 0.1
        if from_middle < 0.55 and 1.1 < storey < 2.4:
            return scaled((0.16, 0.24, 0.34), 1 + 0.8 * _noise(across / 2 + solid[0], up / 2))
        if from_middle < 0.68 and 0.97 < storey < 2.53:
            return 0.95, 0.95, 0.93
        return scaled(paint, (0.7 if up < 0.6 else 1.0) + 0.12 * _noise(1.5 * across + solid[0], 1.5 * up))
    return paint
