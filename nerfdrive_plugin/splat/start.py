"""From seeds to the first Gaussians."""

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.points import cell_keys
from nerfdrive_plugin.geometry.poses import quaternion_from_rotation
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.splat import formulas, seeds
from nerfdrive_plugin.splat.gaussians import largest_size

ROAD_HALF_WIDTH, ROAD_THICKNESS = 10.0, 0.005
UNDERLAY_PITCH, UNDERLAY_HALF_WIDTH = 0.25, 7.0


def first_gaussians(
    cloud: np.ndarray, most: int, width: int, car: Trajectory, tracks: list[Track]
) -> dict[str, torch.Tensor]:
    """The columns of `Gaussians`, for at most `most` of the seeds and a third as many beneath the road. They are
    round, but flat where they lie on the road."""
    cloud = cloud.copy()
    while len(cloud) > max(most, 8 * (len(tracks) + 1)):
        cloud[:, seeds.SPACING] *= 1.15
        cloud = seeds.thinned(cloud)
    cloud = np.concatenate([cloud, _underlay(cloud, car, most // 3)])
    points, group = cloud[:, seeds.POINT], cloud[:, seeds.GROUP].astype(np.int32)
    distance, nearest, on_road = _beside_the_path(cloud, car)
    for i, track in enumerate(tracks, start=1):
        path = track.trajectory
        distance[group == i] = np.linalg.norm(path.positions - car.at(path.times)[:, :3, 3], axis=1).min()

    apart = np.empty(len(points))
    for i in np.unique(group):
        apart[group == i] = KDTree(points[group == i]).query(points[group == i], k=4)[0][:, 1:].mean(axis=1)
    scale = 0.6 * np.clip(apart, 0.7 * cloud[:, seeds.SPACING], 3 * cloud[:, seeds.SPACING])

    table = np.zeros((len(points), width), np.float32)
    table[:, formulas.MEAN : formulas.LOG_SCALE] = points
    table[:, formulas.LOG_SCALE : formulas.QUATERNION] = np.log(np.minimum(scale, largest_size(distance, on_road)))[
        :, None
    ]
    table[on_road, formulas.LOG_SCALE + 2] = np.log(ROAD_THICKNESS * (1 + 0.2 * distance[on_road]))
    table[:, formulas.QUATERNION : formulas.OPACITY] = quaternion_from_rotation(car.poses[:, :3, :3])[nearest]
    table[:, formulas.OPACITY] = np.where(on_road, 1.5, -0.5)
    table[:, formulas.COLOUR : formulas.COLOUR + 3] = (cloud[:, seeds.COLOUR] - 0.5) / formulas.CONSTANT_HARMONIC
    columns = {"table": table, "group": group, "distance": distance, "on_road": on_road}
    return {name: torch.from_numpy(values) for name, values in columns.items()}


def evened_out(cloud: np.ndarray, cameras: int) -> tuple[np.ndarray, np.ndarray]:
    """The seeds as the first camera would have coloured them, and each camera's gain (cameras, 3) over that one.

    Gains come from the cubic metres that a camera shares with those before it.
    """
    cloud, gains = cloud.copy(), np.ones((cameras, 3), np.float32)
    cells = cell_keys(cloud[:, seeds.POINT], 1.0) + cloud[:, seeds.GROUP].astype(np.int64) * 1000
    for camera in range(1, cameras):
        own, earlier = cloud[:, seeds.CAMERA] == camera, cloud[:, seeds.CAMERA] < camera
        shared, here, there = np.intersect1d(cells[own], cells[earlier], return_indices=True)
        if len(shared) >= 30:
            means = [cloud[side, seeds.COLOUR][at].mean(axis=0) + 0.01 for side, at in ((own, here), (earlier, there))]
            gains[camera] = means[0] / means[1]
            cloud[own, seeds.COLOUR] /= gains[camera]
    return cloud, gains


def _beside_the_path(cloud: np.ndarray, car: Trajectory) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each seed's distance from the path, its nearest frame, and whether it lies on the road there."""
    distance, nearest = KDTree(car.positions).query(cloud[:, seeds.POINT])
    local = np.einsum("nji,nj->ni", car.poses[nearest, :3, :3], cloud[:, seeds.POINT] - car.positions[nearest])
    level = np.abs(local[:, 2]) < 0.12 + 0.015 * distance
    return distance, nearest, (cloud[:, seeds.GROUP] == 0) & level & (np.abs(local[:, 1]) < ROAD_HALF_WIDTH)


def _underlay(cloud: np.ndarray, car: Trajectory, most: int) -> np.ndarray:
    """An even carpet just under the road's seeds, which leave gaps between LiDAR rings and between frames."""
    road = cloud[_beside_the_path(cloud, car)[2]]
    if len(road) < 16:
        return cloud[:0]
    pitch = max(UNDERLAY_PITCH, (2 * UNDERLAY_HALF_WIDTH * car.distances[-1] / max(most, 1)) ** 0.5)
    poses = car.at(np.interp(np.arange(0, car.distances[-1], pitch), car.distances, car.times))
    across = np.arange(-UNDERLAY_HALF_WIDTH, UNDERLAY_HALF_WIDTH, pitch)[:, None, None]
    grid = (poses[:, :3, 3] + across * poses[:, :3, 1]).reshape(-1, 3)
    apart, neighbours = KDTree(road[:, seeds.POINT]).query(grid, k=16)
    carpet = np.median(road[neighbours], axis=1)
    carpet[:, :2], carpet[:, 2], carpet[:, seeds.SPACING] = grid[:, :2], carpet[:, 2] - 0.03, 1.4 * pitch
    return carpet[apart[:, 0] < 2.0]
