"""Where the ground alone puts borders: at its edges and, on a road without markings, at even shares of its width."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d

from nerfdrive_plugin.finish.road_map.corridor.strip import COLUMN_M, MIDDLE
from nerfdrive_plugin.finish.road_map.lines import STEP_M

USUAL_WIDTH_M = 3.3
"""Between a town's lanes and a motorway's."""
GROUND_SLACK_M = 0.25
"""How far a border may lie from such a place: a gutter's width."""
MIN_SPLIT_WIDTH_M = 2.7
"""Ground is split into lanes of about the usual width, and of no less than this."""
MAX_SPLIT_WIDTH_M = 16.0
"""Wider ground without markings is a junction or a square, and tells nothing of lanes."""
MAX_FLARE = 0.15
"""Metres a metre. Ground whose width changes faster opens into a junction."""
SPLIT_STATIONS = 15
"""The edges of the ground that is split are medians over so many stations."""
MARKED_SHARE = 0.2
"""Where a line has paint over this share of its length, the road is marked, and is not split."""
GUTTER_COLUMNS = 21
"""A line so near to an edge is a kerbstone, or marks parking places. It does not make the road a marked one."""


def ground_borders(is_road: np.ndarray, line_share: np.ndarray) -> np.ndarray:
    """1 at the edges of the road around the guide and, where it is unmarked, at the lines that split it evenly."""
    stops = ~is_road
    stops[:, [0, -1]] = True
    lefts = median_filter(MIDDLE + stops[:, MIDDLE:].argmax(axis=1), SPLIT_STATIONS, mode="nearest")
    rights = median_filter(MIDDLE - stops[:, MIDDLE::-1].argmax(axis=1), SPLIT_STATIONS, mode="nearest")
    widths = (lefts - rights) * COLUMN_M
    is_steady = uniform_filter1d(np.abs(np.gradient(widths)), SPLIT_STATIONS) < MAX_FLARE * STEP_M
    borders = np.zeros(is_road.shape)
    for station, (right, left, width) in enumerate(zip(rights, lefts, widths)):
        inner = slice(right + GUTTER_COLUMNS, max(left - GUTTER_COLUMNS, 0))
        count = 1
        is_unmarked = line_share[station, inner].max(initial=0) < MARKED_SHARE
        if is_unmarked and is_steady[station] and width < MAX_SPLIT_WIDTH_M:
            count = max(min(int(width / MIN_SPLIT_WIDTH_M), round(width / USUAL_WIDTH_M)), 1)
        borders[station, np.linspace(right, left, count + 1).round().astype(int)] = 1
    borders[:, [0, -1]] = 0
    sigma = GROUND_SLACK_M / COLUMN_M
    return gaussian_filter1d(borders, sigma, axis=1) * sigma * np.sqrt(2 * np.pi)
