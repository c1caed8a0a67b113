"""A Gaussian on the screen, in the form that is quickest to blend.

At the pixel (x, y) it has the whitened coordinates p = P_X x + P_Y y + P_0 and r = R_Y y + R_0. Its level there is
PEAK - p^2 - r^2. A level is the logarithm of alpha, scaled and shifted so that alpha takes six operations.
"""

import numpy as np

from nerfdrive_plugin.scene.backends.cpu import simd
from nerfdrive_plugin.scene.backends.cpu.simd import Simd, inner, where
from nerfdrive_plugin.scene.formulas import MIN_ALPHA

SPLAT = 16
"""A splat's values, which fill one cache line."""
P_X = 0
P_Y = 1
P_0 = 2
R_Y = 3
R_0 = 4
PEAK = 5
RGB = 6
DEPTH = 9
"""At its centre. The next two are what a unit of p and a unit of r add."""
OUTLINE = 12
"""Four values that place its ellipse. See `blocks`."""

MOMENTS = 0
"""A splat's gradient has the same length. It starts with the sums of d, d p, d r, d p p, d p r and d r r over the
pixels, where d is the gradient by the logarithm of alpha. Those of `RGB` and `DEPTH` follow."""
ABSGRAD = 12
"""The sums of the absolute gradients of its centre, across and down."""

BLOCK = 4
"""A block is 4x4 pixels: one Simd."""


def _eighth_root_of_alpha() -> tuple[float, ...]:
    """k, s, a, b, c, such that exp(t / 8) = (l^2 + a)^2 + b l + c at the level l = k t + s, wherever a splat shows."""
    quartic = np.polynomial.Chebyshev.interpolate(lambda t: np.exp(t / 8), 4, [np.log(MIN_ALPHA), 0])
    in_t = quartic.convert(kind=np.polynomial.Polynomial)
    scale = in_t.coef[4] ** 0.25
    shift = in_t.coef[3] / (4 * scale**3)  # It cancels the cubic term.
    constant, linear, square, _, _ = in_t(np.polynomial.Polynomial([-shift / scale, 1 / scale])).coef
    return scale, shift, square / 2, linear, constant - square**2 / 4


LEVEL_PER_LOG, _LEVEL_OF_ONE, _A, _B, _C = _eighth_root_of_alpha()
WHITENING = (LEVEL_PER_LOG / 2) ** 0.5
"""The length of (p, r) at one deviation from the centre."""


def level_of(alpha: float) -> float:
    return float(LEVEL_PER_LOG * np.log(alpha) + _LEVEL_OF_ONE)


_MIN_LEVEL = level_of(MIN_ALPHA)
NO_SPLAT = np.where(np.arange(SPLAT) == PEAK, _MIN_LEVEL - 1, 0)
"""One that shows nowhere."""


@inner
def level_from_alpha(alpha: Simd) -> Simd:
    return LEVEL_PER_LOG * simd.log(alpha) + _LEVEL_OF_ONE


@inner
def whitened(splats: np.ndarray, at: int, x: Simd, y: Simd) -> Simd:
    """p and r of the splat whose values start at the flat index `at`."""
    p = simd.one(splats, at + P_X) * x + (simd.one(splats, at + P_Y) * y + simd.one(splats, at + P_0))
    return p, simd.one(splats, at + R_Y) * y + simd.one(splats, at + R_0)


@inner
def level_at(splats: np.ndarray, at: int, x: Simd, y: Simd) -> Simd:
    p, r = whitened(splats, at, x, y)
    return simd.one(splats, at + PEAK) - r * r - p * p


@inner
def alpha_from_level(level: Simd) -> Simd:
    """Its relative error is 3e-5."""
    square = level * level + _A
    root = square * square + (_B * level + _C)
    root = root * root
    root = root * root
    return where(level > _MIN_LEVEL, root * root, 0.0)


@inner
def depth_at(splats: np.ndarray, at: int, p: Simd, r: Simd) -> Simd:
    return simd.one(splats, at + DEPTH) + simd.one(splats, at + DEPTH + 1) * p + simd.one(splats, at + DEPTH + 2) * r
