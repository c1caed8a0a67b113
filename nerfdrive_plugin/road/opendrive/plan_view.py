"""A road's reference line, from the standard's geometries. Points of the plane are complex numbers here: x + iy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.integrate import cumulative_trapezoid
from scipy.special import fresnel

SPIRAL_AS_ARC_M = 1e-4
"""A spiral that leaves its first circle by less is taken for an arc: Fresnel's integrals lose their precision there."""
LENGTH_TABLE_STEPS = 512
"""Steps in which a cubic curve's length is summed. That is right to a few parts in a million."""


@dataclass(frozen=True)
class Spiral:
    """Its curvature changes evenly. An arc is one whose curvature stays, and a line one that has none."""

    start_curvature: float
    end_curvature: float

    def at(self, ds: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Points u + iv and headings, in the geometry's own frame."""
        rate = (self.end_curvature - self.start_curvature) / length
        headings = self.start_curvature * ds + rate * ds**2 / 2
        if abs(rate) * length**3 / 6 < SPIRAL_AS_ARC_M:
            chords = ds * np.sinc(headings / (2 * np.pi))
            return chords * np.exp(0.5j * headings), headings
        past_inflection = self.start_curvature / rate
        points = _clothoid(past_inflection + ds, rate) - _clothoid(np.array(past_inflection), rate)
        return points * np.exp(-0.5j * rate * past_inflection**2), headings


def _clothoid(s: np.ndarray, rate: float) -> np.ndarray:
    """The integral of exp(i rate s^2 / 2) from 0."""
    scale = math.sqrt(math.pi / abs(rate))
    sine, cosine = fresnel(s / scale)
    return scale * (cosine + 1j * np.sign(rate) * sine)


@dataclass(frozen=True, eq=False)
class ParamPoly3:
    """u(p) + i v(p), for p from 0 to `last`. s counts the curve's length, which p need not."""

    coefficients: np.ndarray
    """(4,) complex."""
    last: float

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Values of p, and the curve's length up to each."""
        p = np.linspace(0.0, self.last, LENGTH_TABLE_STEPS + 1)
        speeds = np.abs(polyval(p, polyder(self.coefficients)))
        return p, cumulative_trapezoid(speeds, p, initial=0.0)

    @property
    def length(self) -> float:
        _, lengths = self._table
        return float(lengths[-1])

    def at(self, ds: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Points u + iv and headings, in the geometry's own frame."""
        known, lengths = self._table
        p = np.interp(ds * self.length / length, lengths, known)
        return polyval(p, self.coefficients), np.angle(polyval(p, polyder(self.coefficients)))


def poly3(coefficients: np.ndarray, length: float) -> ParamPoly3:
    """The curve v = a + b u + c u^2 + d u^3, as far as it takes to be `length` long."""
    curve = np.array([0.0, 1.0, 0.0, 0.0]) + 1j * coefficients
    u, lengths = ParamPoly3(curve, last=length)._table
    return ParamPoly3(curve, last=float(np.interp(length, lengths, u)))


@dataclass(frozen=True, eq=False)
class Geometry:
    s: float
    start: complex
    heading: float
    length: float
    shape: Spiral | ParamPoly3


@dataclass(frozen=True, eq=False)
class PlanView:
    """
    >>> half_circle = PlanView((Geometry(s=0.0, start=0j, heading=0.0, length=np.pi, shape=Spiral(1.0, 1.0)),))
    >>> points, headings = half_circle.at(np.array([np.pi / 2]))
    >>> points.round(6).tolist()
    [(1+1j)]
    """

    geometries: tuple[Geometry, ...]
    """By rising s."""

    @property
    def length(self) -> float:
        return self.geometries[-1].s + self.geometries[-1].length

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.array([geometry.s for geometry in self.geometries])

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points (N,) and headings (N,), for rising s."""
        which = np.maximum(np.searchsorted(self._starts, s, side="right") - 1, 0)
        indices, firsts = np.unique(which, return_index=True)
        points = []
        headings = []
        for index, part in zip(indices, np.split(s, firsts[1:])):
            geometry = self.geometries[index]
            local_points, turns = geometry.shape.at(part - geometry.s, geometry.length)
            points.append(geometry.start + local_points * np.exp(1j * geometry.heading))
            headings.append(geometry.heading + turns)
        return np.concatenate(points), np.concatenate(headings)


def as_complex(points: np.ndarray) -> np.ndarray:
    """(..., 2 or 3) -> (...)."""
    return points[..., 0] + 1j * points[..., 1]


def as_points(places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """(N,) complex and (N,) -> (N, 3)."""
    return np.column_stack([places.real, places.imag, heights])
