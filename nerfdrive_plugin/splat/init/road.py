"""Which seeds are the road's, and a closed layer beneath them."""

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.splat.init.cloud import Cloud

ROAD_HALF_WIDTH_M = 10.0
"""A seed that lies further beside the path is not the road's."""
ROAD_TOLERANCE_M = 0.12
"""A seed this near to the plane that the car drove on is the road's."""
ROAD_TOLERANCE_PER_M = 0.015
"""What camber adds to that tolerance, for each metre from the path."""
UNDERLAY_PITCH_M = 0.25
"""The least distance between the underlay's seeds."""
UNDERLAY_HALF_WIDTH_M = 7.0
"""The underlay reaches this far beside the path: two lanes."""
UNDERLAY_DEPTH_M = 0.03
"""The underlay lies this far beneath the road's seeds, so that it hides none of them."""
UNDERLAY_OVERLAP = 1.4
"""The underlay's seeds count as this many pitches apart, so that they leave no gaps."""
UNDERLAY_NEIGHBOURS = 16
"""A seed of the underlay takes the median height and colour of so many above it."""
UNDERLAY_REACH_M = 2.0
"""The underlay ends this far from the last of the road's seeds."""


def beside_the_path(cloud: Cloud, road: Trajectory) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each seed's distance from the path, its nearest frame, and whether it lies on the road there."""
    distance, nearest = KDTree(road.positions).query(cloud.points)
    _, left, up = np.einsum("nji,nj->in", road.poses[nearest, :3, :3], cloud.points - road.positions[nearest])
    is_level = np.abs(up) < ROAD_TOLERANCE_M + ROAD_TOLERANCE_PER_M * distance
    on_road = (cloud.group == 0) & is_level & (np.abs(left) < ROAD_HALF_WIDTH_M)
    return distance, nearest, on_road


def underlay(cloud: Cloud, road: Trajectory, max_count: int) -> Cloud:
    """An even carpet just under the road's seeds, which leave gaps between LiDAR rings and between frames."""
    _, _, on_road = beside_the_path(cloud, road)
    above = cloud[on_road]
    if len(above) < UNDERLAY_NEIGHBOURS:
        return cloud[np.empty(0, int)]
    area = 2 * UNDERLAY_HALF_WIDTH_M * road.distances[-1]
    pitch = max(UNDERLAY_PITCH_M, (area / max(max_count, 1)) ** 0.5)
    along = np.arange(0, road.distances[-1], pitch)
    across = np.arange(-UNDERLAY_HALF_WIDTH_M, UNDERLAY_HALF_WIDTH_M, pitch)
    poses = road.at(np.interp(along, road.distances, road.times))
    grid = (poses[:, :3, 3] + across[:, None, None] * poses[:, :3, 1]).reshape(-1, 3)

    distances, neighbours = KDTree(above.points).query(grid, k=UNDERLAY_NEIGHBOURS)
    grid[:, 2] = np.median(above.points[neighbours, 2], axis=1) - UNDERLAY_DEPTH_M
    colours = np.median(above.colours[neighbours], axis=1)
    carpet = Cloud.of(grid, colours, UNDERLAY_OVERLAP * pitch, group=0, camera=0)
    return carpet[distances[:, 0] < UNDERLAY_REACH_M]
