"""How unlikely a lane is between two columns of a strip. Costs are for one station, and evidence lowers them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import (
    gaussian_filter1d,
    maximum_filter,
    maximum_filter1d,
    median_filter,
    minimum_filter1d,
    uniform_filter1d,
)

from nerfdrive_plugin.finish.road_map.corridor.strip import COLUMN_M, MIDDLE, Strip
from nerfdrive_plugin.finish.road_map.lines import STEP_M

WIDTH_COLUMNS = np.arange(25, 48)
"""What a lane's width may be. A narrower one is for parking or for bicycles, and a wider one could hold two cars."""
SHIFT_COSTS = np.array([0.6, 0.25, 0.0, 0.25, 0.6])
"""For a border that moves by up to two columns each way, from one station to the next."""
USUAL_WIDTH_M = 3.3
"""Between a town's lanes and a motorway's."""
WIDTH_COST = 0.12
"""For each square metre by which a lane's width differs from that."""
PAINT_REWARD = 2.0
"""For paint on a border. A broken line, of which a third is paint, still outweighs a kerb."""
PAINT_INSIDE_COST = 0.8
"""For paint where the car would drive. It is less than the reward, since arrows and crossings are painted there."""
GROUND_REWARD = 0.3
"""For a border at the edge of the free ground, or where an even split of that ground puts one."""
GROUND_SLACK_M = 0.25
"""How far a border may lie from such a place: a gutter's width."""
RAGGED_EDGE_REWARD = 0.2
"""For the far border of the oncoming lane being near an edge at all. Most streets that have room have such a lane."""
RAGGED_COLUMNS = 25
"""How near: the width of a row of parking places, some of which are empty."""
MIN_SPLIT_WIDTH_M = 2.7
"""Unmarked ground is split into as many lanes of at least this width as fit, or into wider ones if it is wide."""
MAX_SPLIT_WIDTH_M = 16.0
"""Wider ground without markings is a junction or a square, and tells nothing of lanes."""
MAX_FLARE = 0.15
"""Metres a metre. Ground whose width changes faster opens into a junction."""
SPLIT_STATIONS = 15
"""The edges of the ground that is split are medians over so many stations."""
MARKED_SHARE = 0.2
"""Where a line has paint over this share of its length, the road is marked, and is not split."""
MARKED_STATIONS = 25
"""That share is taken over so many stations: two periods of a broken line."""
SOLID_SHARE = 0.6
"""A line of which more is painted is a solid one."""
BLUR_STATIONS = 5
"""Blur lengthens a bright dash by nearly so much, which has to come off before it is told from a solid line."""
LINE_COLUMNS = 5
"""A line may wander over so many columns meanwhile."""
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
        ground=-GROUND_REWARD * _ground_borders(is_road, line_share),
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


def _ground_borders(is_road: np.ndarray, line_share: np.ndarray) -> np.ndarray:
    """1 at the edges of the road around the guide and, where it is unmarked, at the lines that split it evenly."""
    stops = ~is_road
    stops[:, [0, -1]] = True
    lefts = median_filter(MIDDLE + stops[:, MIDDLE:].argmax(axis=1), SPLIT_STATIONS, mode="nearest")
    rights = median_filter(MIDDLE - stops[:, MIDDLE::-1].argmax(axis=1), SPLIT_STATIONS, mode="nearest")
    widths = (lefts - rights) * COLUMN_M
    is_steady = uniform_filter1d(np.abs(np.gradient(widths)), SPLIT_STATIONS) < MAX_FLARE * STEP_M
    borders = np.zeros(is_road.shape)
    for station, (right, left, width) in enumerate(zip(rights, lefts, widths)):
        inner = slice(right + CAR_COLUMNS, max(left - CAR_COLUMNS, 0))
        count = 1
        is_unmarked = line_share[station, inner].max(initial=0) < MARKED_SHARE
        if is_unmarked and is_steady[station] and width < MAX_SPLIT_WIDTH_M:
            count = max(min(int(width / MIN_SPLIT_WIDTH_M), round(width / USUAL_WIDTH_M)), 1)
        borders[station, np.linspace(right, left, count + 1).round().astype(int)] = 1
    borders[:, [0, -1]] = 0
    sigma = GROUND_SLACK_M / COLUMN_M
    return gaussian_filter1d(borders, sigma, axis=1) * sigma * np.sqrt(2 * np.pi)
