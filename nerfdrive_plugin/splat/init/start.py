"""From seeds to the first Gaussians."""

from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.points import cell_keys
from nerfdrive_plugin.geometry.poses import quaternion_from_rotation, rotation_onto
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC, LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.gaussians import largest_size
from nerfdrive_plugin.splat.init.cloud import Cloud

ROAD_HALF_WIDTH, ROAD_THICKNESS = 10.0, 0.005
UNDERLAY_PITCH, UNDERLAY_HALF_WIDTH, UNDERLAY_DEPTH = 0.25, 7.0, 0.03
FLATNESS = 0.2
"""Seeds whose neighbours lie in a plane start this thick, as a share of their width."""
ROAD_LOGIT, OTHER_LOGIT = 1.5, -0.5
"""The first opacities."""


def first_gaussians(
    cloud: Cloud, most: int, width: int, road: Trajectory, tracks: list[Track]
) -> dict[str, torch.Tensor]:
    """The columns of `Gaussians`, for at most `most` of the seeds and a third as many beneath the road.

    They are round, but flat where they lie on a surface. `road` is the path of the ground beneath the car.
    """
    while len(cloud) > max(most, 8 * (len(tracks) + 1)):
        cloud = replace(cloud, spacing=1.15 * cloud.spacing).thinned()
    cloud = Cloud.joined([cloud, _underlay(cloud, road, most // 3)])
    distance, nearest, on_road = _beside_the_path(cloud, road)
    for group, track in enumerate(tracks, start=1):
        distance[cloud.group == group] = track.nearest_to(road)

    apart, normals = np.empty(len(cloud)), np.empty((len(cloud), 3))
    for group in np.unique(cloud.group):
        apart[own], normals[own] = _neighbourhoods(cloud.points[own := cloud.group == group])
    scale = np.minimum(0.6 * np.clip(apart, 0.7 * cloud.spacing, 3 * cloud.spacing), largest_size(distance, on_road))

    table = np.zeros((len(cloud), width), np.float32)
    table[:, MEAN:LOG_SCALE] = cloud.points
    table[:, LOG_SCALE:QUATERNION] = np.log(scale)[:, None]
    table[on_road, LOG_SCALE + 2] = np.log(ROAD_THICKNESS * (1 + 0.2 * distance[on_road]))
    table[:, QUATERNION:OPACITY] = quaternion_from_rotation(road.poses[:, :3, :3])[nearest]
    flat = ~on_road & ~np.isnan(normals[:, 0])
    table[flat, QUATERNION:OPACITY] = quaternion_from_rotation(rotation_onto(normals[flat]))
    table[flat, LOG_SCALE + 2] += np.log(FLATNESS)
    table[:, OPACITY] = np.where(on_road, ROAD_LOGIT, OTHER_LOGIT)
    table[:, COLOUR : COLOUR + 3] = (cloud.colours - 0.5) / CONSTANT_HARMONIC
    columns = {"table": table, "group": cloud.group, "distance": distance, "on_road": on_road}
    return {name: torch.from_numpy(values) for name, values in columns.items()}


def evened_out(cloud: Cloud, cameras: int) -> tuple[Cloud, np.ndarray]:
    """The seeds as the first camera would have coloured them, and each camera's gain (cameras, 3) over that one.

    Gains come from the cubic metres that a camera shares with those before it.
    """
    colours, gains = cloud.colours.copy(), np.ones((cameras, 3), np.float32)
    cells = cell_keys(cloud.points, 1.0) + cloud.group.astype(np.int64) * 1000
    for camera in range(1, cameras):
        own, earlier = cloud.camera == camera, cloud.camera < camera
        shared, here, there = np.intersect1d(cells[own], cells[earlier], return_indices=True)
        if len(shared) >= 30:
            gains[camera] = (colours[own][here].mean(axis=0) + 0.01) / (colours[earlier][there].mean(axis=0) + 0.01)
            colours[own] /= gains[camera]
    return replace(cloud, colours=colours), gains


def _neighbourhoods(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's distance from its nearest three, and the normal of those around it, or NaN if they form no plane."""
    apart, near = KDTree(points).query(points, k=10, workers=-1)
    offsets = points[near.clip(max=len(points) - 1)]
    offsets -= offsets.mean(axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    planar = (spreads[:, 0] < 0.15 * spreads[:, 1]) & (spreads[:, 1] > 0.1 * spreads[:, 2])
    return apart[:, 1:4].mean(axis=1), np.where(planar[:, None], axes[:, :, 0], np.nan)


def _beside_the_path(cloud: Cloud, road: Trajectory) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each seed's distance from the path, its nearest frame, and whether it lies on the road there."""
    distance, nearest = KDTree(road.positions).query(cloud.points)
    local = np.einsum("nji,nj->ni", road.poses[nearest, :3, :3], cloud.points - road.positions[nearest])
    level = np.abs(local[:, 2]) < 0.12 + 0.015 * distance
    return distance, nearest, (cloud.group == 0) & level & (np.abs(local[:, 1]) < ROAD_HALF_WIDTH)


def _underlay(cloud: Cloud, road: Trajectory, most: int) -> Cloud:
    """An even carpet just under the road's seeds, which leave gaps between LiDAR rings and between frames."""
    above = cloud[_beside_the_path(cloud, road)[2]]
    if len(above) < 16:
        return cloud[np.empty(0, int)]
    pitch = max(UNDERLAY_PITCH, (2 * UNDERLAY_HALF_WIDTH * road.distances[-1] / max(most, 1)) ** 0.5)
    poses = road.at(np.interp(np.arange(0, road.distances[-1], pitch), road.distances, road.times))
    across = np.arange(-UNDERLAY_HALF_WIDTH, UNDERLAY_HALF_WIDTH, pitch)[:, None, None]
    grid = (poses[:, :3, 3] + across * poses[:, :3, 1]).reshape(-1, 3)
    apart, neighbours = KDTree(above.points).query(grid, k=16)
    grid[:, 2] = np.median(above.points[neighbours, 2], axis=1) - UNDERLAY_DEPTH
    return Cloud.of(grid, np.median(above.colours[neighbours], axis=1), 1.4 * pitch, 0, 0)[apart[:, 0] < 2.0]
