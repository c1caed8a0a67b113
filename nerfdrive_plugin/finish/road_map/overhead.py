"""The street from above: how bright its ground is to each sensor, and where there is room to drive."""

from dataclasses import dataclass

import cv2
import numpy as np

from nerfdrive_plugin.finish.ground.barriers import MIN_WALL_POINTS
from nerfdrive_plugin.finish.ground.evidence import Evidence
from nerfdrive_plugin.finish.ground.heights import BAND_M
from nerfdrive_plugin.finish.ground.tiling import Tiling
from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M
from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.road.ground import FAR_OFF_THE_ROAD_M, Ground

PIXEL_M = 0.125
"""About the width of a painted line."""
MIN_CLEARANCE_M = CAR_SIZE_M[1] / 2
"""A line along which a car drives keeps this far from every edge and obstacle."""
PASSING_M = 0.3
"""A driver keeps at least so far from things. So a lane does too, and there was so much room beside each vehicle."""


@dataclass(frozen=True, eq=False)
class Brightness:
    """Two rasters, whose ratio over any set of pixels is the mean brightness there."""

    sums: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Overhead:
    pixels: Tiling
    camera: Brightness
    lidar: Brightness | None
    clearances: Grid
    """Metres to the nearest place that is not drivable, or on which something stands."""

    def clearance_at(self, points: np.ndarray) -> np.ndarray:
        """(...) metres, for points (..., 2)."""
        return np.nan_to_num(self.clearances.at(points.reshape(-1, 2))).reshape(points.shape[:-1])


def overhead_of(evidence: Evidence, ground: Ground) -> Overhead:
    pixels = Tiling(ground.edge_distances.tiles, PIXEL_M)

    def brightness(points: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Brightness:
        is_ground = np.abs(points[:, 2] - ground.heights.at(points)) < BAND_M
        cells = pixels.cells_of(points[is_ground])
        return Brightness(pixels.sums(cells, (weights * values)[is_ground]), pixels.sums(cells, weights[is_ground]))

    colours = evidence.colours
    red_and_green = colours.rgb[:, :2].mean(axis=1)  # Yellow paint is as bright in these as white paint is.
    camera = brightness(colours.points, red_and_green, colours.weights)
    level = evidence.surfaces[evidence.surfaces.is_level]
    lidar = None
    if level.intensity is not None:
        lidar = brightness(level.points, level.intensity, np.ones(len(level.points)))
    return Overhead(pixels, camera, lidar, _clearances(evidence, ground))


def _clearances(evidence: Evidence, ground: Ground) -> Grid:
    cells = Tiling(ground.edge_distances.tiles, ground.edge_distances.cell)
    is_drivable = ground.edge_distances.values.ravel() < 0
    footprints = np.vstack([driven.footprints for driven in (evidence.ego, *evidence.others)])
    driven = cells.covered(footprints, margin=0.0) & is_drivable
    has_ground = is_drivable | cells.dilated(driven, PASSING_M)
    # A car that waited at a light has a box that stands still, though others drove there before or after it.
    parked = cells.covered(evidence.parked, PASSING_M) & ~driven

    counts = cells.sums(cells.cells_of(ground.obstacles))
    window = (round(CAR_SIZE_M[0] / cells.cell),) * 2
    nearby = cells.filtered(counts, lambda image: cv2.boxFilter(image, -1, window, normalize=False), CAR_SIZE_M[0])
    would_be_hit = (counts > 0) & (nearby >= MIN_WALL_POINTS)

    is_blocked = ~has_ground | parked | would_be_hit
    return cells.grid(cells.distances_to(is_blocked, limit=FAR_OFF_THE_ROAD_M) - cells.cell / 2)
