"""What the cameras saw of a vehicle, and its mirror image, around a plain core that takes their colours."""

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
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.sensors.lidar import Surfels

MAX_OUTSIDE_M = 0.3
"""A Gaussian further from the shape is the street's. The shape fits only roughly, so less would cut into the car."""
MAX_DEVIATION_M = 0.3
ROAD_GREY = 0.25
"""Near the ground, what is brighter than this is road, and not a tyre."""
MIN_FACING_COSINE = 0.35
"""A face that was seen at a lower angle is streaks, and does not count as covered."""
NEIGHBOURS = 12
BLUR_M = 0.03
"""Added to a Gaussian's deviation, in judging what it covers."""
COVERED = 0.5
"""The opacity at which a place counts as covered."""
PATCH_DISCS = 48
"""So many discs together choose between the vehicle's own Gaussians and the mirror image, lest the two mingle."""
MIRROR_GAIN = 0.25
"""The mirror image is taken where it covers so much more."""
CORE_M = np.array([0.5, 0.4, 0.25])
"""By so much the core is shorter, narrower and lower than the shape, so that it hides nothing that was seen."""
SILLS_M = 0.45
DARK = 0.04
"""Of the core below the sills."""


@dataclass(frozen=True, eq=False)
class Photograph:
    asset: Asset
    covered: np.ndarray
    """(SIDES,) the share of each side's outline that real Gaussians fill."""


def photograph_of_vehicle(recorded: Asset, shape: VehicleShape) -> Photograph:
    shell = _discs_of(shape, recorded.size)
    surfels = Surfels.joined([recorded.surfels, vehicles.lidar_shell(recorded, shell)])
    rows, coverage, is_skin = _without_the_street(recorded, shape)
    if is_skin.sum() < NEIGHBOURS:
        return Photograph(Asset(recorded.kind, recorded.size, shell.rows(), surfels), np.zeros(SIDES))

    discs = KDTree(shell.points)
    own_cover = _opacity_over(shell, rows[is_skin]) > COVERED
    other_cover = own_cover[discs.query(shell.points @ vehicles.MIRROR)[1]]
    patches = discs.query(shell.points, k=PATCH_DISCS)[1]
    takes_mirror = other_cover[patches].mean(axis=1) > own_cover[patches].mean(axis=1) + MIRROR_GAIN
    points = rows[:, MEAN:LOG_SCALE].numpy()
    stays = ~takes_mirror[discs.query(points)[1]]
    is_lent = takes_mirror[discs.query(points @ vehicles.MIRROR)[1]]
    lent_coverage = turned(coverage[is_lent], vehicles.MIRROR)
    lent_coverage[:, SUPPORT] = 0  # It is made up.
    rows = torch.cat([rows[stays], vehicles.mirrored(rows[is_lent])])

    is_above_the_road = shell.points[:, 2:] > vehicles.ROAD_BAND_M - recorded.size[2] / 2
    outlines = (shell.normals @ TOWARDS.T).clip(min=0) * is_above_the_road
    covered = np.where(takes_mirror, other_cover, own_cover) @ outlines / outlines.sum(axis=0)
    table = stacked([rows, _core(shape, recorded.size, rows).rows()], rows.shape[1])
    asset = Asset(recorded.kind, recorded.size, table, surfels, torch.cat([coverage[stays], lent_coverage]))
    return Photograph(asset, covered)


def photograph_of_other(recorded: Asset) -> Photograph:
    """It has no shape to go by, so it only loses its view dependence and the haze around it."""
    assert recorded.coverage is not None
    reach = recorded.rows.new_tensor(recorded.size / 2 + vehicles.SURFACE_BAND_M[1])
    kept = (recorded.rows[:, MEAN:LOG_SCALE].abs() < reach).all(dim=1)
    asset = replace(recorded, rows=as_seen(recorded.rows, recorded.coverage)[kept], coverage=recorded.coverage[kept])
    return Photograph(
        asset, np.full(SIDES, float(recorded.coverage[:, SUPPORT].sum() > vehicles.MIN_PERSON_SUPPORT_PX))
    )


def _discs_of(shape: VehicleShape, box: np.ndarray) -> Discs:
    """In the box's frame."""
    discs, _ = shape.discs(np.array(vehicles.UNKNOWN_PAINT), 1.0, vehicles.PITCH_PER_LENGTH * box[0])
    return replace(discs, points=discs.points - [0, 0, box[2] / 2])


def _without_the_street(recorded: Asset, shape: VehicleShape) -> tuple[torch.Tensor, torch.Tensor, np.ndarray]:
    """The vehicle's own Gaussians, their coverage, and which of them are its skin and were seen squarely."""
    assert recorded.coverage is not None
    is_seen = recorded.coverage[:, SUPPORT] > 0
    coverage = recorded.coverage[is_seen]
    rows = as_seen(recorded.rows[is_seen], coverage)
    rows[:, LOG_SCALE:QUATERNION].clamp_(max=np.log(MAX_DEVIATION_M))
    local = rows[:, MEAN:LOG_SCALE].numpy()
    points = local + np.array([0.0, 0.0, recorded.size[2] / 2])
    depths = shape.distances(points)
    kept = (depths < MAX_OUTSIDE_M) & (np.abs(local) < recorded.size / 2 + BLUR_M).all(axis=1)
    is_tyre = (depths < vehicles.TYRE_BAND_M) & (colours_of(rows).mean(axis=1) < ROAD_GREY)
    kept &= (points[:, 2] > vehicles.ROAD_BAND_M) | is_tyre
    facing = -(normals_of(shape.distances, points) * coverage[:, DIRECTION].numpy()).sum(axis=1)
    is_skin = (depths > vehicles.SURFACE_BAND_M[0]) & (facing > MIN_FACING_COSINE)
    is_skin &= coverage[:, SUPPORT].numpy() > vehicles.MIN_SUPPORT_PX
    return rows[kept], coverage[kept], is_skin[kept]


def _opacity_over(shell: Discs, rows: torch.Tensor) -> np.ndarray:
    """(N,) of the Gaussians, along each disc's normal."""
    points = rows[:, MEAN:LOG_SCALE].numpy()
    distances, near = KDTree(points).query(shell.points, k=NEIGHBOURS)
    depths = np.einsum("nki,ni->nk", points[near] - shell.points[:, None], shell.normals)
    deviations = rows[:, LOG_SCALE:QUATERNION].topk(2, dim=1).values.mean(dim=1).exp().numpy() + BLUR_M
    alphas = rows[:, OPACITY].sigmoid().numpy()[near] * np.exp(
        -0.5 * (distances**2 - depths**2) / deviations[near] ** 2
    )
    alphas[np.abs(depths) > -vehicles.SURFACE_BAND_M[0]] = 0
    return 1 - (1 - alphas).prod(axis=1)


def _core(shape: VehicleShape, box: np.ndarray, rows: torch.Tensor) -> Discs:
    """It keeps the street from showing through, in the colours of the Gaussians around it."""
    core = _discs_of(replace(shape, size=np.maximum(shape.size - CORE_M, shape.size / 2)), box)
    outside = core.points + CORE_M / 2 * core.normals
    near = KDTree(rows[:, MEAN:LOG_SCALE].numpy()).query(outside, k=min(4 * NEIGHBOURS, len(rows)))[1]
    colours = np.median(colours_of(rows)[near.reshape(len(core), -1)], axis=1)
    colours[core.points[:, 2] < SILLS_M - box[2] / 2] = DARK
    return replace(core, colours=colours)
