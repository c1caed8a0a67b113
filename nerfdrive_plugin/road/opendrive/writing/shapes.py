"""A road's shape in the standard's terms, fitted to its lanes between two given cross-sections."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.road.opendrive.plan_view import PlanView, as_complex
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon, stations
from nerfdrive_plugin.road.opendrive.writing.cross_sections import (
    MIN_WIDTH_M,
    CrossSection,
    borders_around,
    slope_across,
)
from nerfdrive_plugin.road.opendrive.writing.reference import STEP_M, Beside, Pose, Reference, reference_along

FADE_M = 4.0
"""What is changed at a lane's end, so that it meets the next, dies away over this distance: about a car's length."""


@dataclass(frozen=True, eq=False)
class Shape:
    plan_view: PlanView
    s: np.ndarray
    """(N,) from 0 to the road's length."""
    borders: np.ndarray
    """(K + 1, N) values of t, from right to left. As in the standard, t runs along the banked surface."""
    elevation: np.ndarray
    """(N,) of the reference line."""
    superelevation: np.ndarray
    """(N,) radians. The left side is the higher where it is positive."""
    crown: np.ndarray
    """(K, N) metres by which the lanes' centres lie above the plane that those two give."""
    lanes: tuple[Beside, ...]
    """The K lanes that it was fitted to."""
    strayed: float
    """Metres by which a centre line had to move at most, seen from above."""


def free_reference(ribbons: Sequence[Ribbon]) -> Reference:
    """Along the middle lane, wherever that begins and ends."""
    return reference_along(ribbons[len(ribbons) // 2], road_width=_road_width(ribbons))


def shape_of(ribbons: Sequence[Ribbon], start: CrossSection, end: CrossSection) -> Shape:
    """`ribbons` run the road's way, and are listed from its right to its left."""
    middle = len(ribbons) // 2
    first = Pose(complex(as_complex(start.centre(middle))), start.direction)
    last = Pose(complex(as_complex(end.centre(middle))), end.direction)
    guide_ends = Ribbon(np.array([start.centre(middle), end.centre(middle)]), ribbons[middle].widths[[0, -1]])
    guide = bent(ribbons[middle], ends=guide_ends)
    reference = reference_along(guide, road_width=_road_width(ribbons), ends=(first, last))

    s = stations(0.0, reference.plan_view.length, STEP_M)
    lanes = tuple(reference.beside(ribbon) for ribbon in ribbons)
    centres = np.array([np.interp(s, lane.s, lane.t) for lane in lanes])
    widths = np.array([np.interp(s, lane.s, lane.ribbon.widths) for lane in lanes])
    heights = np.array([np.interp(s, lane.s, lane.ribbon.centre[:, 2]) for lane in lanes])

    borders = _pinned(borders_around(centres, widths).T, s, first=_offsets(start, first), last=_offsets(end, last)).T
    for place in range(len(lanes)):
        borders[place + 1] = np.maximum(borders[place + 1], borders[place] + MIN_WIDTH_M)
    strayed = np.abs((borders[:-1] + borders[1:]) / 2 - centres).max()

    slopes = _pinned(slope_across(centres, heights), s, first=start.slope, last=end.slope)
    free_elevation = heights.mean(axis=0) - slopes * centres.mean(axis=0)
    elevation = _pinned(free_elevation, s, first=start.centre(middle)[2], last=end.centre(middle)[2])
    superelevation = np.arctan(slopes)
    return Shape(
        plan_view=reference.plan_view,
        s=s,
        borders=borders / np.cos(superelevation),
        elevation=elevation,
        superelevation=superelevation,
        crown=heights - (elevation + slopes * centres),
        lanes=lanes,
        strayed=float(strayed),
    )


def bent(ribbon: Ribbon, ends: Ribbon) -> Ribbon:
    """So that it begins and ends as another does."""
    fine = ribbon.evenly(STEP_M / 2)
    moved = np.linalg.norm(ends.centre[[0, -1]] - fine.centre[[0, -1]], axis=1).max()
    fade = FADE_M + 2 * float(moved)
    centre = _pinned(fine.centre, fine.progress, first=ends.centre[0], last=ends.centre[-1], fade=fade)
    widths = _pinned(fine.widths, fine.progress, first=ends.widths[0], last=ends.widths[-1], fade=fade)
    return Ribbon(centre, widths)


def _pinned(
    values: np.ndarray, s: np.ndarray, first: np.ndarray | float, last: np.ndarray | float, fade: float = FADE_M
) -> np.ndarray:
    """`values` (N, ...), changed near both ends so that they begin with `first` and end with `last`."""

    def weights(distances: np.ndarray) -> np.ndarray:
        shares = np.minimum(distances / min(fade, s[-1]), 1.0)
        return (1 + np.cos(np.pi * shares)) / 2

    near_the_start = np.multiply.outer(weights(s), first - values[0])
    near_the_end = np.multiply.outer(weights(s[-1] - s), last - values[-1])
    return values + near_the_start + near_the_end


def _offsets(cross_section: CrossSection, pose: Pose) -> np.ndarray:
    return ((as_complex(cross_section.borders) - pose.point) / pose.direction).imag


def _road_width(ribbons: Sequence[Ribbon]) -> float:
    return float(sum(ribbon.widths.max() for ribbon in ribbons))
