"""Laying a calibration file over a drive."""

from dataclasses import replace

import numpy as np

from nerfdrive_plugin.drive import images, sensors
from nerfdrive_plugin.drive.assemble import front_first
from nerfdrive_plugin.drive.overrides import Override, Overrides, are_alike
from nerfdrive_plugin.drive.recording import Drive, RecordedCamera
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.support.messages import NerfdriveError, some_of


def overridden(drive: Drive, overrides: Overrides) -> Drive:
    """A reader that needs the overrides has laid them itself, and said so in `drive.overridden`."""
    names = {camera.name: (camera.name, *camera.aliases) for camera in drive.cameras}
    names |= {drive.lidar.name: (drive.lidar.name, *drive.lidar.aliases)} if drive.lidar else {}
    found = {name: overrides.matching(own) for name, own in names.items()}
    if not any(found.values()) and overrides.egomotion_scale == 1:
        known = some_of([entry.names[0] for entry in overrides.entries])
        remedy = f"Name its sensors as the recording does: {', '.join(names)}."
        raise NerfdriveError(overrides.source, f"none of its sensors ({known or 'it has none'}) is in use", remedy)
    used = [entry for entries in found.values() for entry in entries]
    if unused := [entry.names[0] for entry in overrides.entries if entry not in used]:
        drive.notes.append(f"{overrides.source}: {some_of(unused)} is no sensor in use. Left it out.")
    drive.notes.append(
        f"Took from {overrides.source} what it gives of {some_of([n for n in found if found[n]]) or 'the egomotion'}."
    )

    if not drive.overridden:
        drive = _recalibrated(drive, overrides, found)
    drive = replace(drive, cameras=[_with_readout(camera, found[camera.name]) for camera in drive.cameras])
    path = drive.egomotion
    scaled = replace(path, poses=pose_from(path.poses[:, :3, :3], overrides.egomotion_scale * path.positions))
    drive = replace(drive, egomotion=scaled, calibration_source=overrides.source)
    return sensors.delayed(drive, {name: sum(entry.delay for entry in entries) for name, entries in found.items()})


def _with_readout(camera: RecordedCamera, entries: list[Override]) -> RecordedCamera:
    readout = next((entry.readout for entry in entries if entry.readout), camera.calibration.readout)
    return replace(camera, calibration=replace(camera.calibration, readout=readout))


def _recalibrated(drive: Drive, overrides: Overrides, found: dict[str, list[Override]]) -> Drive:
    recorded = {
        name: camera.calibration.body_from_camera for camera in drive.cameras for name in (camera.name, *camera.aliases)
    }

    def mounted(name: str) -> np.ndarray | None:
        """Kalibr knows a camera by its topic."""
        return recorded.get(name, next((pose for own, pose in recorded.items() if are_alike(own, name)), None))

    def camera_with(camera: RecordedCamera) -> RecordedCamera:
        lens = camera.calibration.lens
        if given := next((entry.lens for entry in found[camera.name] if entry.lens), None):
            lens = images.lens_of_size(
                given, (lens.width, lens.height), f"{overrides.source} ({camera.name})", drive.notes
            )
        pose = overrides.mounting(found[camera.name], mounted, is_camera=True)
        if pose is None:
            pose = camera.calibration.body_from_camera
        return replace(camera, calibration=replace(camera.calibration, lens=lens, body_from_camera=pose))

    lidar = drive.lidar
    if lidar and (pose := overrides.mounting(found[lidar.name], mounted)) is not None:
        lidar = sensors.remounted(lidar, pose)
    cameras = sorted(map(camera_with, drive.cameras), key=lambda camera: front_first(camera.name, camera.calibration))
    return replace(drive, cameras=cameras, lidar=lidar)
