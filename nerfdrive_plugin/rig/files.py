"""A rig from its file, which may be a recording's `calibration.json`."""

from dataclasses import replace
from pathlib import Path

from nerfdrive_plugin.drive.aimotive import calibration
from nerfdrive_plugin.rig.camera import Camera
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.rig.yaml_file import read_yaml_rig
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.support.messages import NerfdriveError


def read_rig(path: Path, beams: Beams | None = None) -> Rig:
    """A calibration says where its LiDAR is and no more, so it gets these `beams`."""
    if not path.is_file():
        raise NerfdriveError(path, "there is no such rig", "Name a YAML file, or a recording's calibration.json.")
    if not is_a_calibration(path):
        return read_yaml_rig(path)
    cameras = {}
    for name, entry in calibration.camera_entries(path).items():
        parsed = calibration.parse_camera(path, name, entry)
        try:
            cameras[name] = Camera(parsed.lens, parsed.body_from_camera)
        except ValueError as error:
            raise NerfdriveError(path, f"{name} cannot be drawn: {error}", "Take it out of the file.") from None
    _, body_from_lidar, _ = calibration.lidar_entry(path)
    if beams is None or body_from_lidar is None:
        return Rig(cameras)
    # The beams keep their turn, since a scene learns them in axes of its own.
    mounting = beams.body_from_lidar.copy()
    mounting[:3, 3] = body_from_lidar[:3, 3]
    return Rig(cameras, replace(beams, body_from_lidar=mounting))


def is_a_calibration(path: Path) -> bool:
    """A rig of our own may be written as JSON too."""
    return path.suffix.lower() == ".json" and bool(calibration.camera_entries(path))
