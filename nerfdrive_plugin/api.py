"""What a program calls."""

import os
import warnings
from pathlib import Path

from nerfdrive_plugin.geometry.lenses import FisheyeLens, MeiLens, OpenCvLens
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.rig.camera import Camera
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.sim.simulator import BaseSimulator
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.memory import without_collecting
from nerfdrive_plugin.support.messages import NerfdriveError, quiet
from nerfdrive_plugin.support.shipped import find_shipped
from nerfdrive_plugin.traffic.open_loop import apply_scenario

__all__ = [
    "Beams",
    "Camera",
    "FisheyeLens",
    "MeiLens",
    "NerfdriveError",
    "OpenCvLens",
    "Rig",
    "Simulator",
    "Trajectory",
]


class Simulator(BaseSimulator):
    """Cameras, LiDAR and boxes from any pose. It prints nothing, and raises `NerfdriveError` or `ValueError`."""

    @classmethod
    def open(cls, path: str | os.PathLike[str], device: str = "auto") -> "Simulator":
        """From a scene file, or from the folder of a run of `nerfdrive-splat`, which needs its drive and is trusted."""
        with quiet(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            world = open_world(Path(path), device=device)
        _ = world.scene
        return cls(world)

    def load_scenario(self, path: str | os.PathLike[str], seed: int = 0) -> Trajectory:
        """Changes the traffic as a scenario says. Returns the car's path in it, whose `at(t)` is a pose."""
        file = find_shipped(os.fspath(path), "scenario")
        with quiet():
            return apply_scenario(file, self.world.course, self.traffic, seed).ego_path


def open_world(path: Path, data: Path | None = None, device: str = "auto") -> World:
    """Only a folder or a YAML file is taken for a run, so no file of a stranger's gets to name code."""
    if not path.exists():
        raise NerfdriveError(path, "there is no such file or folder", "Name a scene file, or a run's folder.")
    if path.is_file() and path.suffix.lower() not in (".yml", ".yaml"):
        return World.from_file(path, device)
    with without_collecting():
        from nerfdrive_plugin.studio.runs import open_run

    return open_run(path, data, device).world()
