"""From seeds to the first Gaussians."""

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import quaternion_from_rotation
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.splat import formulas, seeds

ROAD_HALF_WIDTH, ROAD_THICKNESS = 10.0, 0.005


def first_gaussians(
    cloud: np.ndarray, most: int, width: int, car: Trajectory, tracks: list[Track]
) -> dict[str, torch.Tensor]:
    """The columns of `Gaussians`, for at most `most` of the seeds: round, but flat where they lie on the road."""
    cloud = cloud.copy()
    while len(cloud) > max(most, 8 * (len(tracks) + 1)):
        cloud[:, seeds.SPACING] *= 1.15
        cloud = seeds.thinned(cloud)
    points, group = cloud[:, seeds.POINT], cloud[:, seeds.GROUP].astype(np.int32)
    distance, nearest = KDTree(car.positions).query(points)
    local = np.einsum("nji,nj->ni", car.poses[nearest, :3, :3], points - car.positions[nearest])
    on_road = (group == 0) & (np.abs(local[:, 2]) < 0.12 + 0.015 * distance) & (np.abs(local[:, 1]) < ROAD_HALF_WIDTH)
    for i, track in enumerate(tracks, start=1):
        path = track.trajectory
        distance[group == i] = np.linalg.norm(path.positions - car.at(path.times)[:, :3, 3], axis=1).min()

    apart = np.empty(len(points))
    for i in np.unique(group):
        apart[group == i] = KDTree(points[group == i]).query(points[group == i], k=4)[0][:, 1:].mean(axis=1)
    scale = 0.6 * np.clip(apart, 0.7 * cloud[:, seeds.SPACING], 3 * cloud[:, seeds.SPACING])

    table = np.zeros((len(points), width), np.float32)
    table[:, formulas.MEAN : formulas.LOG_SCALE] = points
    table[:, formulas.LOG_SCALE : formulas.QUATERNION] = np.log(np.minimum(scale, 0.2 + 0.05 * distance))[:, None]
    table[on_road, formulas.LOG_SCALE + 2] = np.log(ROAD_THICKNESS * (1 + 0.2 * distance[on_road]))
    table[:, formulas.QUATERNION : formulas.OPACITY] = quaternion_from_rotation(car.poses[:, :3, :3])[nearest]
    table[:, formulas.OPACITY] = np.where(on_road, 1.0, -0.5)
    table[:, formulas.COLOUR : formulas.COLOUR + 3] = (cloud[:, seeds.COLOUR] - 0.5) / formulas.CONSTANT_HARMONIC
    columns = {"table": table, "group": group, "distance": distance, "on_road": on_road}
    return {name: torch.from_numpy(values) for name, values in columns.items()}
