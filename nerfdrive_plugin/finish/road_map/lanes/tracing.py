"""The cheapest borders through a strip, by Viterbi's algorithm: first the guide's own lane, then those beside it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import grey_erosion, maximum_filter1d, uniform_filter1d

from nerfdrive_plugin.finish.road_map.lanes.costs import CAR_COLUMNS, MARKED_STATIONS, Costs, traffic_costs, width_costs
from nerfdrive_plugin.finish.road_map.lanes.lines import SECTION_STATIONS, runs_of
from nerfdrive_plugin.finish.road_map.lanes.strip import COLUMN_M, MIDDLE, Strip

WIDTH_COLUMNS = np.arange(25, 48)
"""What a lane's width may be. A narrower one is for parking or for bicycles, and a wider one could hold two cars."""
SHIFT_COSTS = np.array([0.6, 0.25, 0.0, 0.25, 0.6])
"""For a border that moves by up to two columns each way, from one station to the next."""
OFF_CENTRE_COST = 0.2
"""For each square metre between the guide's vehicle and the middle of its lane."""
LANE_CHANGE_COST = 8.0
"""For that vehicle crossing a border. Only paint can pay for it."""
TAKEN_COST = 2.0
"""For the guide's own lane lying wholly on one that was found before."""
UPKEEP_COST = 0.08
"""For each station of a lane beside the guide's. Without evidence it ends, though not for a junction's length."""
END_COST = 3.0
"""For such a lane to begin or to end, so that a short one needs strong evidence."""
MIN_NEIGHBOUR_STATIONS = 20
"""A shorter lane beside the guide's is a lay-by, or the mouth of a side street."""
LINE_SHARES = (0.12, 0.3)
"""Of its length that a border has paint on: from a single stain to a broken line."""
STRADDLING = 0.8
"""A path along a lane's outer border costs this share of what one along its middle earns."""
SOLID_SHARE = 0.6
"""A line of which more is painted is a solid one. What lies beyond it is a shoulder, unless more speaks for a lane."""
SHOULDER_COST = 0.4
"""For each station of a lane beyond a solid line. It cancels a kerb, and not paint or traffic."""
LEFT = 1
RIGHT = -1


@dataclass(frozen=True, eq=False)
class Trace:
    """Lanes side by side, numbered from the right. Lane k lies between borders k and k + 1."""

    borders: np.ndarray
    """(K + 1, S) columns. NaN where no lane has that border."""
    own: np.ndarray
    """(S,) the lane that the guide is in."""


def trace_lanes(strip: Strip, costs: Costs, is_driven: np.ndarray, kerb_side: int) -> Trace:
    """`is_driven` (S,) is where the guide is a vehicle's path. Traffic keeps to the `kerb_side`, LEFT or RIGHT."""
    rights, lefts, own = _own_lane(strip, costs, is_driven)
    is_barred = maximum_filter1d(~strip.is_free | strip.is_taken | strip.is_paved, CAR_COLUMNS, axis=1)
    found: dict[int, np.ndarray] = {}
    changes = np.flatnonzero(np.diff(own)) + 1
    for first, end in pairwise([0, *changes, len(own)]):
        stations = np.arange(first, end)
        for side, border, number in ((RIGHT, rights, own[first]), (LEFT, lefts, own[first] + 1)):
            columns = border[stations].astype(float)
            # The solid line on the far side of the guide's lane may be the road's middle.
            may_be_the_middle = side != kerb_side
            while not np.isnan(columns).all():
                found.setdefault(number, np.full(len(own), np.nan))[stations] = columns
                table = _neighbour_costs(strip, costs, is_barred, stations, columns, side, may_be_the_middle)
                columns = columns + side * _cheapest_widths(table)
                may_be_the_middle = False
                number += side
    return Trace(np.array([found[number] for number in sorted(found)]), own - min(found))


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
    of_border = np.minimum(costs.paint, costs.ground)
    of_middle = costs.middle + TAKEN_COST * uniform_filter1d(strip.is_taken.astype(float), CAR_COLUMNS, axis=1)
    of_middle += traffic_costs(strip.traffic - strip.oncoming) - traffic_costs(strip.oncoming)
    shifts = SHIFT_COSTS[:, None] + SHIFT_COSTS
    may_change = is_driven & (np.arange(len(is_driven)) % SECTION_STATIONS == 0)
    may_change[-SECTION_STATIONS:] = False

    totals: list[np.ndarray] = []
    for station in range(len(is_driven)):
        total = of_shape + of_border[station, rights] + of_border[station, lefts] + of_middle[station, middles]
        if is_driven[station]:
            total += off_centre
        if totals:
            reached = grey_erosion(totals[-1], structure=-shifts, mode="constant", cval=np.inf)
            if may_change[station]:
                reached[0] = np.minimum(reached[0], totals[-1][:, 0].min() + LANE_CHANGE_COST)
                reached[:, 0] = np.minimum(reached[:, 0], totals[-1][0].min() + LANE_CHANGE_COST)
            total += reached
        totals.append((total - total.min()).astype(np.float32))

    states = np.zeros((len(totals), 2), int)
    changes = np.zeros(len(totals), int)
    states[-1] = np.unravel_index(totals[-1].argmin(), totals[-1].shape)
    for station in range(len(totals) - 1, 0, -1):
        states[station - 1], changes[station] = _came_from(totals[station - 1], states[station], may_change[station])
    return MIDDLE - states[:, 0], MIDDLE + states[:, 1], changes.cumsum()


