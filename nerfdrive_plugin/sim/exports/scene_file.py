"""nerfdrive's own scene file."""

from dataclasses import replace
from pathlib import Path

from nerfdrive_plugin.scene.file.archive import write_scene
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import NerfdriveError


def write(path: Path, world: World, options: Options) -> str:
    if world.scene.edits:
        raise NerfdriveError(
            path, "a scene file holds the scene as it was recorded", "Give --remove and --move to render."
        )
    scene = world.scene if options.pictures else replace(world.scene, detail=None)
    write_scene(path, scene, world.setting, world.lidar, world.road_map)
    written = f"{len(scene.gaussians):,} Gaussians" + (" and a LiDAR" if world.lidar else "")
    if scene.detail:
        written += (
            f", with the detail of {len(scene.detail.sources):,} recorded pictures (--no-pictures leaves it out),"
        )
    return written
