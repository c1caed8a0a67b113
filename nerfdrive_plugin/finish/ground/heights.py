"""The height of the ground. It is known beneath the recording car, and is followed outwards from there."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nerfdrive_plugin.finish.ground.evidence import PATH_STEP_M, Evidence
from nerfdrive_plugin.finish.ground.tiling import STEPS, Tiling
from nerfdrive_plugin.road.grid import Grid

REACH_M = 30.0
"""The ground is kept to this far from the path. Further off, a LiDAR's rings are too sparse to show a kerb."""
RUN_ON_M = 30.0
"""It also surrounds a line that runs on for this far past each end, since traffic comes and goes there."""
COARSE_CELL_M = 1.0
"""The ground is followed in cells so large that most of them hold a return."""
CELL_M = 0.5
"""Of the result."""
LOW_QUANTILE = 0.25
"""Of a coarse cell's heights. Lower ones may be reflections in a wet road, and higher ones stand on it."""
MAX_RISE_M = 0.3
"""From one coarse cell to the next: more than a kerb, and less than a bonnet."""
MAX_FALL_M = 0.5
"""Nothing lies beneath the ground, so a fall is believed more readily than a rise."""
DOUBT_PER_M = 0.04
"""Both limits grow by this share of the distance from where the ground was last seen."""
BAND_M = 0.25
"""Level surfaces this near to the coarse ground are part of it."""
SMOOTHING_M = 0.5
"""Of the result. It evens out a LiDAR's noise, and keeps a kerb from lifting the lane beside it."""
SMOOTHING_WITHOUT_LIDAR_M = 1.5
"""Gaussians lie several times as far from the true surface."""
FAR_SMOOTHING_M = 2.0
"""Far from the path, a LiDAR's rings disagree by a decimetre, which would make cars there bounce."""
NEAR_AND_FAR_M = (12.0, 22.0)
"""From the path. Between these distances, the result goes over to that smoothing."""
COARSE_WEIGHT = 0.02
"""Where a smaller share of the cells holds a point, the result fades into the coarse ground."""
GRADE_SMOOTHING_M = 5.0
"""The road's grade is the car's pitch, averaged over this distance to take out its rocking."""
PATH_SMOOTHING_M = 2.0
"""The ground is drawn to the recorded path's height, averaged over this distance for the same reason."""


def estimate_heights(evidence: Evidence, reach: float = REACH_M) -> Grid:
    """z in the drive frame, to at least `reach` metres from the path. Where nothing was seen, the ground goes on."""
    poses = evidence.ego.poses
    coarse = Tiling.around(_with_run_on(poses), reach=reach, cell=COARSE_CELL_M)
    fine = Tiling(coarse.tiles, CELL_M)
    points = evidence.surfaces.points[evidence.surfaces.is_level]
    is_parked_on = fine.covered(evidence.parked, margin=CELL_M)  # A car's floor is level and low too.
    points = points[~fine.look_up(is_parked_on, points, outside=True)]
    lows = coarse.quantiles(coarse.cells_of(points), points[:, 2], LOW_QUANTILE)
    followed = coarse.grid(coarse.averaged(_followed(coarse, lows, poses, evidence.up), sigma=COARSE_CELL_M))

    offsets = points[:, 2] - followed.at(points)
    is_ground = np.abs(offsets) < BAND_M
    medians = fine.quantiles(fine.cells_of(points[is_ground]), offsets[is_ground], share=0.5)
    sigma = SMOOTHING_M if evidence.surfaces.from_lidar else SMOOTHING_WITHOUT_LIDAR_M
    weights = fine.blurred(~np.isnan(medians), sigma) + COARSE_WEIGHT
    heights = followed.at(fine.centres) + fine.blurred(np.nan_to_num(medians), sigma) / weights
    farness = np.interp(fine.ranges_from(poses[:, :2, 3]), NEAR_AND_FAR_M, (0.0, 1.0))
    heights += farness * (fine.averaged(heights, FAR_SMOOTHING_M) - heights)
    return fine.grid(heights + _onto_the_path(fine, heights, poses[:, :3, 3]))


def _with_run_on(poses: np.ndarray) -> np.ndarray:
    steps = np.arange(1.0, RUN_ON_M + 1)[:, None]
    before = poses[0, :3, 3] - steps * poses[0, :3, 0]
    after = poses[-1, :3, 3] + steps * poses[-1, :3, 0]
    return np.concatenate([before, poses[:, :3, 3], after])


def _slopes(poses: np.ndarray, up: np.ndarray) -> np.ndarray:
    """(N, 2) dz/dx and dz/dy of a road that climbs as the car does, and is level from side to side."""
    ahead = gaussian_filter1d(poses[:, :3, 0], GRADE_SMOOTHING_M / PATH_STEP_M, axis=0)
    normals = np.cross(ahead, np.cross(up, ahead))
    is_upright = normals[:, 2:] > np.linalg.norm(normals[:, :2], axis=1, keepdims=True)
    return np.divide(-normals[:, :2], normals[:, 2:], out=np.zeros((len(poses), 2)), where=is_upright)


def _followed(tiling: Tiling, lows: np.ndarray, poses: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Ring by ring from the path, each cell takes its low point if that continues the cells before it."""
    heights = np.zeros(tiling.size)
    slopes = np.zeros((tiling.size, 2))
    unseen = np.zeros(tiling.size)  # Metres from where the ground was last seen.
    is_settled = np.zeros(tiling.size, bool)

    ring, beneath = np.unique(tiling.cells_of(poses[:, :3, 3]), return_index=True)
    slopes[ring] = _slopes(poses, up)[beneath]
    to_centres = tiling.centres[ring] - poses[beneath, :2, 3]
    expected = poses[beneath, 2, 3] + (slopes[ring] * to_centres).sum(axis=1)
    while len(ring):
        rises = lows[ring] - expected
        doubt = DOUBT_PER_M * unseen[ring]
        continues = (rises < MAX_RISE_M + doubt) & (rises > -MAX_FALL_M - doubt)
        heights[ring] = np.where(continues, lows[ring], expected)
        unseen[ring[continues]] = 0
        is_settled[ring] = True

        ring = np.unique(tiling.neighbours(ring))
        ring = ring[(ring >= 0) & ~is_settled[ring]]
        around = tiling.neighbours(ring)
        weights = np.where((around >= 0) & is_settled[around], 1 / (tiling.cell + unseen[around]), 0)
        weights /= weights.sum(axis=1, keepdims=True)
        continued = heights[around] - (slopes[around] * STEPS * tiling.cell).sum(axis=2)
        expected = (weights * continued).sum(axis=1)
        slopes[ring] = (weights[..., None] * slopes[around]).sum(axis=1)
        unseen[ring] = (weights * unseen[around]).sum(axis=1) + tiling.cell
    return heights


def _onto_the_path(tiling: Tiling, heights: np.ndarray, path: np.ndarray) -> np.ndarray:
    """What to add, so that a car which drives the recorded path has its cameras where they were."""
    misses = tiling.quantiles(tiling.cells_of(path), path[:, 2] - tiling.grid(heights).at(path), share=0.5)
    on_a_straight_path = tiling.cell / (np.sqrt(2 * np.pi) * PATH_SMOOTHING_M)
    nearness = np.minimum(2 * tiling.blurred(~np.isnan(misses), PATH_SMOOTHING_M) / on_a_straight_path, 1)
    return nearness * np.nan_to_num(tiling.averaged(misses, PATH_SMOOTHING_M))
