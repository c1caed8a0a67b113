"""What a program calls."""

import os
import warnings
from pathlib import Path

from nerfdrive_plugin.geometry.lenses import FisheyeLens, MeiLens, OpenCvLens
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.messages import NerfdriveError, quiet
from nerfdrive_plugin.scene.lidar import Beams
from nerfdrive_plugin.shipped import find_shipped
from nerfdrive_plugin.sim.simulator import Camera, StageSimulator
from nerfdrive_plugin.sim.stage import Stage

__all__ = ["Beams", "Camera", "FisheyeLens", "MeiLens", "NerfdriveError", "OpenCvLens", "Simulator", "Trajectory"]


class Simulator(StageSimulator):
    """Cameras, LiDAR and boxes from any pose. It prints nothing, and raises `NerfdriveError` or `ValueError`."""

    @classmethod
    def open(cls, path: str | os.PathLike[str], device: str = "auto") -> "Simulator":
        """From a scene file, or from the folder of a run of `nerfdrive-splat`, which needs its drive and is trusted."""
        with quiet(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stage = open_stage(Path(path), device=device)
        _ = stage.scene
        return cls(stage)

    def load_scenario(self, path: str | os.PathLike[str]) -> Trajectory:
        """Changes the traffic as a scenario says. Returns the car's path in it, whose `at(t)` is a pose."""
        from nerfdrive_plugin.sim.scenario import apply_scenario

        return apply_scenario(find_shipped(os.fspath(path), "scenario"), self.traffic)[0]


def open_stage(path: Path, data: Path | None = None, device: str = "auto") -> Stage:
    """Only a folder or a YAML file is taken for a run, so no file of a stranger's gets to name code."""
    if not path.exists():
        raise NerfdriveError(path, "there is no such file or folder", "Name a scene file, or a run's folder.")
    if path.is_file() and path.suffix.lower() not in (".yml", ".yaml"):
        return Stage.from_file(path, device)
    from nerfdrive_plugin.studio.runs import open_run

    return open_run(path, data, device).stage()
