"""The cheapest borders through a strip, by Viterbi's algorithm: first the guide's own lane, then those beside it."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import (
    gaussian_filter1d,
    grey_erosion,
    maximum_filter1d,
    minimum_filter1d,
    uniform_filter1d,
)

from nerfdrive_plugin.finish.road_map.lanes.costs import CAR_COLUMNS, Costs, line_shares, traffic_costs, width_costs
from nerfdrive_plugin.finish.road_map.lanes.lines import SECTION_STATIONS, STEP_M, runs_of
from nerfdrive_plugin.finish.road_map.lanes.strip import COLUMN_M, MIDDLE, Strip

WIDTH_COLUMNS = np.arange(25, 48)
"""What a lane's width may be. A narrower one is for parking or for bicycles, and a wider one could hold two cars."""
SHIFT_COSTS = np.array([0.6, 0.25, 0.0, 0.25, 0.6])
"""For a border that moves by up to two columns each way, from one station to the next."""
OFF_CENTRE_COST = 0.2
"""For each square metre between the guide's vehicle and the middle of its lane."""
OWN_GROUND_FACTOR = 1.6
"""The ground counts for more in the guide's own lane, since the room for all the others depends on it."""
SWERVE_STATIONS = 15
"""A swerve is how far the guide's heading differs from its mean over about this distance."""
SWERVES_RAD = (0.01, 0.03)
"""From steering within a lane to changing lane on a motorway."""
MAX_SWERVE_RAD = 0.25
"""A guide whose heading varies more within `BEND_STATIONS` follows a bend of the road."""
BEND_STATIONS = 61
"""Longer than a change of lane in town."""
TRUST_IN_A_SWERVE = 0.2
"""In a full swerve, a lane that parts from the guide pays only this share of the usual costs."""
LANE_CHANGE_COST = 3.0
"""For that vehicle crossing a border. A stain, or a gap between parked cars, cannot pay for it."""
TAKEN_COST = 2.0
"""For the guide's own lane lying wholly on one that was found before."""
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
LEFT = 1
RIGHT = -1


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


def trace_lanes(strip: Strip, costs: Costs, is_driven: np.ndarray, kerb_side: int) -> np.ndarray:
    """(K + 1, S) columns of the borders of K lanes, from the right. NaN where no lane has that border.

    `is_driven` (S,) is where the guide is a vehicle's path. Traffic keeps to the `kerb_side`, LEFT or RIGHT.
    """
    rights, lefts, own = _own_lane(strip, costs, is_driven)
    found: dict[int, np.ndarray] = {}
    changes = np.flatnonzero(np.diff(own)) + 1
    for first, end in pairwise([0, *changes, len(own)]):
        stations = np.arange(first, end)
        for side, border, number in ((RIGHT, rights, own[first]), (LEFT, lefts, own[first] + 1)):
            columns = border[stations].astype(float)
            place = _Place(side, is_towards_the_kerb=side == kerb_side, is_next_to_the_guide=True)
            while not np.isnan(columns).all():
                found.setdefault(number, np.full(len(own), np.nan))[stations] = columns
                table = _neighbour_costs(strip, costs, stations, border=columns, place=place)
                columns = columns + side * _cheapest_widths(table)
                place = replace(place, is_next_to_the_guide=False)
                number += side
    return np.array([found[number] for number in sorted(found)])