def _came_from(before: np.ndarray, state: np.ndarray, may_change: bool) -> tuple[tuple[int, int], int]:
    """The state from which `state` is reached most cheaply, and the lanes that this step changes to the left."""
    i, j = state
    numbers = np.arange(len(before))
    shifted = before + _shift_costs(numbers - i)[:, None] + _shift_costs(numbers - j)
    best = divmod(int(shifted.argmin()), len(before))
    if may_change and i == 0 and before[:, 0].min() + LANE_CHANGE_COST < shifted.min():
        return (int(before[:, 0].argmin()), 0), LEFT
    if may_change and j == 0 and before[0].min() + LANE_CHANGE_COST < shifted.min():
        return (0, int(before[0].argmin())), RIGHT
    return best, 0


def _shift_costs(shifts: np.ndarray) -> np.ndarray:
    most = len(SHIFT_COSTS) // 2
    return np.where(np.abs(shifts) <= most, SHIFT_COSTS[shifts.clip(-most, most) + most], np.inf)


def _neighbour_costs(
    strip: Strip,
    costs: Costs,
    is_barred: np.ndarray,
    stations: np.ndarray,
    border: np.ndarray,
    side: int,
    may_be_the_middle: bool,
) -> np.ndarray:
    """(S, widths) of a lane on that `side` of a border. They are infinite where it cannot lie."""
    rows = stations[:, None]
    inner = np.nan_to_num(border, nan=MIDDLE).astype(int)[:, None]
    unclipped = inner + side * WIDTH_COLUMNS
    outer = unclipped.clip(0, 2 * MIDDLE)
    middles = (inner + outer) // 2
    # Paint counts as far as it keeps one distance from the inner border. A stain or a crossing's stripe does not.
    line_share = uniform_filter1d(maximum_filter1d(strip.paint[rows, outer], 5, axis=1), MARKED_STATIONS, axis=0)
    of_paint = costs.paint[rows, outer] * np.interp(line_share, LINE_SHARES, (0.0, 1.0))
    of_border = np.minimum(of_paint, costs.ground[rows, outer])
    of_traffic = traffic_costs(strip.traffic[rows, middles]) - STRADDLING * traffic_costs(strip.traffic[rows, outer])
    table = UPKEEP_COST + width_costs(WIDTH_COLUMNS) + of_border + of_traffic + costs.middle[rows, middles]
    if not may_be_the_middle:
        table += np.where(costs.line_share[rows, inner] > SOLID_SHARE, SHOULDER_COST, 0)
    return np.where(np.isnan(border)[:, None] | (outer != unclipped) | is_barred[rows, middles], np.inf, table)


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
        if run.stop - run.start < min(MIN_NEIGHBOUR_STATIONS, len(widths)):
            widths[run] = np.nan
    return widths
