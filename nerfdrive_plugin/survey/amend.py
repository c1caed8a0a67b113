"""How the survey's findings amend a drive, and what they are cached by."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nerfdrive_plugin.drive import sensors
from nerfdrive_plugin.drive.recording import Drive, Reading, Scan
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.support.files import within

Findings = dict[str, np.ndarray]
Z_UP_FROM_Z_DOWN = np.diag([1.0, -1.0, -1.0, 1.0])
SWEEP_MOVES = "sweep_moves"
"""The finding (N, 2) that settles each sweep's frame: as it was read, and as it is used. Without it, the delays do."""


def amended(drive: Drive, findings: Findings) -> Drive:
    if "z_down" in findings:
        drive = _turned_over(drive)
    if "odometry_times" in findings:
        drive = replace(drive, egomotion=Trajectory(findings["odometry_times"], findings["odometry_poses"]))
    if "corrections" in findings:
        path = drive.egomotion
        drive = replace(drive, egomotion=Trajectory(path.times, path.poses @ corrections_at(findings, path.times)))
    if drive.lidar and "body_from_lidar" in findings:
        lidar = replace(
            drive.lidar, body_from_lidar=findings["body_from_lidar"], compensated=bool(findings["compensated"])
        )
        drive = replace(drive, lidar=lidar)
    if "body_from_ground" in findings:
        drive = replace(drive, vehicle=Vehicle(findings["body_from_ground"], tuple(findings["outline"].tolist())))
    cameras = [replace(camera, usable=findings.get(f"mask/{camera.name}", camera.usable)) for camera in drive.cameras]
    # The list of notes stays the reader's own, to which readings add as they are loaded.
    drive.notes.extend(note for note in findings.get("notes", np.empty(0)).tolist() if note not in drive.notes)
    drive = replace(drive, cameras=cameras)
    if SWEEP_MOVES not in findings:
        return sensors.delayed(drive, delays_in(findings))
    drive = sensors.with_sweeps_moved(drive, dict(findings[SWEEP_MOVES].tolist()))
    return sensors.retimed(drive, delays_in(findings))


def corrections_at(findings: Findings, times: np.ndarray) -> np.ndarray:
    """(N, 4, 4) recorded_from_corrected: how the LiDAR's registration moves the body."""
    known = findings["correction_times"]
    return Trajectory(known, findings["corrections"]).at(times.clip(known[0] - 0.5, known[-1] + 0.5))


def delays_in(findings: Findings) -> dict[str, float]:
    """The seconds to add to each sensor's times, by its name."""
    return {name: float(seconds) for name, seconds in within("delay", findings).items()}


def key_of(drive: Drive) -> str:
    """Changes with the drive's geometry and with any of its pictures or sweeps."""
    parts: list[object] = [drive.egomotion.times, drive.egomotion.poses, drive.ecef_from_drive, drive.start_time]
    for camera in drive.cameras:
        parts += [camera.name, camera.calibration.lens, camera.calibration.body_from_camera, camera.usable]
        parts += [(frame, reading.time, reading.key) for frame, reading in camera.images.items()]
        if camera.calibration.readout:
            parts.append(camera.calibration.readout)
    if drive.lidar:
        parts += [drive.lidar.body_from_lidar, drive.lidar.compensated]
        parts += [(frame, reading.time, reading.key) for frame, reading in drive.scans.items()]
    if drive.vehicle:
        parts += [drive.vehicle.body_from_ground, drive.vehicle.outline]
    return digest(*parts)


def _turned_over(drive: Drive) -> Drive:
    turn = Z_UP_FROM_Z_DOWN

    def scan(load: Callable[[], Scan | None]) -> Scan | None:
        old = load()
        return old and replace(old, points=transform(turn, old.points))

    def boxes(load: Callable[[], list[Box] | None]) -> list[Box] | None:
        old = load()
        return old and [replace(box, body_from_object=turn @ box.body_from_object @ invert(turn)) for box in old]

    def through(change: Callable[..., object], readings: dict[int, Reading]) -> dict[int, Reading]:
        return {frame: replace(reading, load=partial(change, reading.load)) for frame, reading in readings.items()}

    cameras = [
        replace(
            camera, calibration=replace(camera.calibration, body_from_camera=turn @ camera.calibration.body_from_camera)
        )
        for camera in drive.cameras
    ]
    if lidar := drive.lidar:
        extrinsic = None if lidar.body_from_lidar is None else turn @ lidar.body_from_lidar
        lidar = replace(lidar, body_from_lidar=extrinsic, scans=through(scan, lidar.scans))
    return replace(
        drive,
        cameras=cameras,
        lidar=lidar,
        labels=through(boxes, drive.labels),
        egomotion=Trajectory(drive.egomotion.times, turn @ drive.egomotion.poses @ invert(turn)),
        ecef_from_drive=drive.ecef_from_drive @ invert(turn),
    )
