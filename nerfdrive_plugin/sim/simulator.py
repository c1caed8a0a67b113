"""Cameras and a LiDAR that go where they are told, in a scene whose traffic can be changed."""

import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nerfdrive_plugin.assets.catalogue import is_model
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.categories import Category, category_of
from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_vector
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.rig.camera import Camera, check_rigid, checked_pose
from nerfdrive_plugin.scene.sensors.camera import SensorRenderer
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.sim.library import Borrowed
from nerfdrive_plugin.sim.pictures import SimulatedPicture, take_colours, take_picture
from nerfdrive_plugin.sim.sweeps import LidarSensor, SimulatedSweep
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support import forks  # noqa: F401  Before torch starts its threads.
from nerfdrive_plugin.support.messages import NerfdriveError, quiet
from nerfdrive_plugin.traffic.cast import FOREVER, Cast, Model, track_for

F = TypeVar("F", bound=Callable[..., Any])
Velocity = Sequence[float] | np.ndarray | Trajectory | None


@dataclass(frozen=True, eq=False)
class ObjectBox:
    """An object's box, as the car sees it."""

    id: int
    """As a picture's and a sweep's `objects` have it."""
    kind: str
    """The dataset's own word."""
    body_from_object: np.ndarray
    """(4, 4). The object's origin is its box's centre, and its x axis runs along its length."""
    size: np.ndarray
    """(3,) its length, width and height."""
    velocity: np.ndarray
    """(3,) metres a second, relative to the car."""
    model_labelled: bool = False
    """Whether nerfdrive found the object, and no label of the drive's gave it. Comparisons leave it out."""

    @property
    def category(self) -> Category:
        """One of a fixed list, whatever the dataset."""
        return category_of(self.kind, self.size)

    @property
    def centre(self) -> np.ndarray:
        """(3,) in the body frame."""
        return self.body_from_object[:3, 3]

    def __eq__(self, other: object) -> bool:
        """By value, as gymnasium compares the boxes of two episodes."""
        compared = ("id", "kind", "body_from_object", "size", "velocity")
        return isinstance(other, ObjectBox) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in compared
        )

    def __hash__(self) -> int:
        return hash((self.id, self.kind))


def _silent(method: F) -> F:
    return wraps(method)(quiet()(method))  # type: ignore[return-value]


