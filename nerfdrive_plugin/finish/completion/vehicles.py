"""A recorded vehicle made whole: what was seen of it, the mirror image of that, and a fitted shape beneath both."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.asset import USUAL_INTENSITY, Asset, Discs, colours_of
from nerfdrive_plugin.assets.catalogue import load_model
from nerfdrive_plugin.assets.fields import normals_of
from nerfdrive_plugin.assets.vehicles import STYLES, VehicleShape
from nerfdrive_plugin.finish.completion.coverage import DIRECTION, DISTANCE, SUPPORT, as_seen
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, QUATERNION
from nerfdrive_plugin.scene.freeze import moved
from nerfdrive_plugin.scene.sensors.lidar import Surfels

MAX_CAR_HEIGHT_M = 1.95
MAX_VAN_HEIGHT_M = 2.8
SHRINKAGES = list(product((0.9, 0.95, 1.0), (0.85, 0.93, 1.0), (0.92, 1.0)))
"""A label's box is drawn loosely. These shares of its length, width and height are tried."""
SHRINKING_COST_M = 0.05
"""For losing all of a side, so that a side that no return came from keeps its size."""
MAX_MISFIT_M = 0.2
MAX_FITTED_RETURNS = 600
MIN_SUPPORT_PX = 0.1
SURFACE_BAND_M = (-0.35, 0.2)
"""A Gaussian further inside or outside the shape is fog, or the street's."""
MIN_FACING_COSINE = 0.4
"""A face that was seen at a lower angle is streaks."""
ROAD_BAND_M = 0.25
TYRE_BAND_M = 0.05
"""Below the first height, only what lies this near to the shape is not road."""
MAX_SEEN_DISTANCE_M = 30.0
"""From further off, a vehicle shows its colour and no more."""
MAX_DEVIATION_M = 0.14
"""A larger Gaussian is a smear from any other side."""
COVERED_M = 0.16
NEIGHBOURS = 6
"""The shape is covered where so many Gaussians lie, on average, within that distance."""
INSET_M = 0.05
"""The shape lies this far beneath what covers it."""
PITCH_PER_LENGTH = 0.012
MIN_PAINT_GAUSSIANS = 5
UNKNOWN_PAINT = (0.45, 0.46, 0.48)
MIN_PERSON_SUPPORT_PX = 20.0
PERSON_HEIGHTS_M = (1.3, 2.3)
MIN_BICYCLE_LENGTH_M = 1.5
MIRROR = np.diag([1.0, -1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Closure:
    """What a vehicle lacks, in its box's frame."""

    mirrored: torch.Tensor
    shell: Discs
    lidar_shell: Surfels
    """Where the LiDAR has no returns of its own."""


def stand_in(asset: Asset, light: float) -> Asset | None:
    """A generated person or cyclist, for one that only the LiDAR saw."""
    assert asset.coverage is not None
    if (
        asset.coverage[:, SUPPORT].sum() > MIN_PERSON_SUPPORT_PX
        or not PERSON_HEIGHTS_M[0] < asset.size[2] < PERSON_HEIGHTS_M[1]
    ):
        return None
    model = load_model("cyclist" if asset.size[0] > MIN_BICYCLE_LENGTH_M else "pedestrian", light)
    onto_the_ground = pose_from(np.eye(3), (0.0, 0.0, (model.size[2] - asset.size[2]) / 2))
    return Asset(asset.kind, asset.size, moved(model.rows, onto_the_ground), model.surfels.moved(onto_the_ground, 0))


def closure(asset: Asset, light: float, coarseness: float = 1.0) -> Closure:
    assert asset.coverage is not None
    lift = np.array([0.0, 0.0, asset.size[2] / 2])
    shape = fit_shape(asset.size, asset.surfels.means + lift)
    rows = as_seen(asset.rows, asset.coverage)
    points = rows[:, MEAN:LOG_SCALE].numpy() + lift
    coverage = asset.coverage.numpy()
    depths = shape.distances(points)
    on_surface = (depths > SURFACE_BAND_M[0]) & (depths < SURFACE_BAND_M[1]) & (coverage[:, SUPPORT] > MIN_SUPPORT_PX)
    pitch = coarseness * PITCH_PER_LENGTH * asset.size[0]
    colours = colours_of(rows[torch.from_numpy(on_surface)])
    paint = _paint(shape, points[on_surface], colours, coverage[on_surface, SUPPORT], light)
    shell, _ = shape.discs(paint, light, pitch)

    facing = -(normals_of(shape.distances, points) * coverage[:, DIRECTION]).sum(axis=1)
    kept = on_surface & (facing > MIN_FACING_COSINE) & (coverage[:, DISTANCE] < MAX_SEEN_DISTANCE_M)
    kept &= (points[:, 2] > ROAD_BAND_M) | (np.abs(depths) < TYRE_BAND_M)
    seen = rows[kept]
    seen[:, LOG_SCALE:QUATERNION].clamp_(max=np.log(MAX_DEVIATION_M))
    lacking = ~_is_covered(points[kept] @ MIRROR, points[kept])
    other_side = mirrored(seen[lacking])

    shell = replace(shell, points=shell.points - lift)
    for_the_lidar = lidar_shell(asset, shell)
    cover = torch.cat([seen, other_side])
    shell = _beneath(shell, cover, np.append(depths[kept], depths[kept][lacking]))
    return Closure(other_side, shell, for_the_lidar)


def lidar_shell(asset: Asset, shell: Discs) -> Surfels:
    """Beneath the vehicle's own returns, and as bright as those."""
    intensity = float(np.median(asset.surfels.intensity)) if len(asset.surfels) else USUAL_INTENSITY
    return _inset(shell, np.full(len(shell), INSET_M)).surfels(intensity)


def fit_shape(size: np.ndarray, returns: np.ndarray) -> VehicleShape:
    """Of the styles and sizes that fit the box, the one whose surface the returns lie nearest to."""
    styles = ["truck"]
    if size[2] < MAX_VAN_HEIGHT_M:
        styles = ["hatchback", "saloon"] if size[2] < MAX_CAR_HEIGHT_M else ["van", "hatchback"]
    returns = returns[:: 1 + len(returns) // MAX_FITTED_RETURNS]

    def misfit(shape: VehicleShape) -> float:
        errors = np.abs(shape.distances(returns)).clip(max=MAX_MISFIT_M)
        return errors.sum() / max(len(errors), 1) + SHRINKING_COST_M * (1 - shape.size / size).sum()

    return min((VehicleShape(STYLES[style], size * share) for style in styles for share in SHRINKAGES), key=misfit)


def _paint(
    shape: VehicleShape, points: np.ndarray, colours: np.ndarray, weights: np.ndarray, light: float
) -> np.ndarray:
    """The weighted median colour of the Gaussians that lie on painted parts, without the shape's own shading."""
    white, is_paint = shape.discs(np.ones(3), light, 3 * PITCH_PER_LENGTH * shape.size[0])
    nearest = KDTree(white.points).query(points)[1]
    on_paint = is_paint[nearest]
    if on_paint.sum() < MIN_PAINT_GAUSSIANS:
        return light * np.array(UNKNOWN_PAINT)
    return median_colour((colours.clip(0, 1) / white.colours[nearest])[on_paint], weights[on_paint])


def median_colour(colours: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(3,) of (N, 3)."""
    order = np.argsort(colours, axis=0)
    below = weights[order].cumsum(axis=0)
    return np.take_along_axis(colours, order, axis=0)[(below < below[-1] / 2).sum(axis=0), np.arange(3)]


def _is_covered(points: np.ndarray, by: np.ndarray) -> np.ndarray:
    return KDTree(by).query(points, k=NEIGHBOURS)[0].mean(axis=1) < COVERED_M


def mirrored(rows: torch.Tensor) -> torch.Tensor:
    """Left for right. A mirror image of a rotation keeps w and y of its quaternion, and negates x and z."""
    result = rows.clone()
    result[:, [MEAN + 1, QUATERNION + 1, QUATERNION + 3]] *= -1
    return result


def _inset(shell: Discs, metres: np.ndarray) -> Discs:
    return replace(shell, points=shell.points - metres[:, None] * shell.normals)


def _beneath(shell: Discs, cover: torch.Tensor, cover_depths: np.ndarray) -> Discs:
    """Where Gaussians cover the shape, it sinks beneath them and takes their colour."""
    if len(cover) < NEIGHBOURS:
        return shell
    distances, near = KDTree(cover[:, MEAN:LOG_SCALE].numpy()).query(shell.points, k=NEIGHBOURS)
    covered = np.interp(distances.mean(axis=1), (COVERED_M, 1.6 * COVERED_M), (1.0, 0.0))
    their_colour = np.median(colours_of(cover)[near], axis=1)
    colours = shell.colours + covered[:, None] * (their_colour - shell.colours)
    sinking = covered * (INSET_M + np.maximum(-np.median(cover_depths[near], axis=1), 0))
    return _inset(replace(shell, colours=colours), sinking)
