"""Sixteen 3D vectors at once, as a tuple of three Simd. A matrix is a tuple of three such rows."""

import numpy as np

from nerfdrive_plugin.scene.backends.cpu.simd import Simd, inner, spread


@inner
def dot(a: Simd, b: Simd) -> Simd:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def mix(a: Simd, s: Simd, b: Simd, t: Simd) -> Simd:
    return a[0] * s + b[0] * t, a[1] * s + b[1] * t, a[2] * s + b[2] * t


@inner
def times(a: Simd, b: Simd) -> Simd:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inner
def apply(m: Simd, v: Simd) -> Simd:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@inner
def transposed(m: Simd) -> Simd:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inner
def times_transposed(a: Simd, b: Simd) -> Simd:
    return apply(b, a[0]), apply(b, a[1]), apply(b, a[2])


@inner
def linear_part(m: np.ndarray) -> Simd:
    return (
        (spread(m[0, 0]), spread(m[0, 1]), spread(m[0, 2])),
        (spread(m[1, 0]), spread(m[1, 1]), spread(m[1, 2])),
        (spread(m[2, 0]), spread(m[2, 1]), spread(m[2, 2])),
    )


@inner
def moved(m: np.ndarray, point: Simd) -> Simd:
    x, y, z = apply(linear_part(m), point)
    return x + m[0, 3], y + m[1, 3], z + m[2, 3]
