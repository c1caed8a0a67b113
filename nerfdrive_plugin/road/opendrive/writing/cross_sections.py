"""Where the borders of lanes lie across a road, above all at its ends, where they must meet those of the next road.

Lanes are listed from the road's right to its left, and their ribbons run the road's way.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyfit

from nerfdrive_plugin.road.opendrive.plan_view import as_complex, as_points
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon

MIN_WIDTH_M = 0.01
"""No lane is written narrower, because the standard forbids a link to a lane without width."""
HEADING_SPAN_M = 3.0
"""A lane's heading at its end is fitted to this much of it: enough points for a parabola, and one to spare."""
MAX_SKEW = np.radians(3.0)
"""A road's end is turned this far at most to pass through its lanes' ends. More would kink the reference line."""
MAX_KINK = np.radians(20.0)
"""Roads that meet at a larger angle need a connecting road to take the turn."""
MAX_SIDESTEP_M = 0.5
"""Lanes whose ends lie further to the side of each other need a connecting road."""
MAX_STRETCH_M = 1.0
"""A lane is lengthened or shortened by this much at most, to meet the next road without a connecting road."""
MAX_STRETCH_SHARE = 0.25
"""Nor is it stretched by more than this share of its length, so that half is left of the shortest."""


@dataclass(frozen=True, eq=False)
class CrossSection:
    borders: np.ndarray
    """(K + 1, 3) points of K lanes, on a straight line."""

    @property
    def direction(self) -> complex:
        """The road's, of length 1."""
        across = complex(as_complex(self.borders[-1] - self.borders[0]))
        return across / abs(across) / 1j

    @property
    def slope(self) -> float:
        """Metres that it rises for each metre to the left."""
        across = self.borders[-1] - self.borders[0]
        return float(across[2] / np.linalg.norm(across[:2]))

    def centre(self, place: int) -> np.ndarray:
        return self.borders[place : place + 2].mean(axis=0)

    def of_lane(self, place: int) -> "CrossSection":
        return CrossSection(self.borders[place : place + 2])

    def reversed(self) -> "CrossSection":
        return CrossSection(self.borders[::-1])


