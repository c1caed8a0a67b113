"""From seeds to the first Gaussians."""

from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.planes import fit_planes
from nerfdrive_plugin.geometry.points import cell_keys
from nerfdrive_plugin.geometry.poses import quaternion_from_rotation, rotation_onto
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC, LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.gaussians import largest_size
from nerfdrive_plugin.splat.init.cloud import Cloud
from nerfdrive_plugin.splat.init.road import beside_the_path, underlay

MIN_SEEDS_PER_GROUP = 8
"""Thinning stops at so many for each group, however small the budget."""
THINNING_STEP = 1.15
"""The factor by which seeds move apart, again and again, until they fit the budget."""
UNDERLAY_SHARE = 1 / 6
"""The underlay adds at most this share to the seeds."""
SCALE_PER_SPACING = 0.5
"""A Gaussian's deviation over the distance to its neighbours. At this they just close."""
SPACING_RANGE = (0.7, 3.0)
"""That distance is held to these multiples of the seed's own spacing, so that a lone seed makes no blob."""
FLATNESS = 0.2
"""Seeds whose neighbours lie in a plane start this thick, as a share of their width."""
PLANE_NEIGHBOURS = 10
"""A seed's plane is fitted to so many around it."""
MAX_PLANE_THICKNESS = 0.15
"""A plane's least variance is below this share of its middle one."""
MIN_PLANE_WIDTH = 0.1
"""A plane's middle variance is above this share of its largest. Less is a line."""
ROAD_THICKNESS_M = 0.005
"""The upward deviation of a Gaussian of the road, on the path."""
ROAD_THICKENING_PER_M = 0.2
"""The share by which the road thickens for each metre from the path, where its height is less sure."""
ROAD_OPACITY_LOGIT = 1.5
"""The road starts nearly opaque, so that nothing is learnt beneath it."""
OTHER_OPACITY_LOGIT = -0.5
"""All else starts translucent, so that what lies behind it gets a gradient."""
GAIN_CELL_M = 1.0
"""Two cameras' colours are compared in cubes of this size."""
MIN_SHARED_CELLS = 30
"""Two cameras that share fewer cubes are not compared."""


def first_gaussians(
    cloud: Cloud, max_count: int, width: int, road: Trajectory, tracks: list[Track]
) -> dict[str, torch.Tensor]:
    """The columns of `Gaussians`. They are round, but flat where they lie on a surface.

    `road` is the path of the ground beneath the car.
    """
    while len(cloud) > max(max_count, MIN_SEEDS_PER_GROUP * (len(tracks) + 1)):
        cloud = replace(cloud, spacing=THINNING_STEP * cloud.spacing).thinned()
    cloud = Cloud.joined([cloud, underlay(cloud, road, int(UNDERLAY_SHARE * max_count))])

    distance, nearest_frame, on_road = beside_the_path(cloud, road)
    for group, track in enumerate(tracks, start=1):
        distance[cloud.group == group] = track.nearest_to(road)
    spacing, normals = _neighbourhoods(cloud)
    spacing = spacing.clip(SPACING_RANGE[0] * cloud.spacing, SPACING_RANGE[1] * cloud.spacing)
    scale = np.minimum(SCALE_PER_SPACING * spacing, largest_size(distance, on_road))

    table = np.zeros((len(cloud), width), np.float32)
    table[:, MEAN:LOG_SCALE] = cloud.points
    table[:, LOG_SCALE:QUATERNION] = np.log(scale)[:, None]
    table[:, QUATERNION:OPACITY] = quaternion_from_rotation(road.poses[:, :3, :3])[nearest_frame]
    table[:, OPACITY] = np.where(on_road, ROAD_OPACITY_LOGIT, OTHER_OPACITY_LOGIT)
    table[:, COLOUR : COLOUR + 3] = (cloud.colours - 0.5) / CONSTANT_HARMONIC

    table[on_road, LOG_SCALE + 2] = np.log(ROAD_THICKNESS_M * (1 + ROAD_THICKENING_PER_M * distance[on_road]))
    on_plane = ~on_road & ~np.isnan(normals[:, 0])
    table[on_plane, QUATERNION:OPACITY] = quaternion_from_rotation(rotation_onto(normals[on_plane]))
    table[on_plane, LOG_SCALE + 2] += np.log(FLATNESS)

    columns = {"table": table, "group": cloud.group, "distance": distance, "on_road": on_road}
    return {name: torch.from_numpy(values) for name, values in columns.items()}


def evened_out(cloud: Cloud, cameras: int) -> tuple[Cloud, np.ndarray]:
    """The seeds as the first camera would have coloured them, and each camera's gain (cameras, 3) over that one.

    Gains come from the cells of space that a camera shares with those before it.
    """
    colours = cloud.colours.copy()
    gains = np.ones((cameras, 3), np.float32)
    cells = cell_keys(cloud.points, GAIN_CELL_M) + cloud.group.astype(np.int64) * 1000
    for camera in range(1, cameras):
        own = cloud.camera == camera
        earlier = cloud.camera < camera
        shared, here, there = np.intersect1d(cells[own], cells[earlier], return_indices=True)
        if len(shared) >= MIN_SHARED_CELLS:
            own_colour = colours[own][here].mean(axis=0)
            earlier_colour = colours[earlier][there].mean(axis=0)
            gains[camera] = (own_colour + 0.01) / (earlier_colour + 0.01)
            colours[own] /= gains[camera]
    return replace(cloud, colours=colours), gains


def _neighbourhoods(cloud: Cloud) -> tuple[np.ndarray, np.ndarray]:
    """Each seed's distance from its nearest three, and the normal of those around it, or NaN if they form no plane."""
    spacing = np.empty(len(cloud))
    normals = np.empty((len(cloud), 3))
    for group in np.unique(cloud.group):
        in_group = cloud.group == group
        points = cloud.points[in_group]
        distances, neighbours = KDTree(points).query(points, k=PLANE_NEIGHBOURS, workers=-1)
        planes = fit_planes(points[neighbours.clip(max=len(points) - 1)])
        is_flat = planes.are_flat(MAX_PLANE_THICKNESS, MIN_PLANE_WIDTH)
        spacing[in_group] = distances[:, 1:4].mean(axis=1)
        normals[in_group] = np.where(is_flat[:, None], planes.normals, np.nan)
    return spacing, normals
