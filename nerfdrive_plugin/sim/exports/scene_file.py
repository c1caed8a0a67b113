"""nerfdrive's own scene file."""

from pathlib import Path

from nerfdrive_plugin.messages import NerfdriveError
from nerfdrive_plugin.scene.file import write_scene
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.stage import Stage


def write(path: Path, stage: Stage, options: Options) -> str:
    if stage.scene.edits:
        raise NerfdriveError(
            path, "a scene file holds the scene as it was recorded", "Give --remove and --move to render."
        )
    write_scene(path, stage.scene, stage.setting, stage.lidar)
    return f"{len(stage.scene.gaussians):,} Gaussians" + (" and a LiDAR" if stage.lidar else "")
