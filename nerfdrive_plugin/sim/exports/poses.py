"""The refined egomotion and calibration, to lay over a copy of an aiMotive drive."""

from pathlib import Path

from nerfdrive_plugin.drive.aimotive import writer
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.files import whole_folder
from nerfdrive_plugin.messages import NerfdriveError
from nerfdrive_plugin.sim.stage import Stage


def write_poses(folder: Path, stage: Stage) -> None:
    setting, times = stage.setting, stage.rig.times
    if not setting.refined:
        raise NerfdriveError(
            stage.source, "its poses were not refined", "Train with --pipeline.model.refine-poses True."
        )
    cameras = dict(zip(setting.cameras, map(Calibration, stage.lenses, stage.extrinsics)))
    poses = setting.ecef_from_drive @ stage.path.at(times)
    with whole_folder(folder) as root:
        writer.write_calibration(root, cameras, dict(zip(setting.cameras, setting.masks)), stage.like)
        writer.write_egomotion(root, setting.frames, setting.start_time + times, poses, stage.like)
