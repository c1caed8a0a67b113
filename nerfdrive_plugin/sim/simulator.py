"""Cameras and a LiDAR that go where they are told, in a scene whose traffic can be changed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np

from nerfdrive_plugin.geometry.boxes import Box, Track
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_vector, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.messages import NerfdriveError, quiet
from nerfdrive_plugin.scene.lidar import Beams, LidarModel, return_features
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim import raycaster
from nerfdrive_plugin.sim.stage import Stage
from nerfdrive_plugin.sim.traffic import NOTHING, Traffic

F = TypeVar("F", bound=Callable[..., Any])
FOREVER = 1e9


@dataclass(frozen=True, eq=False)
class Camera:
    """One that the car never had."""

    lens: Lens
    body_from_camera: np.ndarray
    """(4, 4). The camera has x right, y down and z forward."""


@dataclass(frozen=True, eq=False)
class Picture:
    rgb: np.ndarray
    """(H, W, 3) uint8."""
    depth: np.ndarray
    """(H, W) metres: along the axis for a pinhole, and else along each ray. inf is sky; NaN is outside the lens."""
    objects: np.ndarray
    """(H, W) int32 ids, or -1."""


@dataclass(frozen=True, eq=False)
class Sweep:
    points: np.ndarray
    """(N, 3) in the body frame at the time that was asked for, so motion compensated."""
    intensity: np.ndarray
    """(N,) from 0 to 1."""
    objects: np.ndarray
    """(N,) int32 ids, or -1."""
    times: np.ndarray
    rays: np.ndarray
    """(N,) which of the beams' rays returned each."""
    rings: np.ndarray


@dataclass(frozen=True, eq=False)
class ObjectBox:
    id: int
    kind: str
    body_from_object: np.ndarray
    """(4, 4). The object's origin is its box's centre, and its x axis runs along its length."""
    size: np.ndarray
    velocity: np.ndarray
    """(3,) metres a second, relative to the car."""

    @property
    def centre(self) -> np.ndarray:
        return self.body_from_object[:3, 3]


def _silent(method: F) -> F:
    return wraps(method)(quiet()(method))  # type: ignore[return-value]


