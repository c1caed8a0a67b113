"""A whole KITTI drive. The body is the IMU."""

from functools import partial
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive import assemble, images
from nerfdrive_plugin.drive.folders import files_by_number, visible_entries
from nerfdrive_plugin.drive.kitti import CAMERAS, COLOUR_CAMERAS, is_360, is_odometry, is_raw, kitti_360, odometry
from nerfdrive_plugin.drive.kitti.labels import read_labels, read_tracklets
from nerfdrive_plugin.drive.kitti.text import KeyedFile, lines_of, pose_from_oxts, read_times, times_of
from nerfdrive_plugin.drive.kitti.velodyne import VEHICLE, read_scan, scans_of
from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.recording import Drive, Lidar, Reading, Selection
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError

TRACKING_PERIOD_S = 0.1
"""The tracking set has no times."""


def read(root: Path, selection: Selection) -> Drive:
    if is_360(root):
        return kitti_360.read(root, selection)
    if is_odometry(root):
        return odometry.read(root, selection)
    return (_read_raw if is_raw(root) else _read_tracking)(root, selection)


def _read_raw(root: Path, selection: Selection) -> Drive:
    if root.name.endswith("_extract"):
        remedy = "Download the drive's synced and rectified version, whose name ends in _sync."
        raise NerfdriveError(root, "its pictures are neither rectified nor synchronised", remedy)
    notes: list[str] = []
    files = _image_files(root, "data", selection, notes)
    home = next((folder for folder in (root, root.parent) if any(folder.glob("calib_*.txt"))), root.parent)
    cam = KeyedFile(home / f"calib_{'cam_to_cam'}.txt")
    velo = KeyedFile(home / f"calib_{'velo_to_cam'}.txt")
    imu = KeyedFile(home / f"calib_{'imu_to_velo'}.txt")
    body_from_lidar = invert(imu.rotation("R", translation=imu.numbers(3, "T")))
    rectified_from_lidar = cam.rotation("R_rect_00") @ velo.rotation("R", translation=velo.numbers(3, "T"))
    cameras = []
    for name, paths in files.items():
        width, height = cam.numbers(2, f"S_rect_{name[-2:]}").clip(1, 1e6).astype(int).tolist()
        calibration = cam.camera(f"P_rect_{name[-2:]}", (width, height), body_from_lidar @ invert(rectified_from_lidar))
        own = times_of(root / name, paths, notes)
        readings = {frame: assemble.image_file(time, paths[frame]) for frame, time in own.items()}
        cameras.append(assemble.camera_from_files(name, calibration, readings, notes))
    assemble.note_missing_images(cameras, notes)
    # The left colour camera gives a frame its time, so the drive frame does not depend on --cameras.
    clock = root / COLOUR_CAMERAS[0] / "timestamps.txt"
    times = {frame: reading.time for camera in cameras[::-1] for frame, reading in camera.images.items()}
    times |= read_times(clock) if clock.is_file() else {}

    sweeps = files_by_number(root / "velodyne_points/data", (".bin",), notes)
    swept = times_of(root / "velodyne_points", sweeps, notes)
    scans = scans_of(sweeps, swept, body_from_lidar)
    source = root / "tracklet_labels.xml"
    boxes = read_tracklets(source, body_from_lidar) if source.is_file() else {}
    return assemble.assemble(
        root,
        cameras,
        times,
        _raw_egomotion(root / "oxts", notes),
        calibration_source=cam.path,
        egomotion_source=root / "oxts",
        lidar=Lidar("velodyne", body_from_lidar, scans, compensated=False),
        labels=_labels(source, boxes, times | swept),
        vehicle=VEHICLE,
        notes=notes,
    )


def _read_tracking(root: Path, selection: Selection) -> Drive:
    known = sorted({path.name for name in CAMERAS for path in visible_entries(root / name) if path.is_dir()})
    wanted = selection.sequence.zfill(4) if selection.sequence else None
    sequence = assemble.choose_sequence(root, known, wanted)
    notes = [f"KITTI's tracking set has no times: taking the frames as {TRACKING_PERIOD_S} s apart."]
    files = _image_files(root, sequence, selection, notes)
    calib, oxts, source = (root / folder / f"{sequence}.txt" for folder in ("calib", "oxts", "label_02"))
    keyed = KeyedFile(calib)
    body_from_lidar = invert(keyed.pose("Tr_imu_to_velo", "Tr_imu_velo"))
    rectified_from_lidar = keyed.rotation("R0_rect", "R_rect") @ keyed.pose("Tr_velo_to_cam", "Tr_velo_cam")
    body_from_rectified = body_from_lidar @ invert(rectified_from_lidar)
    times = {frame: TRACKING_PERIOD_S * frame for paths in files.values() for frame in paths}
    cameras = []
    for name, paths in files.items():
        calibration = keyed.camera(f"P{name[-1]}", images.size_of_images(paths.values()), body_from_rectified)
        readings = {frame: assemble.image_file(times[frame], path) for frame, path in paths.items()}
        cameras.append(assemble.camera_from_files(name, calibration, readings, notes))
    assemble.note_missing_images(cameras, notes)

    world = None
    if oxts.is_file():
        poses = np.array([pose_from_oxts(oxts, number, words) for number, words in lines_of(oxts) if words])
        poses = poses.reshape(-1, 4, 4)
        world = trajectory_from(oxts, TRACKING_PERIOD_S * np.arange(len(poses)), poses, notes)
    scans = {
        frame: Reading(TRACKING_PERIOD_S * frame, path, partial(read_scan, path, body_from_lidar, TRACKING_PERIOD_S))
        for frame, path in files_by_number(root / "velodyne" / sequence, (".bin",), notes).items()
    }
    return assemble.assemble(
        root,
        cameras,
        times,
        world,
        calibration_source=calib,
        egomotion_source=oxts,
        lidar=Lidar("velodyne", body_from_lidar, scans, compensated=False),
        labels=_labels(source, read_labels(source, body_from_rectified, notes) if source.is_file() else {}, times),
        vehicle=VEHICLE,
        sequence=sequence,
        notes=notes,
    )


def _image_files(root: Path, inner: str, selection: Selection, notes: list[str]) -> dict[str, dict[int, Path]]:
    files = {name: files_by_number(root / name / inner, images.SUFFIXES, notes) for name in CAMERAS}
    available = [name for name in CAMERAS if files[name]]
    wanted = selection.cameras or [name for name in COLOUR_CAMERAS if name in available]
    chosen = assemble.choose_cameras(root, available, wanted)
    return assemble.in_range(root, {name: files[name] for name in chosen}, selection)


def _raw_egomotion(folder: Path, notes: list[str]) -> Trajectory | None:
    files = files_by_number(folder / "data", (".txt",), notes)
    poses = {}
    for frame, time in times_of(folder, files, notes).items():
        if line := next(lines_of(files[frame]), None):
            number, words = line
            poses[time] = pose_from_oxts(files[frame], number, words)
        else:
            notes.append(f"{files[frame]} is empty. Skipped it.")
    return trajectory_from(folder, np.array(list(poses)), np.array(list(poses.values())), notes) if poses else None


def _labels(source: Path, boxes: dict[int, list[Box]], times: dict[int, float]) -> dict[int, Reading[list[Box] | None]]:
    return {f: Reading(time, source, boxes.get(f, []).copy, f) for f, time in times.items()} if boxes else {}
