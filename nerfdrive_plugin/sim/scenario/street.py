"""Where a car can drive, and what it can run into. There is no map, so both come from the scene's surfaces."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.completion.parts import within
from nerfdrive_plugin.geometry.footprints import corners_of, footprints_of, in_frame_of
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY
from nerfdrive_plugin.sim.scenario.road import Road
from nerfdrive_plugin.sim.world import World

ROW_M = 2.0
COLUMN_M = 0.25
HALF_WIDTH_M = 12.0
"""The ground's height is kept in cells of that length and width, to this far on each side of the path."""
OVERRUN_M = 10.0
"""And this far past its ends."""
KERB_M = 0.07
KERB_COLUMNS = 2
"""The ground ends where it rises or falls by so much within so many cells."""
NOISE_FACTOR = 4.0
"""Without a LiDAR, the ground's height is so much less sure."""
EDGE_ROWS = 5
"""An edge is the median over so many rows, so that neither a stone nor a driveway moves it."""
OBSTACLE_HEIGHTS_M = (0.45, 1.6)
"""Above the ground: what is lower passes beneath the car or is a kerb, and what is higher passes over it."""
OBSTACLE_CELL_M = 0.1
MIN_OBSTACLE_POINTS = 4
"""So many must lie within the car. Fewer are leaves or noise."""
DRIVEN_MARGIN_M = 0.45
"""Around where the recording car has been, the street is free and drivable whatever the scene says."""
BOX_MARGIN_M = 0.3
SOLID_LOGIT = 0.5


