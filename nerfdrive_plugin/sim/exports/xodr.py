"""The lane map as OpenDRIVE."""

from pathlib import Path

from nerfdrive_plugin.road.opendrive.write import write_opendrive
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import NerfdriveError


def write(path: Path, world: World, options: Options) -> str:
    if not (lanes := world.road_map.lanes):
        raise NerfdriveError(world.source, "the scene has no lanes", "Use a drive in which the car moves.")
    write_opendrive(path, lanes, world.setting.name, world.setting.ecef_from_drive)
    return f"{len(lanes)} lanes"
