"""What the cameras saw of a vehicle, and its mirror image, over a plain shape that takes their colours."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.asset import Asset, Discs, colours_of, stacked
from nerfdrive_plugin.assets.fields import normals_of
from nerfdrive_plugin.assets.vehicles import VehicleShape
from nerfdrive_plugin.finish.clones.sides import SIDES, TOWARDS
from nerfdrive_plugin.finish.completion import vehicles
from nerfdrive_plugin.finish.completion.coverage import DIRECTION, SUPPORT, as_seen, turned
from nerfdrive_plugin.geometry.poses import rotation_from_quaternion
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.sensors.lidar import Surfels

MAX_OUTSIDE_M = 0.16
"""No Gaussian reaches further from the shape, at `REACH` deviations."""
REACH = 1.5
MIN_FACING_COSINE = 0.25
"""A face that was seen at a lower angle is streaks."""
ROAD_M = 0.15
"""Below this height all is road."""
STRAY_M = 0.2
"""A Gaussian is stray if its `NEIGHBOURS` are further off than this, on average."""
NEIGHBOURS = 12
BLUR_M = 0.03
"""Added to a Gaussian's deviation, in judging what it covers."""
COVERED = 0.5
"""The opacity at which a place counts as covered."""
UNDERSIDE = (0.03, 0.03, 0.03)


@dataclass(frozen=True, eq=False)
class Photograph:
    asset: Asset
    covered: np.ndarray
    """(SIDES,) the share of each side's outline that real Gaussians fill."""


def photograph_of_vehicle(recorded: Asset, shape: VehicleShape) -> Photograph:
    assert recorded.coverage is not None
    lift = np.array([0.0, 0.0, recorded.size[2] / 2])
    rows, coverage, depths = _on_the_surface(recorded, shape)
    shell, _ = shape.discs(np.array(vehicles.UNKNOWN_PAINT), 1.0, vehicles.PITCH_PER_LENGTH * recorded.size[0])
    is_underside = shell.points[:, 2] < vehicles.ROAD_BAND_M
    shell = replace(shell, points=shell.points - lift)
    surfels = Surfels.joined([recorded.surfels, vehicles.lidar_shell(recorded, shell)])
    if len(rows) < NEIGHBOURS:
        return Photograph(Asset(recorded.kind, recorded.size, shell.rows(), surfels), np.zeros(SIDES))

    # The mirror image goes only where the vehicle's own is thinner.
    mirrored = vehicles.mirrored(rows)
    nearest = KDTree(shell.points).query(mirrored[:, MEAN:LOG_SCALE].numpy())[1]
    lacking = _cover(shell, rows)[0][nearest] < COVERED
    mirrored_coverage = turned(coverage[lacking], vehicles.MIRROR)
    mirrored_coverage[:, SUPPORT] = 0  # It is made up.
    rows = torch.cat([rows, mirrored[lacking]])
    depths = np.append(depths, depths[lacking])

    opacity, near, weights = _cover(shell, rows)
    colours = np.einsum("nk,nki->ni", weights, colours_of(rows).clip(0, 1)[near])
    colours[is_underside] = UNDERSIDE
    sinking = opacity * (vehicles.INSET_M + np.maximum(-np.median(depths[near], axis=1), 0))
    backing = replace(shell, points=shell.points - sinking[:, None] * shell.normals, colours=colours)
    outlines = (shell.normals @ TOWARDS.T).clip(min=0) * ~is_underside[:, None]
    table = stacked([rows, backing.rows()], rows.shape[1])
    asset = Asset(recorded.kind, recorded.size, table, surfels, torch.cat([coverage, mirrored_coverage]))
    return Photograph(asset, (opacity > COVERED) @ outlines / outlines.sum(axis=0))


def photograph_of_other(recorded: Asset) -> Photograph:
    """It has no shape to go by, so it only loses its view dependence and the haze around it."""
    assert recorded.coverage is not None
    reach = recorded.rows.new_tensor(recorded.size / 2 + vehicles.SURFACE_BAND_M[1])
    kept = (recorded.rows[:, MEAN:LOG_SCALE].abs() < reach).all(dim=1)
    asset = replace(recorded, rows=as_seen(recorded.rows, recorded.coverage)[kept], coverage=recorded.coverage[kept])
    return Photograph(
        asset, np.full(SIDES, float(recorded.coverage[:, SUPPORT].sum() > vehicles.MIN_PERSON_SUPPORT_PX))
    )


def _on_the_surface(recorded: Asset, shape: VehicleShape) -> tuple[torch.Tensor, torch.Tensor, np.ndarray]:
    """The Gaussians that are the vehicle's skin, their coverage, and their distances outside the shape."""
    assert recorded.coverage is not None
    is_seen = recorded.coverage[:, SUPPORT] > vehicles.MIN_SUPPORT_PX
    coverage = recorded.coverage[is_seen]
    rows = as_seen(recorded.rows[is_seen], coverage)
    points = rows[:, MEAN:LOG_SCALE].numpy() + np.array([0.0, 0.0, recorded.size[2] / 2])
    depths = shape.distances(points)
    normals = normals_of(shape.distances, points)
    kept = (depths > vehicles.SURFACE_BAND_M[0]) & (depths < MAX_OUTSIDE_M - BLUR_M) & (points[:, 2] > ROAD_M)
    kept &= (points[:, 2] > vehicles.ROAD_BAND_M) | (depths < 0)
    kept &= -(normals * coverage[:, DIRECTION].numpy()).sum(axis=1) > MIN_FACING_COSINE
    kept[kept.copy()] = KDTree(points[kept]).query(points[kept], k=NEIGHBOURS)[0].mean(axis=1) < STRAY_M

    # From the recorded side, a needle along the ray is a dot. From any other it sticks out.
    axes = rotation_from_quaternion(rows[:, QUATERNION:OPACITY].numpy())
    outwards = np.abs(np.einsum("ni,nij->nj", normals, axes)).clip(min=1e-3)
    room = (MAX_OUTSIDE_M - depths[:, None]).clip(BLUR_M, MAX_OUTSIDE_M) / (REACH * outwards)
    most = torch.from_numpy(np.log(room.clip(max=vehicles.MAX_DEVIATION_M))).float()
    rows[:, LOG_SCALE:QUATERNION] = rows[:, LOG_SCALE:QUATERNION].minimum(most)
    return rows[kept], coverage[kept], depths[kept]


def _cover(shell: Discs, rows: torch.Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each disc: the opacity of the Gaussians over it, the nearest ones (N, K), and weights for their colours."""
    points = rows[:, MEAN:LOG_SCALE].numpy()
    distances, near = KDTree(points).query(shell.points, k=NEIGHBOURS)
    depths = np.einsum("nki,ni->nk", points[near] - shell.points[:, None], shell.normals)
    deviations = rows[:, LOG_SCALE:QUATERNION].topk(2, dim=1).values.mean(dim=1).exp().numpy() + BLUR_M
    opacities = rows[:, OPACITY].sigmoid().numpy()[near]
    alphas = opacities * np.exp(-0.5 * (distances**2 - depths**2) / deviations[near] ** 2)
    alphas[np.abs(depths) > -vehicles.SURFACE_BAND_M[0]] = 0
    weights = opacities / (distances + BLUR_M) ** 2
    return 1 - (1 - alphas).prod(axis=1), near, weights / weights.sum(axis=1, keepdims=True)
