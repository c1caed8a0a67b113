"""The lanes beside a guide's own. Each takes the cheapest outer border, or none, by Viterbi's algorithm."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nerfdrive_plugin.finish.road_map.corridor.costs import (
    CAR_COLUMNS,
    WIDTH_COLUMNS,
    Costs,
    line_shares,
    shift_costs,
    traffic_costs,
    width_costs,
)
from nerfdrive_plugin.finish.road_map.corridor.own_lane import OwnLane
from nerfdrive_plugin.finish.road_map.corridor.strip import LEFT, MIDDLE, RIGHT, Strip
from nerfdrive_plugin.finish.road_map.lines import SECTION_STATIONS, runs_of

UPKEEP_COST = 0.08
"""For each station of a lane beside the guide's. Without evidence it ends, though not for a junction's length."""
TURN_COST = 3.0
"""For each radian that such a lane turns. Where a vehicle turns at a junction, there is seldom a lane beside it."""
END_COST = 3.0
"""For such a lane to begin or to end, so that a short one needs strong evidence."""
MIN_NEIGHBOUR_STATIONS = 20
"""A shorter lane beside the guide's is a lay-by, or the mouth of a side street."""
LINE_SHARES = (0.12, 0.3)
"""Of its length that a border has paint on: from a single stain to a broken line."""
SHOULDER_COST = 1.5
"""For each station of a lane beyond a solid line on the kerb's side. It takes both paint and traffic to pay for it."""
FAR_SHOULDER_COST = 0.4
"""The same on the other side, where solid lines also part oncoming lanes. It cancels only a kerb."""


@dataclass(frozen=True)
class _Place:
    """Of a lane beside the guide's."""

    side: int
    """LEFT or RIGHT."""
    is_towards_the_kerb: bool
    is_next_to_the_guide: bool

    @property
    def is_for_oncoming_traffic(self) -> bool:
        """As on most streets."""
        return self.is_next_to_the_guide and not self.is_towards_the_kerb

    @property
    def shoulder_cost(self) -> float:
        if self.is_for_oncoming_traffic:  # A solid line may be the road's middle.
            return 0.0
        return SHOULDER_COST if self.is_towards_the_kerb else FAR_SHOULDER_COST


def with_neighbours(own: OwnLane, strip: Strip, costs: Costs, kerb_side: int) -> np.ndarray:
    """(K + 1, S) columns of the borders of K lanes, from the right. NaN where no lane has that border.

    Traffic keeps to the `kerb_side`, LEFT or RIGHT.
    """
    count = len(own.numbers)
    found: dict[int, np.ndarray] = {}
    changes = np.flatnonzero(np.diff(own.numbers)) + 1
    for first, end in pairwise([0, *changes, count]):
        stations = np.arange(first, end)
        for side, border, number in (
            (RIGHT, own.rights, own.numbers[first]),
            (LEFT, own.lefts, own.numbers[first] + 1),
        ):
            columns = border[stations].astype(float)
            place = _Place(side, is_towards_the_kerb=side == kerb_side, is_next_to_the_guide=True)
            while not np.isnan(columns).all():
                found.setdefault(number, np.full(count, np.nan))[stations] = columns
                table = _neighbour_costs(strip, costs, stations, border=columns, place=place)
                columns = columns + side * _cheapest_widths(table)
                place = replace(place, is_next_to_the_guide=False)
                number += side
    return np.array([found[number] for number in sorted(found)])


def _neighbour_costs(strip: Strip, costs: Costs, stations: np.ndarray, border: np.ndarray, place: _Place) -> np.ndarray:
    """(S, widths) of a lane beyond a border. They are infinite where it cannot lie."""
    rows = stations[:, None]
    inner = np.nan_to_num(border, nan=MIDDLE).astype(int)[:, None]
    unclipped = inner + place.side * WIDTH_COLUMNS
    outer = unclipped.clip(0, 2 * MIDDLE)
    middles = (inner + outer) // 2

    # Paint counts as far as it keeps one distance from the inner border. A stain or a crossing's stripe does not.
    of_paint = costs.paint[rows, outer] * np.interp(line_shares(strip.paint[rows, outer]), LINE_SHARES, (0.0, 1.0))
    of_border = np.minimum(of_paint, costs.ground[rows, outer])
    if place.is_for_oncoming_traffic:
        of_border = np.minimum(of_border, costs.ragged_edge[rows, outer])

    next_lane = (outer + place.side * (CAR_COLUMNS // 2)).clip(0, 2 * MIDDLE)
    in_either_lane = np.maximum(strip.traffic[rows, middles], strip.traffic[rows, next_lane])
    straddling = np.maximum(strip.traffic[rows, outer] - in_either_lane, 0)
    of_traffic = traffic_costs(strip.traffic[rows, middles]) - traffic_costs(straddling)

    upkeep = UPKEEP_COST + TURN_COST * np.abs(strip.curvatures[rows])
    upkeep += np.where(costs.is_solid[rows, inner], place.shoulder_cost, 0)
    table = upkeep + width_costs(WIDTH_COLUMNS) + of_border + of_traffic + costs.middle[rows, middles]
    return np.where(np.isnan(border)[:, None] | (outer != unclipped) | costs.is_barred[rows, middles], np.inf, table)


def _cheapest_widths(table: np.ndarray) -> np.ndarray:
    """(S,) columns, or NaN where it is cheaper to have no lane. The last state stands for that."""
    count = len(WIDTH_COLUMNS)
    going_on = np.full((count + 1, count + 1), np.inf)
    going_on[:count, :count] = shift_costs(WIDTH_COLUMNS[:, None] - WIDTH_COLUMNS)
    going_on[count, count] = 0
    at_a_section = going_on.copy()
    at_a_section[count, :count] = END_COST
    at_a_section[:count, count] = END_COST

    table = np.column_stack([table, np.zeros(len(table))])
    origins = np.zeros(table.shape, int)
    total = table[0]
    for station in range(1, len(table)):
        may_end = station % SECTION_STATIONS == 0 and station + SECTION_STATIONS < len(table)
        steps = total + (at_a_section if may_end else going_on)
        origins[station] = steps.argmin(axis=1)
        total = steps.min(axis=1) + table[station]

    states = [int(total.argmin())]
    for origin in origins[:0:-1]:
        states.append(origin[states[-1]])
    widths = np.append(WIDTH_COLUMNS, np.nan)[states[::-1]]
    for run in runs_of(~np.isnan(widths)):
        if run.stop - run.start < MIN_NEIGHBOUR_STATIONS:
            widths[run] = np.nan
    return widths
