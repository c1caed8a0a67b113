"""The refined egomotion and calibration, to lay over a copy of an aiMotive drive."""

from pathlib import Path

from nerfdrive_plugin.drive.aimotive import writer
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.files import whole_folder
from nerfdrive_plugin.support.messages import NerfdriveError


def write_poses(folder: Path, world: World) -> None:
    setting = world.setting
    times = world.rig.times
    if not setting.refined:
        raise NerfdriveError(
            world.source, "its poses were not refined", "Train with --pipeline.model.refine-poses True."
        )
    readouts = world.gaussian_scene.readouts if world.gaussian_scene else [Readout()] * len(setting.cameras)
    known = [readout if readout.seconds else None for readout in readouts]
    cameras = dict(zip(setting.cameras, map(Calibration, world.lenses, world.extrinsics, known)))
    poses = setting.ecef_from_drive @ world.path.at(times)
    with whole_folder(folder) as root:
        writer.write_calibration(root, cameras, dict(zip(setting.cameras, setting.masks)), world.like)
        writer.write_egomotion(root, setting.frames, setting.start_time + times, poses, world.like)
