"""A corridor's lanes in the drive frame, each from its beginning to its end, with what is known of it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nerfdrive_plugin.finish.road_map import lines
from nerfdrive_plugin.finish.road_map.corridor.costs import GROUND_REWARD, Costs, costs_of
from nerfdrive_plugin.finish.road_map.corridor.directions import lane_directions
from nerfdrive_plugin.finish.road_map.corridor.neighbours import with_neighbours
from nerfdrive_plugin.finish.road_map.corridor.own_lane import trace_own_lane
from nerfdrive_plugin.finish.road_map.corridor.strip import COLUMN_M, MIDDLE, Strip

BORDER_SMOOTHING_M = 3.5
"""Borders are traced in steps of a column, and a car must be able to follow them."""
FULL_LINE_SHARE = 0.25
"""A border that is painted over this share of its length is wholly marked. Broken lines have about a third."""
CHIEF_SHARE = 1 / 3
"""A lane is said to be known from paint, or else from traffic, if that backs more than this share of it."""
TRUST_IN_PAINT = 0.85
"""The confidence of a lane that has paint on both sides, and nothing else."""
TRUST_IN_TRAFFIC = 0.55
"""That of a lane in whose middle one vehicle drove. Drivers cut corners, and tracks have errors."""
TRUST_IN_GROUND = 0.3
"""That of a lane that is only a share of the free ground."""
TRUST_IN_A_GUESSED_DIRECTION = 0.7
"""The confidence of a lane in which nobody drove is so much lower."""


@dataclass(frozen=True, eq=False)
class Thread:
    """One lane of a corridor over its whole length, before that is cut into sections. It is in the guide's order."""

    place: int
    """Its neighbour on the guide's left has the next one."""
    first: int
    """The guide's station at its first point."""
    centre: np.ndarray
    """(N, 2)."""
    widths: np.ndarray
    is_forward: bool
    """Whether it runs as the guide does."""
    painted: np.ndarray
    """(N,) from 0 to 1: how much of its two borders is marked."""
    driven: np.ndarray
    """(N,) about how many vehicles drove along its middle."""
    bounded: np.ndarray
    """(N,) from 0 to 1: how well its borders fit the free ground."""
    is_direction_known: bool

    @property
    def last(self) -> int:
        return self.first + len(self.centre) - 1

    @property
    def order(self) -> slice:
        """Puts its points in the direction of travel."""
        return slice(None, None, 1 if self.is_forward else -1)

    def confidence(self, part: slice) -> float:
        """Each kind of evidence removes a share of the doubt that the others leave."""
        doubt = 1 - TRUST_IN_PAINT * self.painted[part]
        doubt *= (1 - TRUST_IN_TRAFFIC) ** np.sqrt(self.driven[part])
        doubt *= 1 - TRUST_IN_GROUND * self.bounded[part]
        of_place = float(1 - doubt.mean())
        return of_place if self.is_direction_known else TRUST_IN_A_GUESSED_DIRECTION * of_place

    def source(self, part: slice) -> str:
        if self.painted[part].mean() > CHIEF_SHARE:
            return "markings"
        return "traffic" if self.driven[part].mean() > CHIEF_SHARE else "ground"


def corridor_along(guide: np.ndarray, is_driven: np.ndarray, strip: Strip, kerb_side: int) -> list[Thread]:
    costs = costs_of(strip)
    traced = with_neighbours(trace_own_lane(strip, costs, is_driven), strip, costs, kerb_side)
    is_forward, is_known = lane_directions(traced, strip, kerb_side)
    exists = ~np.isnan(traced[:-1] + traced[1:])
    borders = np.array([_smoothed(border) for border in traced])
    lefts = lines.to_the_left(lines.directions_of(guide))

    threads = []
    for place in range(len(exists)):
        for way in (True, False):
            for run in lines.runs_of(exists[place] & (is_forward[place] == way)):
                stations = np.arange(run.start, min(run.stop + 1, len(guide)))
                if len(stations) < 2:
                    continue
                sides = borders[place : place + 2, stations]
                offsets = (sides.mean(axis=0) - MIDDLE) * COLUMN_M
                painted, driven, bounded = _support(strip, costs, stations, sides)
                thread = Thread(
                    place=place,
                    first=run.start,
                    centre=guide[stations] + offsets[:, None] * lefts[stations],
                    widths=(sides[1] - sides[0]) * COLUMN_M,
                    is_forward=way,
                    painted=painted,
                    driven=driven,
                    bounded=bounded,
                    is_direction_known=bool(is_known[place, run.start]),
                )
                threads.append(thread)
    return threads


def _smoothed(border: np.ndarray) -> np.ndarray:
    """Each stretch of it gains a station, since a lane's last point is the first of the section after it."""
    result = border.copy()
    for run in lines.runs_of(~np.isnan(border)):
        result[run] = gaussian_filter1d(border[run], BORDER_SMOOTHING_M / lines.STEP_M, mode="nearest")
        result[run.stop : run.stop + 1] = result[run.stop - 1]
    return result


def _support(
    strip: Strip, costs: Costs, stations: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    columns = sides.round().astype(int)
    painted = np.minimum(costs.line_share[stations, columns] / FULL_LINE_SHARE, 1).mean(axis=0)
    driven = strip.traffic[stations, columns.sum(axis=0) // 2]
    bounded = np.minimum(costs.ground[stations, columns] / -GROUND_REWARD, 1).mean(axis=0)
    return painted, driven, bounded
