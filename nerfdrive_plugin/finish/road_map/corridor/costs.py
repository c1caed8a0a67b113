"""How unlikely a lane is between two columns of a strip. Costs are for one station, and evidence lowers them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import (
    maximum_filter,
    maximum_filter1d,
    minimum_filter1d,
    uniform_filter1d,
)

from nerfdrive_plugin.finish.road_map.corridor.strip import COLUMN_M, Strip
from nerfdrive_plugin.finish.road_map.corridor.unmarked import USUAL_WIDTH_M, ground_borders

WIDTH_COLUMNS = np.arange(25, 48)
"""What a lane's width may be. A narrower one is for parking or for bicycles, and a wider one could hold two cars."""
SHIFT_COSTS = np.array([0.6, 0.25, 0.0, 0.25, 0.6])
"""For a border that moves by up to two columns each way, from one station to the next."""
WIDTH_COST = 0.12
"""For each square metre by which a lane's width differs from the usual."""
PAINT_REWARD = 2.0
"""For paint on a border. A broken line, of which a third is paint, still outweighs a kerb."""
PAINT_INSIDE_COST = 0.8
"""For paint where the car would drive. It is less than the reward, since arrows and crossings are painted there."""
GROUND_REWARD = 0.3
"""For a border at the edge of the free ground, or where an even split of that ground puts one."""
RAGGED_EDGE_REWARD = 0.2
"""For the far border of the oncoming lane being near an edge at all. Most streets that have room have such a lane."""
RAGGED_COLUMNS = 25
"""How near that edge must be: the width of a row of parking places, some of which are empty."""
MARKED_STATIONS = 25
"""The painted share of a line is taken over so many stations: two periods of a broken one."""
SOLID_SHARE = 0.6
"""A line that is painted over more than this share of its length is a solid one."""
BLUR_STATIONS = 5
"""Blur lengthens a bright dash by nearly so much, which has to come off before it is told from a solid line."""
LINE_COLUMNS = 5
"""A line may wander over so many columns while its share is taken."""
TRAFFIC_REWARD = 0.8
"""For a lane's middle on the path of one vehicle. It grows with the logarithm of their number."""
CAR_COLUMNS = 21
"""The width of a car and its mirrors."""
CAR_STATIONS = 7
"""The length of a car, and a station more at each end."""
BLOCKED_COST = 40.0
"""For a car that is wholly off the free ground."""


@dataclass(frozen=True, eq=False)
class Costs:
    """Each is a picture of the strip's shape."""

    paint: np.ndarray
    """Of a border in that column."""
    ground: np.ndarray
    """Of a border in that column."""
    ragged_edge: np.ndarray
    """Of a border in that column, for the edge of the road being near."""
    middle: np.ndarray
    """Of a lane's middle in that column, apart from the traffic."""
    line_share: np.ndarray
    """See `line_shares`."""
    is_solid: np.ndarray
    """Where a solid line runs."""
    is_barred: np.ndarray
    """Where a car in that column would leave the road, or touch a lane that was found before."""


def costs_of(strip: Strip) -> Costs:
    line_share = line_shares(strip.paint)
    is_road = strip.is_free & ~strip.is_paved
    blocked_share = uniform_filter1d((~strip.is_free).astype(float), CAR_COLUMNS, axis=1)
    paint_inside = maximum_filter1d(strip.paint, CAR_COLUMNS, axis=1)
    without_blur = minimum_filter1d(maximum_filter1d(strip.paint, LINE_COLUMNS, axis=1), BLUR_STATIONS, axis=0)
    return Costs(
        paint=-PAINT_REWARD * strip.paint,
        ground=-GROUND_REWARD * ground_borders(is_road, line_share),
        ragged_edge=-RAGGED_EDGE_REWARD * maximum_filter1d(~is_road, 2 * RAGGED_COLUMNS + 1, axis=1).astype(float),
        middle=BLOCKED_COST * blocked_share + PAINT_INSIDE_COST * paint_inside,
        line_share=line_share,
        is_solid=line_shares(without_blur) > SOLID_SHARE,
        is_barred=maximum_filter(~is_road | strip.is_taken, (CAR_STATIONS, CAR_COLUMNS)),
    )


def line_shares(paint: np.ndarray) -> np.ndarray:
    """How much of each pixel's column is painted, at its station and at those nearby."""
    return uniform_filter1d(maximum_filter1d(paint, LINE_COLUMNS, axis=1), MARKED_STATIONS, axis=0)


def traffic_costs(traffic: np.ndarray) -> np.ndarray:
    return -TRAFFIC_REWARD * np.log2(1 + traffic)


def shift_costs(shifts: np.ndarray) -> np.ndarray:
    most = len(SHIFT_COSTS) // 2
    return np.where(np.abs(shifts) <= most, SHIFT_COSTS[shifts.clip(-most, most) + most], np.inf)


def width_costs(columns: np.ndarray) -> np.ndarray:
    return WIDTH_COST * (columns * COLUMN_M - USUAL_WIDTH_M) ** 2
