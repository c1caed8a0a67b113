"""The lane that a guide is in: the cheapest two borders through its strip, by Viterbi's algorithm."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_erosion, maximum_filter1d, minimum_filter1d, uniform_filter1d

from nerfdrive_plugin.finish.road_map.corridor.costs import (
    CAR_COLUMNS,
    SHIFT_COSTS,
    WIDTH_COLUMNS,
    Costs,
    shift_costs,
    traffic_costs,
    width_costs,
)
from nerfdrive_plugin.finish.road_map.corridor.strip import COLUMN_M, LEFT, MIDDLE, RIGHT, Strip
from nerfdrive_plugin.finish.road_map.corridor.unmarked import USUAL_WIDTH_M
from nerfdrive_plugin.finish.road_map.lines import SECTION_STATIONS, STEP_M

OFF_CENTRE_COST = 0.2
"""For each square metre between the guide's vehicle and the middle of its lane."""
WIDE_FACTOR = 0.3
"""The guide's own lane pays only this share for being wide. A lane that is alone fills its road from kerb to kerb."""
OWN_GROUND_FACTOR = 2.5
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
"""For the guide's vehicle crossing a border. A stain, or a gap between parked cars, cannot pay for it."""
TAKEN_COST = 2.0
"""For the guide's own lane lying wholly on one that was found before."""


@dataclass(frozen=True, eq=False)
class OwnLane:
    """Each is (S,)."""

    rights: np.ndarray
    """The column of its right border."""
    lefts: np.ndarray
    numbers: np.ndarray
    """How many lanes the guide has changed to the left."""


def trace_own_lane(strip: Strip, costs: Costs, is_driven: np.ndarray) -> OwnLane:
    """`is_driven` (S,) is where the guide is a vehicle's path.

    A state is the columns (i, j) from the guide to the right border and to the left one. The guide changes lane where
    it lies on a border: from a state (i, 0) to a state (0, j), or the other way round.
    """
    steadiness = np.where(is_driven, _steadiness(strip.curvatures), 1.0)
    may_change = is_driven & (np.arange(len(is_driven)) % SECTION_STATIONS == 0)
    may_change[-SECTION_STATIONS:] = False

    totals: list[np.ndarray] = []
    for station, total in enumerate(_state_costs(strip, costs, is_driven, steadiness)):
        if totals:
            total += _reached(totals[-1], steadiness[station], may_change[station])
        totals.append((total - total.min()).astype(np.float32))

    states = np.zeros((len(totals), 2), int)
    changes = np.zeros(len(totals), int)
    states[-1] = np.unravel_index(totals[-1].argmin(), totals[-1].shape)
    for station in range(len(totals) - 1, 0, -1):
        step = _came_from(totals[station - 1], states[station], steadiness[station], may_change[station])
        states[station - 1], changes[station] = step
    return OwnLane(rights=MIDDLE - states[:, 0], lefts=MIDDLE + states[:, 1], numbers=changes.cumsum())


def _state_costs(strip: Strip, costs: Costs, is_driven: np.ndarray, steadiness: np.ndarray) -> Iterator[np.ndarray]:
    """For each station in turn."""
    to_right, to_left = np.indices((WIDTH_COLUMNS[-1], WIDTH_COLUMNS[-1]))
    rights = MIDDLE - to_right
    lefts = MIDDLE + to_left
    middles = (rights + lefts) // 2
    widths = lefts - rights
    of_shape = np.where(np.isin(widths, WIDTH_COLUMNS), width_costs(widths), np.inf)
    of_shape[widths * COLUMN_M > USUAL_WIDTH_M] *= WIDE_FACTOR
    off_centre = OFF_CENTRE_COST * ((to_left - to_right) * COLUMN_M / 2) ** 2

    of_border = np.minimum(costs.paint, OWN_GROUND_FACTOR * costs.ground)
    of_traffic = traffic_costs(strip.traffic - strip.oncoming) - traffic_costs(strip.oncoming)
    taken_share = uniform_filter1d(strip.is_taken.astype(float), CAR_COLUMNS, axis=1)
    of_middle = costs.middle + steadiness[:, None] * of_traffic + TAKEN_COST * taken_share
    for station in range(len(is_driven)):
        total = of_shape + of_border[station, rights] + of_border[station, lefts] + of_middle[station, middles]
        if is_driven[station]:
            total += steadiness[station] * off_centre
        yield total


def _reached(before: np.ndarray, steadiness: float, may_change: bool) -> np.ndarray:
    """The least cost at which each state is reached from those of the station before."""
    shifts = steadiness * (SHIFT_COSTS[:, None] + SHIFT_COSTS)
    reached = grey_erosion(before, structure=-shifts, mode="constant", cval=np.inf)
    if may_change:
        reached[0] = np.minimum(reached[0], before[:, 0].min() + LANE_CHANGE_COST)
        reached[:, 0] = np.minimum(reached[:, 0], before[0].min() + LANE_CHANGE_COST)
    return reached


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
    shifted = before + steadiness * (shift_costs(numbers - i)[:, None] + shift_costs(numbers - j))
    best = divmod(int(shifted.argmin()), len(before))
    if may_change and i == 0 and before[:, 0].min() + LANE_CHANGE_COST < shifted.min():
        return (int(before[:, 0].argmin()), 0), LEFT
    if may_change and j == 0 and before[0].min() + LANE_CHANGE_COST < shifted.min():
        return (0, int(before[0].argmin())), RIGHT
    return best, 0
