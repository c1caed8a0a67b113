"""All that the ground and the lanes are inferred from, taken out of a scene as plain arrays."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.footprints import footprints_of
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import Surfels
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.support.cache import digest

PATH_STEP_M = 0.5
"""Between the poses of a path: so close that a car's outlines on the tightest bend leave no notch between them."""
MAX_TRACK_STEPS = 100_000
"""Of one vehicle's path. A longer one, which only a faulty label has, is sampled more coarsely."""
MIN_LEVEL_COSINE = 0.8
"""A surface whose normal is this near to upright may be the ground."""


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Points on whatever stands still: the LiDAR's or, without one, the Gaussians."""

    points: np.ndarray
    """(N, 3)."""
    is_level: np.ndarray
    intensity: np.ndarray | None
    """(N,), or None without a LiDAR."""

    def __getitem__(self, chosen: np.ndarray) -> "Surfaces":
        intensity = None if self.intensity is None else self.intensity[chosen]
        return Surfaces(self.points[chosen], self.is_level[chosen], intensity)

    @property
    def from_lidar(self) -> bool:
        return self.intensity is not None


@dataclass(frozen=True, eq=False)
class Colours:
    """The street's Gaussians that a camera saw."""

    points: np.ndarray
    rgb: np.ndarray
    """(N, 3) from 0 to 1, from the direction of that camera."""
    weights: np.ndarray
    """(N,) how much of the picture each made. A Gaussian that lies hidden may have any colour."""
    is_solid: np.ndarray
    """(N,) which stand for a surface. The others are haze."""

    def __getitem__(self, chosen: np.ndarray) -> "Colours":
        return Colours(self.points[chosen], self.rgb[chosen], self.weights[chosen], self.is_solid[chosen])


@dataclass(frozen=True, eq=False)
class Driven:
    """Where one vehicle drove."""

    poses: np.ndarray
    """(N, 4, 4) on the ground, `PATH_STEP_M` apart or less."""
    footprints: np.ndarray
    """(N, 5)."""


@dataclass(frozen=True, eq=False)
class Evidence:
    surfaces: Surfaces
    colours: Colours
    ego: Driven
    others: list[Driven]
    parked: np.ndarray
    """(P, 5) footprints of the boxes that stand still."""
    up: np.ndarray
    """(3,) against gravity. The drive frame leans as the car did at its first frame."""

    def key(self) -> str:
        paths = [array for driven in (self.ego, *self.others) for array in (driven.poses, driven.footprints)]
        return digest(*vars(self.surfaces).values(), *vars(self.colours).values(), *paths, self.parked, self.up)


def evidence_from(scene: Scene, setting: Setting, surfels: Surfels | None, colours: Colours) -> Evidence:
    """`surfels` are the LiDAR's, if there is one."""
    if surfels is not None and (surfels.group == 0).any():
        is_level = np.abs(surfels.normals[:, 2]) > MIN_LEVEL_COSINE
        surfaces = Surfaces(surfels.means, is_level, surfels.intensity)[surfels.group == 0]
    else:
        solid = colours.points[colours.is_solid]
        surfaces = Surfaces(solid, is_level=np.ones(len(solid), bool), intensity=None)

    moving = [*scene.actors.as_drawn({}), *(track for track in setting.parked if track.moves)]
    parked = [footprints_of(track.resting_pose, track.size) for track in setting.parked]
    return Evidence(
        surfaces=surfaces,
        colours=colours,
        ego=_ego(scene, setting),
        others=[_other(track.trajectory, track.size) for track in moving if track.is_vehicle],
        parked=np.reshape(parked, (-1, 5)),
        up=np.asarray(scene.sky.up, np.float64),
    )


def _ego(scene: Scene, setting: Setting) -> Driven:
    path = scene.rig.trajectory()
    first, last = scene.rig.times[[0, -1]]
    times = np.union1d(scene.rig.times, path.times[(path.times > first) & (path.times < last)])
    poses = _evenly(path.sampled(times)) @ setting.vehicle.body_from_ground
    middles = poses @ pose_from(np.eye(3), (*setting.vehicle.middle, 0.0))
    return Driven(poses, footprints_of(middles, CAR_SIZE_M))


def _other(path: Trajectory, size: np.ndarray) -> Driven:
    poses = _evenly(path) @ pose_from(np.eye(3), (0.0, 0.0, -size[2] / 2))
    return Driven(poses, footprints_of(poses, size))


def _evenly(path: Trajectory) -> np.ndarray:
    """(N, 4, 4) from the first pose to the last, by distance, so that a wait at a red light weighs nothing."""
    count = min(int(path.distances[-1] / PATH_STEP_M), MAX_TRACK_STEPS) + 2
    distances = np.linspace(0, path.distances[-1], count)
    return path.at(np.interp(distances, path.distances, path.times))
