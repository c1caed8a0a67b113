"""What can be rendered: a scene from a file or from a run, or a NeRF."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.backends import choose_device
from nerfdrive_plugin.scene.file.archive import MODULES, read_scene
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.camera import SensorRenderer
from nerfdrive_plugin.scene.sensors.lidar import LidarModel
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.scene.shot import Shot, Tensors
from nerfdrive_plugin.support.messages import NerfdriveError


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

    @staticmethod
    def from_file(path: Path, device: str = "auto") -> "World":
        scene, setting, lidar = read_scene(path)
        for module in filter(lambda module: module is not None, (getattr(scene, name) for name in MODULES)):
            module.to(choose_device(device, splats=True))
        return World(path, setting, scene.lenses, scene.rig, scene.render, scene, lambda: lidar)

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

    def sensor(self, lens: Lens, camera: int | None) -> SensorRenderer:
        return SensorRenderer(self.render, self.device, lens, camera)
