"""Cubic polynomials laid end to end, as OpenDRIVE gives whatever varies along a road."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import PchipInterpolator

SAME_CUBIC_SHARE = 0.02
"""A cubic that differs from the one before it by less than this share of the tolerance only repeats it."""


@dataclass(frozen=True, eq=False)
class Cubics:
    """a + b ds + c ds^2 + d ds^3, where ds counts from the last start. It is 0 before the first.

    >>> Cubics(np.array([0.0, 10.0]), np.array([[1.0, 0, 0, 0], [1, 0.5, 0, 0]])).at(np.array([5.0, 12.0])).tolist()
    [1.0, 2.0]
    """

    starts: np.ndarray
    """(N,) rising. N may be 0."""
    coefficients: np.ndarray
    """(N, 4): a, b, c and d."""

    def at(self, s: np.ndarray) -> np.ndarray:
        which = np.searchsorted(self.starts, s, side="right") - 1
        begun = which >= 0
        ds = s[begun] - self.starts[which[begun]]
        values = np.zeros(len(s))
        values[begun] = polyval(ds, self.coefficients[which[begun]].T, tensor=False)
        return values


def hermite(start: float, start_slope: float, end: float, end_slope: float, length: float) -> np.ndarray:
    """(4,) coefficients of the cubic that has these values and slopes at 0 and at `length`."""
    mean_slope = (end - start) / length
    c = (3 * mean_slope - 2 * start_slope - end_slope) / length
    d = (start_slope + end_slope - 2 * mean_slope) / length**2
    return np.array([start, start_slope, c, d])


def cubics_through(s: np.ndarray, values: np.ndarray, tolerance: float) -> Cubics:
    """Few cubics that join without a kink, meet the first and the last value, and pass the others within tolerance."""
    slopes = PchipInterpolator(s, values)(s, nu=1)

    def cubic(first: int, last: int) -> np.ndarray:
        return hermite(values[first], slopes[first], values[last], slopes[last], length=s[last] - s[first])

    def fits(first: int, last: int) -> bool:
        fitted = polyval(s[first:last] - s[first], cubic(first, last))
        return bool(np.abs(fitted - values[first:last]).max() <= tolerance)

    starts: list[float] = []
    coefficients: list[np.ndarray] = []
    first = 0
    while first < len(s) - 1:
        last = first + 1
        while last < len(s) - 1:
            twice_as_far = min(2 * last - first, len(s) - 1)
            if not fits(first, twice_as_far):
                break
            last = twice_as_far
        found = cubic(first, last)
        probes = np.linspace(s[first], s[last], 4)
        change = np.inf
        if starts:
            change = np.abs(polyval(probes - s[first], found) - polyval(probes - starts[-1], coefficients[-1])).max()
        if change > SAME_CUBIC_SHARE * tolerance:  # ASAM's checker objects to a record that repeats the one before.
            starts.append(s[first])
            coefficients.append(found)
        first = last
    return Cubics(np.array(starts), np.array(coefficients))
