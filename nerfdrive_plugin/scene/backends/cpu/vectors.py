"""Sixteen 3D vectors at once, as a tuple of three Lanes. A matrix is a tuple of three such rows."""

import numpy as np

from nerfdrive_plugin.scene.backends.cpu.lanes import Lanes, inner, spread


@inner
def dot(a: Lanes, b: Lanes) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def mix(a: Lanes, s: Lanes, b: Lanes, t: Lanes) -> Lanes:
    return a[0] * s + b[0] * t, a[1] * s + b[1] * t, a[2] * s + b[2] * t


@inner
def times(a: Lanes, b: Lanes) -> Lanes:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inner
def apply(m: Lanes, v: Lanes) -> Lanes:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@inner
def transposed(m: Lanes) -> Lanes:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inner
def times_transposed(a: Lanes, b: Lanes) -> Lanes:
    return apply(b, a[0]), apply(b, a[1]), apply(b, a[2])


@inner
def linear_part(m: np.ndarray) -> Lanes:
    return (
        (spread(m[0, 0]), spread(m[0, 1]), spread(m[0, 2])),
        (spread(m[1, 0]), spread(m[1, 1]), spread(m[1, 2])),
        (spread(m[2, 0]), spread(m[2, 1]), spread(m[2, 2])),
    )


@inner
def moved(m: np.ndarray, point: Lanes) -> Lanes:
    x, y, z = apply(linear_part(m), point)
    return x + m[0, 3], y + m[1, 3], z + m[2, 3]
