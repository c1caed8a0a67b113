"""What can be rendered: a scene from a file or a run, or a NeRF. Nothing changes it, so simulators can share it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from nerfdrive_plugin.finish.light.street import StreetLight
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.road.route import Route
from nerfdrive_plugin.scene.backends import choose_device
from nerfdrive_plugin.scene.file.archive import read_scene
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import LidarModel, Surfels
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.scene.shot import Shot, Tensors
from nerfdrive_plugin.sim.inserts.inserter import Inserter
from nerfdrive_plugin.sim.library import AssetLibrary
from nerfdrive_plugin.sim.scenery import Scenery
from nerfdrive_plugin.sim.sweeps import Targets
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.traffic.cast import Cast
from nerfdrive_plugin.traffic.course import Course

MAX_MAPPED_M = 30_000.0
"""Inferring the map takes about 0.3 GB for each kilometre."""


@dataclass(eq=False)
class World:
    source: Path
    setting: Setting
    lenses: list[Lens]
    rig: Rig
    render: Callable[[Shot], Tensors]
    gaussian_scene: Scene | None
    find_lidar: Callable[[], LidarModel | None]
    like: Path | None = None
    """The drive, where it is at hand, whose other devices and keys a written calibration keeps."""
    given_map: RoadMap | None = None
    """The scene file's, or a user's. Without one, it is inferred when it is first needed."""

    @staticmethod
    def from_file(path: Path, device: str = "auto") -> "World":
        scene, setting, lidar, road_map = read_scene(path)
        scene.move_to(choose_device(device, splats=True))
        return World(path, setting, scene.lenses, scene.rig, scene.render, scene, lambda: lidar, given_map=road_map)

    @property
    def scene(self) -> Scene:
        if self.gaussian_scene is None:
            raise NerfdriveError(self.source, "the run has no Gaussians", "Use a run of nerfdrive-splat.")
        return self.gaussian_scene

    @cached_property
    def lidar(self) -> LidarModel | None:
        return self.find_lidar()

    @cached_property
    def path(self) -> Trajectory:
        """drive_from_body, with what training has corrected."""
        return self.rig.trajectory()

    @cached_property
    def extrinsics(self) -> np.ndarray:
        return self.rig.extrinsics()

    @property
    def actors(self) -> list[Track]:
        return self.gaussian_scene.actors.tracks if self.gaussian_scene else []

    @property
    def device(self) -> torch.device:
        return self.rig.body.device

    def lens(self, camera: int, downscale_factor: float | None = None) -> Lens:
        return self.lenses[camera].downscaled(downscale_factor or self.setting.downscale_factor)

    @cached_property
    def road_map(self) -> RoadMap:
        from nerfdrive_plugin.finish.road_map.infer import infer_road_map

        if self.given_map is not None:
            return self.given_map
        if self.gaussian_scene is None:
            return RoadMap.unknown()
        if self.path.distances[-1] > MAX_MAPPED_M:
            cause = f"its path is over {MAX_MAPPED_M / 1000:.0f} km long, which is too long to infer a map of"
            raise NerfdriveError(self.source, cause, "Train on a part of the drive.")
        return infer_road_map(self.gaussian_scene, self.setting, self.lidar)

    @cached_property
    def cast(self) -> Cast:
        """As it was recorded, with what training has corrected. Change only a copy of it."""
        return Cast(self.gaussian_scene.actors.as_drawn({}) if self.gaussian_scene else [], self.setting.parked)

    @cached_property
    def course(self) -> Course:
        return Course(self.path, self.rig.times, self.setting.vehicle, self.cast, self.road_map, lambda: self.library)

    @cached_property
    def library(self) -> AssetLibrary:
        return AssetLibrary(
            self.scene, self.setting, self._surfels, self.cast, lambda: self._inserter.light, _library_of
        )

    @cached_property
    def scenery(self) -> Scenery:
        return Scenery(self.scene, self.library, lambda: self._inserter)

    @cached_property
    def targets(self) -> Targets:
        return Targets(self._surfels, self.scene.actors, self.library)

    def showing(self, cast: Cast) -> "World":
        """A world in which that cast is drawn, and its Gaussians are the scene's, for films and exports."""
        if cast.actors == self.cast.actors:
            return self
        cast = cast.copy()

        def render(shot: Shot) -> Tensors:
            eye = shot.drive_from_view[:3, 3].cpu().numpy()
            return dict(self.scenery.view_of(self.library.seen_from(cast, eye, shot.time)).render(shot))

        settled = cast.copy()  # An export has no camera, so it gets the looks that do along the recorded path.
        self.library.settle_looks(settled, self.path, self.rig.times)
        gaussians = self.scenery.as_gaussians(settled)
        return replace(self, render=render, gaussian_scene=gaussians, find_lidar=lambda: self.lidar)

    def with_map(self, path: Path) -> "World":
        """The same, with the lanes of an OpenDRIVE file."""
        from nerfdrive_plugin.road.given import with_lanes
        from nerfdrive_plugin.road.opendrive.read import read_opendrive

        route = self.path.at(self.rig.times) @ self.setting.vehicle.body_from_ground
        lanes = read_opendrive(path, self.setting.ecef_from_drive, route[:, :3, 3])
        road_map = with_lanes(self.road_map, lanes, self.course.recorded_ego)
        return replace(self, given_map=road_map, find_lidar=lambda: self.lidar)

    @cached_property
    def _inserter(self) -> Inserter:
        """A drive that is too long for a map can have actors all the same."""
        has_map = self.given_map is not None or self.path.distances[-1] <= MAX_MAPPED_M
        path = Trajectory(self.path.times, self.path.poses @ self.setting.vehicle.body_from_ground)
        road = Road(Route(path.poses), self.road_map if has_map else RoadMap.unknown())
        parked = [actor.track for actor in self.cast if actor.stands]
        return Inserter(StreetLight(self.library.measured, road.ground, path, parked), road)

    @property
    def _surfels(self) -> Surfels:
        return self.lidar.surfels if self.lidar else Surfels.none()


def _library_of(path: Path) -> AssetLibrary:
    return World.from_file(path, "cpu").library
