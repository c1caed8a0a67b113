"""What ends the drivable ground: kerbs, banks, verges, and obstacles."""

import cv2
import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.ground.evidence import Colours, Surfaces
from nerfdrive_plugin.finish.ground.tiling import Tiling
from nerfdrive_plugin.geometry.footprints import in_frame_of
from nerfdrive_plugin.geometry.points import one_per_cell

OBSTACLE_HEIGHTS_M = (0.45, 1.6)
"""Above the ground: what is lower passes beneath a car or is a kerb, and what is higher passes over it."""
OBSTACLE_CELL_M = 0.1
"""One obstacle point is kept for each cube of this side, so that their number does not depend on the sensor."""
MIN_WALL_POINTS = 4
"""So many obstacle points within three cells by three end the ground. Fewer are leaves or noise."""
KERB_M = 0.06
"""A step of this height is a kerb."""
LOW_KERB_M = 0.035
"""And so is a step of this height that continues one."""
NOISE_WITHOUT_LIDAR = 4.0
"""Gaussians scatter so many times as much as a LiDAR's returns, and a step must be as much higher to show."""
SHARP_RANGE_M = 16.0
"""Further from the path than this, a LiDAR's rings disagree in proportion to the range, and so must a step exceed."""
KERB_SMOOTHING_M = 0.3
"""It bridges the gaps between a LiDAR's rings, and still keeps a kerb apart from the wall behind a pavement."""
CAMBER_SMOOTHING_M = 2.0
"""What is smooth over this distance is the road's own grade and camber."""
MIN_KERB_AREA_M2 = 0.5
"""Of a line that is one cell wide. A shorter step is a stone, a drain or noise."""
MIN_SEEN_SHARE = 0.08
"""Of the cells around a kerb or a verge. Where fewer hold a point, one stray point would make a barrier."""
MAX_SLOPE = 0.3
"""Ground that is steeper against gravity is a bank or a ditch."""
VERGE_SMOOTHING_M = 0.4
"""Wider than a painted line, so that a line is not taken for a verge."""
VERGE_GREENNESS = 0.12
"""By how much more green exceeds red and blue on a verge than on the road, as a share of the brightness."""
DARK = 0.1
"""Added to the brightness, since the hue of a dark Gaussian is noise."""
MIN_VERGE_AREA_M2 = 3.0
"""A smaller patch is moss, or a reflection."""


def obstacles_among(points: np.ndarray, above_ground: np.ndarray, cleared: np.ndarray) -> np.ndarray:
    """(M, 2) of the points (N, 3) that a car would hit, less those within the `cleared` footprints (K, 5)."""
    low, high = OBSTACLE_HEIGHTS_M
    points = points[(above_ground > low) & (above_ground < high)]
    places = points[one_per_cell(points, OBSTACLE_CELL_M), :2]
    tree = KDTree(places, balanced_tree=False)
    is_cleared = np.zeros(len(places), bool)
    for footprint in cleared:
        half = footprint[3:] / 2
        near = np.array(tree.query_ball_point(footprint[:2], np.hypot(*half)), int)
        is_cleared[near] |= (np.abs(in_frame_of(footprint, places[near])) < half).all(axis=1)
    return places[~is_cleared].astype(np.float32)


def walls(tiling: Tiling, obstacles: np.ndarray) -> np.ndarray:
    counts = tiling.sums(tiling.cells_of(obstacles))
    nearby = tiling.filtered(counts, lambda image: cv2.boxFilter(image, -1, (3, 3), normalize=False), tiling.cell)
    return (counts > 0) & (nearby >= MIN_WALL_POINTS)


def kerbs(tiling: Tiling, heights: np.ndarray, ground: Surfaces, path: np.ndarray) -> np.ndarray:
    """Lines along which the `ground`'s points step up or down: Canny's edges, in a picture of their heights."""
    measured = tiling.quantiles(tiling.cells_of(ground.points), ground.points[:, 2], share=0.5)
    relief = tiling.averaged(measured - tiling.averaged(heights, CAMBER_SMOOTHING_M), KERB_SMOOTHING_M, MIN_SEEN_SHARE)
    if ground.from_lidar:
        relief /= np.maximum(tiling.ranges_from(path) / SHARP_RANGE_M, 1)
    else:
        relief /= NOISE_WITHOUT_LIDAR

    def edges(image: np.ndarray) -> np.ndarray:
        # A blurred step is sqrt(2 pi) sigma times as high as its steepest slope.
        to_millimetres = 1000 * np.sqrt(2 * np.pi) * KERB_SMOOTHING_M
        down, across = (np.nan_to_num(slope * to_millimetres) for slope in np.gradient(image, tiling.cell))
        limits = 1000 * LOW_KERB_M, 1000 * KERB_M
        return cv2.Canny(across.astype(np.int16), down.astype(np.int16), *limits, L2gradient=True)

    is_step = tiling.filtered(relief, edges, reach=2 * CAMBER_SMOOTHING_M, outside=np.nan) > 0
    return tiling.without_specks(is_step, MIN_KERB_AREA_M2)


def banks(tiling: Tiling, heights: np.ndarray, up: np.ndarray) -> np.ndarray:
    def steepness(image: np.ndarray) -> np.ndarray:
        return np.hypot(*np.gradient(image, tiling.cell))

    altitudes = heights * up[2] + tiling.centres @ up[:2]
    return tiling.filtered(altitudes, steepness, reach=tiling.cell, outside=np.nan) > MAX_SLOPE


def verges(tiling: Tiling, colours: Colours, driven: np.ndarray) -> np.ndarray:
    """Where the ground's `colours` are greener than on the `driven` cells. A shadow changes that little."""
    red, green, blue = colours.rgb.T
    greenness = (green - np.maximum(red, blue)) / (green + DARK)
    cells = tiling.quantiles(tiling.cells_of(colours.points), greenness, share=0.5)
    on_the_road = cells[driven & ~np.isnan(cells)]
    usual = max(np.median(on_the_road), 0.0) if len(on_the_road) else 0.0
    is_green = tiling.averaged(cells, VERGE_SMOOTHING_M, MIN_SEEN_SHARE) > usual + VERGE_GREENNESS
    return tiling.without_specks(is_green, MIN_VERGE_AREA_M2)