class BaseSimulator:
    """A `pose` is a 4x4 drive_from_body, and `t` is seconds since the first frame.

    A `velocity` is metres a second along the body's x, y and z, and optionally radians a second about them; or a whole
    path. Shutters and the LiDAR's turn follow it.
    """

    def __init__(self, world: World | None = None, stage: World | None = None) -> None:
        """`stage` is an earlier name for `world`."""
        world = world or stage
        if world is None:
            raise TypeError("a Simulator needs a world. Simulator.open(path) makes one from a scene file")
        self.world = world
        self.traffic: Cast = world.cast.copy()
        self._sensor = lru_cache(maxsize=32)(partial(SensorRenderer, world.device))

    @property
    def stage(self) -> World:
        """An earlier name for `world`."""
        return self.world

    @property
    def times(self) -> np.ndarray:
        """Of every frame in use, held-out ones too."""
        return self.world.rig.times.copy()

    @property
    def cameras(self) -> list[str]:
        """The real cameras' names. The front one is the first."""
        return list(self.world.setting.cameras)

    @property
    def beams(self) -> Beams:
        """The car's own LiDAR, as it was learnt from the drive."""
        return self.lidar_sensor.model.beams

    def recorded_pose(self, t: float) -> np.ndarray:
        """The body's pose, with what training has corrected."""
        return self.world.path.at(_time(t))

    def calibration(self, name: str) -> Camera:
        """A real camera's lens at the size of its pictures here, and its corrected extrinsics."""
        index = self.world.setting.camera_index(name)
        return Camera(self.world.lens(index), self.world.extrinsics[index].copy())

    @_silent
    def camera(self, name: str | Camera, pose: np.ndarray, t: float, velocity: Velocity = None) -> SimulatedPicture:
        """Without a `velocity`, the recorded pose moves as it was recorded, and any other stands still."""
        camera, index = self._camera_named(name)
        pose = checked_pose(pose)
        return self.render_camera(camera, index, pose, _time(t), self.motion(pose, t, velocity))

    @_silent
    def rgb(self, name: str | Camera, pose: np.ndarray, t: float, velocity: Velocity = None) -> np.ndarray:
        """The same as `camera(...).rgb`. It is quicker, since it finds no depth and no ids."""
        camera, index = self._camera_named(name)
        pose = checked_pose(pose)
        t = _time(t)
        sensor = self._sensor_of(camera, index)
        cast = cast_as_seen(self.world, self.traffic, pose, t)
        return take_colours(sensor, self.world, cast, pose @ camera.body_from_camera, t, self.motion(pose, t, velocity))

    @_silent
    def lidar(
        self,
        pose: np.ndarray,
        t: float,
        velocity: Velocity = None,
        beams: Beams | None = None,
    ) -> SimulatedSweep:
        """Without a `velocity`, the whole turn happens at `t`. `beams` is a LiDAR that the car never had."""
        pose = checked_pose(pose)
        motion = None if velocity is None else self.motion(pose, _time(t), velocity)
        sensor = self._lidar_among(cast_as_seen(self.world, self.traffic, pose, _time(t)))
        return sensor.sweep(beams or self.beams, pose, _time(t), motion)

    @_silent
    def cast(self, origins: np.ndarray, directions: np.ndarray, t: float | np.ndarray) -> np.ndarray:
        """(N,) metres along unit rays of the drive frame, and inf where nothing is hit. `t` may be one for each ray."""
        origins, directions = np.broadcast_arrays(np.asarray(origins, np.float64), np.asarray(directions, np.float64))
        if (
            origins.ndim != 2
            or origins.shape[1] != 3
            or not np.isfinite([origins, directions]).all()
            or not np.isfinite(t).all()
        ):
            raise ValueError("origins and directions must be finite, and of shape (N, 3)")
        if np.abs(np.linalg.norm(directions, axis=1) - 1).max(initial=0) > 1e-3:
            raise ValueError("directions must be of unit length")
        cast = self.traffic
        if len(origins) and self.world.lidar is not None:
            cast = self.world.library.seen_from(cast, origins.mean(axis=0), float(np.mean(t)))
        return self._lidar_among(cast).hits(origins, directions, np.broadcast_to(t, len(origins))).ranges

    def boxes(self, pose: np.ndarray, t: float, velocity: Velocity = None) -> list[ObjectBox]:
        """The boxes of the actors and of parked objects, in the body frame."""
        boxes: list[Box] = self.traffic.boxes(self.motion(checked_pose(pose), t, velocity), _time(t))
        return [
            ObjectBox(self.traffic.number(b.id), b.kind, b.body_from_object, b.size, b.velocity, b.model_labelled)
            for b in boxes
        ]

    def set_actor(self, id: int | str, drive_from_object: np.ndarray | Trajectory) -> None:
        """Puts an object, a parked one too, at a pose or on a path, until it is set again."""
        name = self.traffic.find(id)
        path = _as_path(drive_from_object)
        self.traffic.send(replace(self.traffic.track(name), trajectory=path, first_time=-FOREVER, last_time=FOREVER))

    @_silent
    def add_actor(
        self,
        like: int | str | os.PathLike[str],
        drive_from_object: np.ndarray | Trajectory,
        source: "BaseSimulator | None" = None,
    ) -> int:
        """Adds a copy of an object of this scene or of `source`, a shipped model, or a file's. Returns its id."""
        source = source or self
        library = self.world.library
        path = _as_path(drive_from_object)
        if str(like) not in source.traffic.ids and is_model(str(like)):
            asset: Hashable = library.asset(Model(str(like), Path.cwd()))
        else:
            asset = Borrowed(source.world.library, source.traffic.asset(source.traffic.find(str(like))))
        name = self.traffic.add(asset, track_for(*library.describe(asset))).id
        self.set_actor(name, path)
        return self.traffic.number(name)

    def reset(self) -> None:
        """Undoes every change to the traffic, a scenario's too."""
        self.traffic.reset()

    def remove_actor(self, id: int | str) -> None:
        """Takes an object out of every sensor and of `boxes`, a parked one too."""
        self.traffic.remove(self.traffic.find(id))

    @_silent
    def render_camera(
        self, camera: Camera, index: int | None, pose: np.ndarray, t: float, car: Trajectory
    ) -> SimulatedPicture:
        """`camera` with the exposure and the shutter of the real one at `index`, while the car follows its path."""
        sensor = self._sensor_of(camera, index)
        cast = cast_as_seen(self.world, self.traffic, pose, t)
        return take_picture(sensor, self.world, cast, pose @ camera.body_from_camera, t, car)

    def imitate(
        self, camera: Camera, index: int | None, pose: np.ndarray, t: float, car: Trajectory
    ) -> SimulatedPicture:
        """An earlier name for `render_camera`."""
        return self.render_camera(camera, index, pose, t, car)

    def motion(self, pose: np.ndarray, t: float, velocity: Velocity) -> Trajectory:
        """The body's path around `t` that a `velocity` stands for."""
        if isinstance(velocity, Trajectory):
            return _path(velocity)
        if velocity is None and np.allclose(pose, self.recorded_pose(t), atol=1e-4, rtol=0):
            return self.world.path
        twist = np.zeros(3) if velocity is None else np.asarray(velocity, np.float64)
        if twist.shape not in ((3,), (6,)) or not np.isfinite(twist).all():
            raise ValueError("a velocity is three or six finite numbers")
        steps = np.array([-0.1, 0.0, 0.1])
        moves = np.outer(steps, np.pad(twist, (0, 6 - len(twist))))
        return Trajectory(t + steps, pose @ pose_from(rotation_from_vector(moves[:, 3:]), moves[:, :3]))

    @property
    def lidar_sensor(self) -> LidarSensor:
        """What casts the rays of `lidar` and `cast`."""
        return self._lidar_among(self.traffic)

    def _camera_named(self, name: str | Camera) -> tuple[Camera, int | None]:
        """With its index, if it is a real one."""
        if isinstance(name, Camera):
            return name, None
        return self.calibration(name), self.world.setting.camera_index(name)

    def _sensor_of(self, camera: Camera, index: int | None) -> SensorRenderer:
        exposure_of = None if camera.exposure_of is None else self.world.setting.camera_index(camera.exposure_of)
        return self._sensor(camera.lens, index, exposure_of)

    def _lidar_among(self, cast: Cast) -> LidarSensor:
        with quiet():
            if self.world.lidar is None:
                raise NerfdriveError(self.world.source, "the scene has no LiDAR", "Train on a drive that has one.")
        return LidarSensor(self.world.lidar, self.world.targets, cast)


def cast_as_seen(world: World, cast: Cast, pose: np.ndarray, t: float) -> Cast:
    """From the front camera, whichever sensor asks, so that all see the same."""
    if world.gaussian_scene is None:
        return cast
    return world.library.seen_from(cast, (pose @ world.extrinsics[0])[:3, 3], t)


def _as_path(where: np.ndarray | Trajectory) -> Trajectory:
    return _path(where) if isinstance(where, Trajectory) else Trajectory(np.zeros(1), checked_pose(where)[None])


def _path(path: Trajectory) -> Trajectory:
    if np.shape(path.poses) != (len(path.times), 4, 4) or not len(path.times) or not (np.diff(path.times) > 0).all():
        raise ValueError("a Trajectory needs rising times, and a 4x4 pose for each")
    check_rigid(path.poses)
    return path


def _time(t: float) -> float:
    if not np.isfinite(t):
        raise ValueError("t must be a finite number of seconds")
    return float(t)
