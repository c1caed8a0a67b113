"""Three numbers as a tuple, for kernels: a point, a direction or a colour."""

import math

import numpy as np

from nerfdrive_plugin.scene.backends.cpu.simd import inner, unsigned

Vector = tuple[float, float, float]
FAST = {"contract", "arcp", "reassoc", "nsz"}
"""What the compiler may do to arithmetic. Infinities and NaNs keep their meaning."""


def triple(values: np.ndarray) -> Vector:
    x, y, z = values.tolist()
    return float(x), float(y), float(z)


@inner
def row_of(table: np.ndarray, i: int) -> Vector:
    row = table[unsigned(i)]
    return np.float64(row[0]), np.float64(row[1]), np.float64(row[2])  # type: ignore[return-value]


@inner
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inner
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner
def length_of(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inner
def times(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inner
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inner
def mixed(a: Vector, b: Vector, share: float) -> Vector:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@inner
def mean_of(a: Vector) -> float:
    return (a[0] + a[1] + a[2]) / 3


@inner
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def unit(a: Vector) -> Vector:
    return scaled(a, 1.0 / math.sqrt(dot(a, a) + 1e-30))


@inner
def turned(matrix: np.ndarray, a: Vector) -> Vector:
    return dot(row_of(matrix, 0), a), dot(row_of(matrix, 1), a), dot(row_of(matrix, 2), a)


@inner
def moved(matrix: np.ndarray, a: Vector) -> Vector:
    """By an affine map (3, 4)."""
    return plus(turned(matrix, a), (matrix[0, 3], matrix[1, 3], matrix[2, 3]))


@inner
def within(value: float, low: float, high: float) -> float:
    """`low` for a NaN, so that it is safe as an index."""
    return (value if value < high else high) if value > low else low


@inner
def bilinear(image: np.ndarray, x: float, y: float) -> Vector:
    """Of (H, W, 3), whose pixels have their centres at halves. Its edge carries on."""
    x = within(x - 0.5, 0.0, image.shape[1] - 1.001)
    y = within(y - 0.5, 0.0, image.shape[0] - 1.001)
    column = int(x)
    row = int(y)
    above = image[unsigned(row)]
    below = image[unsigned(row + 1)]
    upper = mixed(row_of(above, column), row_of(above, column + 1), x - column)
    lower = mixed(row_of(below, column), row_of(below, column + 1), x - column)
    return mixed(upper, lower, y - row)