def borders_around(centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """(K + 1, ...) offsets of shared borders, for lanes (K, ...) whose own borders match only roughly.

    The centres stay. That leaves one freedom, to widen every second lane and narrow the others, and it is used to
    make the relative errors of the widths least.
    """
    borders = np.zeros((len(centres) + 1, *centres.shape[1:]))
    for place, centre in enumerate(centres):
        borders[place + 1] = 2 * centre - borders[place]
    signs = np.resize([1.0, -1.0], len(borders))
    excess = np.diff(borders, axis=0) - widths
    weights = 1 / np.maximum(widths, MIN_WIDTH_M) ** 2
    shift = np.tensordot(signs[:-1], weights * excess, axes=1) / (2 * weights.sum(axis=0))
    middle = len(centres) // 2
    return _borders_from(centres, known=middle, offset=borders[middle] + signs[middle] * shift)


def _borders_from(centres: np.ndarray, known: int, offset: np.ndarray) -> np.ndarray:
    """Mirrors one known border in each centre in turn."""
    borders = np.empty((len(centres) + 1, *centres.shape[1:]))
    borders[known] = offset
    for place in range(known, len(centres)):
        borders[place + 1] = np.maximum(2 * centres[place] - borders[place], borders[place] + MIN_WIDTH_M)
    for place in reversed(range(known)):
        borders[place] = np.minimum(2 * centres[place] - borders[place + 1], borders[place + 1] - MIN_WIDTH_M)
    return borders


def slope_across(offsets: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Of the line that fits the heights (K, ...) of the centres best. It is 0 for a single lane."""
    aside = offsets - offsets.mean(axis=0)
    spread = np.maximum((aside**2).sum(axis=0), MIN_WIDTH_M)
    return (aside * heights).sum(axis=0) / spread


@dataclass(frozen=True, eq=False)
class LaneEnds:
    """Of the K lanes at one end of a road."""

    points: np.ndarray
    """(K,) complex."""
    heights: np.ndarray
    directions: np.ndarray
    """(K,) complex, of length 1."""
    widths: np.ndarray
    lengths: np.ndarray
    """Of the whole lanes."""

    def reversed(self) -> "LaneEnds":
        return LaneEnds(
            points=self.points[::-1],
            heights=self.heights[::-1],
            directions=-self.directions[::-1],
            widths=self.widths[::-1],
            lengths=self.lengths[::-1],
        )


def lane_ends(ribbons: Sequence[Ribbon], at_start: bool) -> LaneEnds:
    if not at_start:
        return lane_ends([ribbon.reversed() for ribbon in reversed(ribbons)], at_start=True).reversed()
    starts = np.array([ribbon.centre[0] for ribbon in ribbons])
    return LaneEnds(
        points=as_complex(starts),
        heights=starts[:, 2],
        directions=np.array([_first_direction(ribbon) for ribbon in ribbons]),
        widths=np.array([ribbon.widths[0] for ribbon in ribbons]),
        lengths=np.array([ribbon.length for ribbon in ribbons]),
    )


def _first_direction(ribbon: Ribbon) -> complex:
    progress = np.linspace(0.0, min(HEADING_SPAN_M, ribbon.length), 7)
    _, velocity, _ = polyfit(progress, ribbon.at(progress).centre[:, :2], deg=2)
    return complex(np.exp(1j * np.angle(as_complex(velocity))))


def free_cross_section(ends: LaneEnds) -> CrossSection:
    """For an end that need not match another."""
    origin, direction = _line_through(ends.points, ends.directions)
    offsets = ((ends.points - origin) / direction).imag
    borders = borders_around(offsets, ends.widths)
    heights = ends.heights.mean() + slope_across(offsets, ends.heights) * borders
    return CrossSection(as_points(origin + 1j * direction * borders, heights))


def shared_cross_sections(
    before: LaneEnds, after: LaneEnds, pairs: Sequence[tuple[int, int]]
) -> tuple[CrossSection, CrossSection] | None:
    """For two roads that run the same way, such that each pair of lanes has the same borders in both.

    None if the roads do not fit each other well enough.
    """
    shifts = {other - own for own, other in pairs}
    if len(shifts) > 1:
        return None
    own = np.arange(min(pairs)[0], max(pairs)[0] + 1)
    other = own + shifts.pop()
    points = np.concatenate([before.points, after.points])
    origin, direction = _line_through(points, np.concatenate([before.directions, after.directions]))
    local = (points - origin) / direction
    own_offsets, other_offsets = np.split(local.imag.copy(), [len(before.points)])

    lengths = np.concatenate([before.lengths, after.lengths])
    stretched = np.abs(local.real) > np.minimum(MAX_STRETCH_M, MAX_STRETCH_SHARE * lengths)
    stepped = np.abs(own_offsets[own] - other_offsets[other]) > MAX_SIDESTEP_M
    kinked = np.abs(np.angle(after.directions[other] / before.directions[own])) > MAX_KINK
    if stretched.any() or stepped.any() or kinked.any():
        return None

    midway = (own_offsets[own] + other_offsets[other]) / 2
    own_offsets[own] = midway
    other_offsets[other] = midway
    own_choice = borders_around(own_offsets, before.widths)[own[0]]
    other_choice = borders_around(other_offsets, after.widths)[other[0]]
    shared_border = (own_choice + other_choice) / 2
    heights = np.concatenate([before.heights, after.heights])
    slope = slope_across(np.concatenate([own_offsets, other_offsets]), heights)

    def cross_section(offsets: np.ndarray, known: int) -> CrossSection:
        borders = _borders_from(offsets, known=known, offset=shared_border)
        return CrossSection(as_points(origin + 1j * direction * borders, heights.mean() + slope * borders))

    return cross_section(own_offsets, known=own[0]), cross_section(other_offsets, known=other[0])


def _line_through(points: np.ndarray, directions: np.ndarray) -> tuple[complex, complex]:
    """The middle of lanes' ends, and the direction of a road that ends square there."""
    origin = points.mean()
    heading = np.angle(directions.sum())
    local = (points - origin) * np.exp(-1j * heading)
    skew = np.clip(np.arctan(slope_across(local.imag, local.real)), -MAX_SKEW, MAX_SKEW)
    return origin, np.exp(1j * (heading - skew))