class StageSimulator:
    """A `pose` is a 4x4 drive_from_body, and `t` is seconds since the first frame.

    A `velocity` is metres a second along the body's x, y and z, and optionally radians a second about them; or a whole
    path. Shutters and the LiDAR's turn follow it.
    """

    def __init__(self, stage: Stage) -> None:
        self.stage, self.traffic = stage, Traffic(stage)
        self._sensor = lru_cache(maxsize=32)(stage.sensor)
        self._rays = lru_cache(maxsize=4)(_rays_of)
        self._targets: dict[tuple[str | None, int], raycaster.Target | None] = {}

    @property
    def times(self) -> np.ndarray:
        """Of every frame in use, held-out ones too."""
        return self.stage.rig.times.copy()

    @property
    def cameras(self) -> list[str]:
        return list(self.stage.setting.cameras)

    @property
    def beams(self) -> Beams:
        """The car's own LiDAR, as it was learnt from the drive."""
        return self._lidar().beams

    def recorded_pose(self, t: float) -> np.ndarray:
        """The body's pose, with what training has corrected."""
        return self.stage.path.at(_time(t))

    def calibration(self, name: str) -> Camera:
        """A real camera's lens at the size of its pictures here, and its corrected extrinsics."""
        index = self.stage.setting.camera_index(name)
        return Camera(self.stage.lens(index), self.stage.extrinsics[index].copy())

    @_silent
    def camera(
        self, name: str | Camera, pose: np.ndarray, t: float, velocity: Sequence[float] | Trajectory | None = None
    ) -> Picture:
        """Without a `velocity`, the recorded pose moves as it was recorded, and any other stands still."""
        index = None if isinstance(name, Camera) else self.stage.setting.camera_index(name)
        camera, pose = name if isinstance(name, Camera) else self.calibration(name), _pose(pose)
        return self.imitate(camera, index, pose, _time(t), self._motion(pose, t, velocity))

    @_silent
    def lidar(
        self,
        pose: np.ndarray,
        t: float,
        velocity: Sequence[float] | Trajectory | None = None,
        beams: Beams | None = None,
    ) -> Sweep:
        """Without a `velocity`, the whole turn happens at `t`. `beams` is a LiDAR that the car never had."""
        model, pose, t = self._lidar(), _pose(pose), _time(t)
        beams = beams or model.beams
        (origins, directions, bias), lasers, steps = self._rays(beams), len(beams.elevations), len(beams.delays)
        moments = np.full(steps, t) if velocity is None else t + beams.delays
        if velocity is not None:  # Each step's rays, in the body frame at t.
            moves = (invert(pose) @ self._motion(pose, t, velocity).at(moments)).astype(np.float32)
            both = np.stack([origins, directions]).reshape(2 * lasers, steps, 3).transpose(1, 0, 2) @ moves[
                :, :3, :3
            ].transpose(0, 2, 1)
            both[:, :lasers] += moves[:, None, :3, 3]
            origins, directions = both.transpose(1, 0, 2).reshape(2, -1, 3)
        placed, times = pose.astype(np.float32), np.tile(moments, lasers)
        hits, names = self._cast(transform(placed, origins), directions @ placed[:3, :3].T, times)
        rays = np.flatnonzero(hits.ranges < beams.furthest)
        features = return_features(
            *(values[rays] for values in (hits.ranges, hits.intensity, hits.cosines, hits.silence))
        )
        rays = rays[features @ model.weights.astype(np.float32) + bias[rays] > 0]
        points = origins.take(rays, axis=0) + hits.ranges[rays, None] * directions.take(rays, axis=0)
        objects = np.array([*map(self.traffic.number, names), NOTHING], np.int32)[hits.actors[rays]]
        if self.traffic.parked:
            objects = np.where(
                objects == NOTHING, self._street_ids()[hits.surfels[rays] * (objects == NOTHING)], objects
            )
        return Sweep(points, hits.intensity[rays], objects, times[rays], rays, rays // steps)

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
        return self._cast(origins, directions, np.broadcast_to(t, len(origins)))[0].ranges

    def boxes(
        self, pose: np.ndarray, t: float, velocity: Sequence[float] | Trajectory | None = None
    ) -> list[ObjectBox]:
        """The boxes of the actors and of parked objects, in the body frame."""
        boxes: list[Box] = self.traffic.boxes(self._motion(_pose(pose), t, velocity), _time(t))
        return [ObjectBox(self.traffic.number(b.id), b.kind, b.body_from_object, b.size, b.velocity) for b in boxes]

    def set_actor(self, id: int | str, drive_from_object: np.ndarray | Trajectory) -> None:
        """Puts an object, a parked one too, at a pose or on a path, until it is set again."""
        name = self.traffic.find(id)
        known = next((track for track in self.stage.actors if track.id == name), None) or self.traffic.parked[name]
        self.traffic.edit(name, Edit(track=_on(known, drive_from_object)))

    def add_actor(
        self, like: int | str, drive_from_object: np.ndarray | Trajectory, source: "StageSimulator | None" = None
    ) -> int:
        """Adds a copy of an object of this scene, or of `source`. Returns its id."""
        other = (source or self).traffic
        where = _on(other.track(name := other.find(like)), drive_from_object).trajectory
        self.set_actor((track := self.traffic.clone(other, name)).id, where)
        return self.traffic.number(track.id)

    def remove_actor(self, id: int | str) -> None:
        self.traffic.edit(self.traffic.find(id), Edit(removed=True))

    def imitate(self, camera: Camera, index: int | None, pose: np.ndarray, t: float, car: Trajectory) -> Picture:
        """`camera` with the exposure and the shutter of the real one at `index`, while the car follows its path."""
        exposure = self._sensor(camera.lens, index)(pose @ _pose(camera.body_from_camera), t, car)
        objects = np.full(exposure.depth.shape, NOTHING, np.int32)
        if exposure.rows is not None and self.traffic.ids:
            objects = self.traffic.id_of_row[exposure.rows]
        return Picture(exposure.rgb, exposure.depth, objects)

    def _motion(self, pose: np.ndarray, t: float, velocity: Sequence[float] | Trajectory | None) -> Trajectory:
        if isinstance(velocity, Trajectory):
            return velocity
        if velocity is None and np.allclose(pose, self.recorded_pose(t), atol=1e-4, rtol=0):
            return self.stage.path
        twist = np.zeros(3) if velocity is None else np.asarray(velocity, np.float64)
        if twist.shape not in ((3,), (6,)) or not np.isfinite(twist).all():
            raise ValueError("a velocity is three or six finite numbers")
        steps = np.array([-0.1, 0.0, 0.1])
        moves = np.outer(steps, np.pad(twist, (0, 6 - len(twist))))
        return Trajectory(t + steps, pose @ pose_from(rotation_from_vector(moves[:, 3:]), moves[:, :3]))

    def _lidar(self) -> LidarModel:
        with quiet():
            if self.stage.lidar is None:
                raise NerfdriveError(self.stage.source, "the scene has no LiDAR", "Train on a drive that has one.")
            return self.stage.lidar

    def _target(self, name: str | None) -> raycaster.Target | None:
        key = name, len(self.traffic.parked) if name is None else 0  # The street loses each car that is moved.
        if key not in self._targets:
            self._targets = {old: target for old, target in self._targets.items() if old[0] != name}
            surfels = self.traffic.surfels(name)
            self._targets[key] = None if surfels is None else raycaster.Target(surfels)
        return self._targets[key]

    def _street_ids(self) -> np.ndarray:
        street: Any = self._target(None)
        if not hasattr(street, "ids"):
            street.ids = np.append(self.traffic.parked_ids(street.surfels.means), NOTHING)
        return street.ids

    def _cast(self, origins: np.ndarray, directions: np.ndarray, times: np.ndarray) -> tuple[raycaster.Hits, list[str]]:
        self._lidar()
        moving = (track for track in self.traffic.tracks if track.id not in self.traffic.parked)
        actors = [(track, target) for track in moving if (target := self._target(track.id))]
        hits = raycaster.cast(self._target(None), actors, origins, directions, times)  # type: ignore[arg-type]
        return hits, [track.id for track, _ in actors]


def _rays_of(beams: Beams) -> tuple[np.ndarray, ...]:
    return tuple(part.astype(np.float32) for part in (*beams.rays(), beams.bias.ravel()[beams.sectors()]))


def _on(track: Track, where: np.ndarray | Trajectory) -> Track:
    path = where if isinstance(where, Trajectory) else Trajectory(np.zeros(1), _pose(where)[None])
    return replace(track, trajectory=path, first_time=-FOREVER, last_time=FOREVER)


def _pose(pose: np.ndarray) -> np.ndarray:
    pose = np.asarray(pose, np.float64)
    if pose.shape != (4, 4) or not np.isfinite(pose).all() or np.abs(pose @ invert(pose) - np.eye(4)).max() > 1e-2:
        raise ValueError("a pose must be a rigid 4x4 matrix")
    return pose


def _time(t: float) -> float:
    if not np.isfinite(t):
        raise ValueError("t must be a finite number of seconds")
    return float(t)