class Street:
    def __init__(self, road: Road, points: np.ndarray, boxed: np.ndarray, driven: np.ndarray, kerb: float) -> None:
        """From `points` (N, 3) on surfaces, of which some are `boxed` objects', and the car's footprints (M, 5)."""
        self.road = road
        self.rows = np.arange(-OVERRUN_M, road.length + OVERRUN_M, ROW_M)
        """(R,) metres along the road."""
        along, left = road.coordinates(points)
        near = (np.abs(left) < HALF_WIDTH_M) & (along > -OVERRUN_M) & (along < self.rows[-1])
        points, boxed, along, left = (values[near] for values in (points, boxed, along, left))
        heights = points[:, 2] - road.points(along, left)[:, 2]
        rows = np.round((along + OVERRUN_M) / ROW_M).astype(int)
        columns = ((left + HALF_WIDTH_M) / COLUMN_M).astype(int)

        is_low = ~boxed & (np.abs(heights) < OBSTACLE_HEIGHTS_M[0] + 0.05 * np.abs(left))
        ground = _medians(rows[is_low], columns[is_low], heights[is_low], len(self.rows))
        above_ground = heights - ground[rows, columns]
        in_the_way = (above_ground > OBSTACLE_HEIGHTS_M[0]) & (above_ground < OBSTACLE_HEIGHTS_M[1])
        in_the_way[in_the_way] = ~_is_driven_over(points[in_the_way, :2], driven)
        is_wall = in_the_way & ~boxed
        self._obstacles = points[is_wall, :2][one_per_cell(points[is_wall], OBSTACLE_CELL_M)]
        self._obstacle_tree = KDTree(self._obstacles)

        blocked = np.zeros(ground.shape, int)
        np.add.at(blocked, (rows[is_wall], columns[is_wall]), 1)
        self.room = _reach(blocked >= 2 * MIN_OBSTACLE_POINTS)
        """(R, 2) metres to the nearest wall on the right and on the left."""
        steps = np.abs(np.roll(ground, KERB_COLUMNS // 2, axis=1) - np.roll(ground, -KERB_COLUMNS // 2, axis=1))
        edges = median_filter(np.minimum(_reach(steps > kerb), self.room), (EDGE_ROWS, 1), mode="nearest")
        self.edges = np.maximum(edges, self._driven_reach(driven))
        """(R, 2) metres of drivable ground on the right and on the left."""

    @staticmethod
    def of(world: World) -> "Street":
        if world.lidar is not None:
            points = world.lidar.surfels.means[world.lidar.surfels.group == 0]
        else:
            gaussians = world.scene.gaussians
            solid = (gaussians.group == 0) & (gaussians.table[:, OPACITY] > SOLID_LOGIT)
            points = gaussians.table[solid, MEAN:LOG_SCALE].cpu().numpy()
        boxed = np.zeros(len(points), bool)
        for track in world.setting.parked:
            boxed |= within(track, points, BOX_MARGIN_M)
        times = np.linspace(0, world.rig.times[-1], 2 + int(world.path.distances[-1] * 2))
        kerb = KERB_M * (1 if world.lidar else NOISE_FACTOR)
        return Street(Road.of(world), points, boxed, recorded_footprints(world, times), kerb)

    def hits(self, footprint: np.ndarray) -> bool:
        near = self._obstacle_tree.query_ball_point(footprint[:2], np.hypot(*footprint[3:]) / 2)
        if len(near) < MIN_OBSTACLE_POINTS:
            return False
        inside = (np.abs(in_frame_of(footprint, self._obstacles[near])) < footprint[3:] / 2).all(axis=1)
        return bool(inside.sum() >= MIN_OBSTACLE_POINTS)

    def beyond_the_edge(self, along: np.ndarray, left: np.ndarray) -> np.ndarray:
        """Metres by which places lie outside the drivable ground. Inside it they are negative."""
        rows = np.round((along + OVERRUN_M) / ROW_M).astype(int).clip(0, len(self.rows) - 1)
        return np.abs(left) - self.edges[rows, (left > 0).astype(int)]

    def _driven_reach(self, driven: np.ndarray) -> np.ndarray:
        """(R, 2). On a bend, the car's nose swings out beyond its own width."""
        along, left = self.road.coordinates(np.concatenate([corners_of(footprint) for footprint in driven]))
        reach = np.full((len(self.rows), 2), CAR_SIZE_M[1] / 2)
        rows = np.round((along + OVERRUN_M) / ROW_M).astype(int).clip(0, len(self.rows) - 1)
        np.maximum.at(reach, (rows, (left > 0).astype(int)), np.abs(left))
        return reach + DRIVEN_MARGIN_M


def recorded_footprints(world: World, times: np.ndarray) -> np.ndarray:
    """(N, 5) of the recording car."""
    vehicle = world.setting.vehicle
    middles = world.path.at(times) @ vehicle.body_from_ground @ pose_from(np.eye(3), (*vehicle.middle, 0.0))
    return footprints_of(middles, CAR_SIZE_M)


def _is_driven_over(places: np.ndarray, driven: np.ndarray) -> np.ndarray:
    tree = KDTree(places)
    result = np.zeros(len(places), bool)
    for footprint in driven:
        half = footprint[3:] / 2 + DRIVEN_MARGIN_M
        near = np.array(tree.query_ball_point(footprint[:2], np.hypot(*half)), int)
        result[near] |= (np.abs(in_frame_of(footprint, places[near])) < half).all(axis=1)
    return result


def _medians(rows: np.ndarray, columns: np.ndarray, heights: np.ndarray, row_count: int) -> np.ndarray:
    """Each cell's median height. An empty cell, such as one beneath a parked car, lies between those beside it."""
    width = round(2 * HALF_WIDTH_M / COLUMN_M)
    cells = rows * width + columns
    order = np.lexsort((heights, cells))
    filled, firsts, counts = np.unique(cells[order], return_index=True, return_counts=True)
    ground = np.full((row_count, width), np.nan)
    ground.flat[filled] = heights[order][firsts + counts // 2]
    for row in ground:
        known = np.flatnonzero(~np.isnan(row))
        row[:] = np.interp(np.arange(width), known, row[known]) if len(known) else 0.0
    return ground


def _reach(stops: np.ndarray) -> np.ndarray:
    """(R, 2) metres from the path to the first true cell, to the right and to the left, beyond the car's own width."""
    middle = stops.shape[1] // 2
    sides = np.stack([stops[:, :middle][:, ::-1], stops[:, middle:]], axis=1)
    sides[..., : int(CAR_SIZE_M[1] / 2 / COLUMN_M)] = False
    sides[..., -KERB_COLUMNS:] = True
    return sides.argmax(axis=2) * COLUMN_M