def _own_lane(strip: Strip, costs: Costs, is_driven: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns of its right and left borders, and how many lanes it has changed to the left, each (S,).

    A state is the columns (i, j) from the guide to the right border and to the left one. The guide changes lane where
    it lies on a border: from a state (i, 0) to a state (0, j), or the other way round.
    """
    to_right, to_left = np.indices((WIDTH_COLUMNS[-1], WIDTH_COLUMNS[-1]))
    rights = MIDDLE - to_right
    lefts = MIDDLE + to_left
    middles = (rights + lefts) // 2
    of_shape = np.where(np.isin(lefts - rights, WIDTH_COLUMNS), width_costs(lefts - rights), np.inf)
    off_centre = OFF_CENTRE_COST * ((to_left - to_right) * COLUMN_M / 2) ** 2
    of_border = np.minimum(costs.paint, OWN_GROUND_FACTOR * costs.ground)
    of_middle = costs.middle + TAKEN_COST * uniform_filter1d(strip.is_taken.astype(float), CAR_COLUMNS, axis=1)
    steadiness = np.where(is_driven, _steadiness(strip.curvatures), 1.0)
    of_middle += steadiness[:, None] * (traffic_costs(strip.traffic - strip.oncoming) - traffic_costs(strip.oncoming))
    shifts = SHIFT_COSTS[:, None] + SHIFT_COSTS
    may_change = is_driven & (np.arange(len(is_driven)) % SECTION_STATIONS == 0)
    may_change[-SECTION_STATIONS:] = False

    totals: list[np.ndarray] = []
    for station in range(len(is_driven)):
        total = of_shape + of_border[station, rights] + of_border[station, lefts] + of_middle[station, middles]
        if is_driven[station]:
            total += steadiness[station] * off_centre
        if totals:
            reached = grey_erosion(totals[-1], structure=-steadiness[station] * shifts, mode="constant", cval=np.inf)
            if may_change[station]:
                reached[0] = np.minimum(reached[0], totals[-1][:, 0].min() + LANE_CHANGE_COST)
                reached[:, 0] = np.minimum(reached[:, 0], totals[-1][0].min() + LANE_CHANGE_COST)
            total += reached
        totals.append((total - total.min()).astype(np.float32))

    states = np.zeros((len(totals), 2), int)
    changes = np.zeros(len(totals), int)
    states[-1] = np.unravel_index(totals[-1].argmin(), totals[-1].shape)
    for station in range(len(totals) - 1, 0, -1):
        states[station - 1], changes[station] = _came_from(
            totals[station - 1], states[station], steadiness[station], may_change[station]
        )
    return MIDDLE - states[:, 0], MIDDLE + states[:, 1], changes.cumsum()


def _steadiness(curvatures: np.ndarray) -> np.ndarray:
    """(S,) how far the guide is trusted to run along its lane: 1, or less where it swerves."""
    headings = curvatures.cumsum() * STEP_M
    swerves = np.abs(headings - gaussian_filter1d(headings, SWERVE_STATIONS, mode="nearest"))
    trust = np.interp(maximum_filter1d(swerves, SWERVE_STATIONS), SWERVES_RAD, (1.0, TRUST_IN_A_SWERVE))
    bends = maximum_filter1d(headings, BEND_STATIONS) - minimum_filter1d(headings, BEND_STATIONS)
    return np.where(bends < MAX_SWERVE_RAD, trust, 1.0)


def _came_from(
    before: np.ndarray, state: np.ndarray, steadiness: float, may_change: bool
) -> tuple[tuple[int, int], int]:
    """The state from which `state` is reached most cheaply, and the lanes that this step changes to the left."""
    i, j = state
    numbers = np.arange(len(before))
    shifted = before + steadiness * (_shift_costs(numbers - i)[:, None] + _shift_costs(numbers - j))
    best = divmod(int(shifted.argmin()), len(before))
    if may_change and i == 0 and before[:, 0].min() + LANE_CHANGE_COST < shifted.min():
        return (int(before[:, 0].argmin()), 0), LEFT
    if may_change and j == 0 and before[0].min() + LANE_CHANGE_COST < shifted.min():
        return (0, int(before[0].argmin())), RIGHT
    return best, 0


def _shift_costs(shifts: np.ndarray) -> np.ndarray:
    most = len(SHIFT_COSTS) // 2
    return np.where(np.abs(shifts) <= most, SHIFT_COSTS[shifts.clip(-most, most) + most], np.inf)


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
    going_on[:count, :count] = _shift_costs(WIDTH_COLUMNS[:, None] - WIDTH_COLUMNS)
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
