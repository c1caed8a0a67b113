"""One log of Argoverse 2. Its frames are the front camera's pictures, numbered from 0."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
from pyarrow import feather

from nerfdrive_plugin.drive import assemble, images
from nerfdrive_plugin.drive.argoverse import EXTRINSICS, POSES
from nerfdrive_plugin.drive.folders import files_by_number, needed, visible_entries
from nerfdrive_plugin.drive.jsonfile import intrinsics, reading
from nerfdrive_plugin.drive.limits import check_file_size
from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.recording import Calibration, Drive, Lidar, Reading, Scan, Selection
from nerfdrive_plugin.drive.sweeps import finite_scan
from nerfdrive_plugin.drive.tracks import numbered
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.poses import pose_from_quaternion
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError

Table = dict[str, np.ndarray]
LIDAR = "up_lidar"
UPPER_LASERS = 32
"""A sweep merges two LiDARs. The lasers of the upper one come first."""


def read(root: Path, selection: Selection) -> Drive:
    notes: list[str] = []
    calibrations, body_from_lidar = read_calibration(root)
    folders = [path for path in visible_entries(root / "sensors/cameras") if path.name in calibrations]
    files = {path.name: found for path in folders if (found := files_by_number(path, images.SUFFIXES, notes))}
    in_colour = [name for name in files if not name.startswith("stereo_")]
    chosen = assemble.choose_cameras(root, list(files), selection.cameras or in_colour)
    if not selection.cameras and len(chosen) < len(files):
        notes.append("Left out the grey stereo cameras. To use them, name them with --cameras.")
    front = min(files, key=lambda name: (name != "ring_front_center", assemble.front_first(name, calibrations[name])))
    times = np.array(list(files[front])) / 1e9
    pictures = {
        name: assemble.by_nearest_frame(
            times, [assemble.image_file(ns / 1e9, path) for ns, path in files[name].items()]
        )
        for name in chosen
    }
    cameras = [
        assemble.camera_from_files(name, calibrations[name], readings, notes)
        for name, readings in assemble.in_range(root, pictures, selection).items()
    ]
    assemble.note_missing_images(cameras, notes)
    sweeps = files_by_number(root / "sensors/lidar", (".feather",), notes)
    scans = [Reading(ns / 1e9, path, partial(_read_scan, path)) for ns, path in sweeps.items()]
    return assemble.assemble(
        root,
        cameras,
        dict(enumerate(times.tolist())),
        _egomotion(root / POSES, notes) if (root / POSES).is_file() else None,
        calibration_source=root / EXTRINSICS,
        egomotion_source=root / POSES,
        lidar=Lidar(LIDAR, body_from_lidar, assemble.by_nearest_frame(times, scans), compensated=True),
        labels=assemble.by_nearest_frame(times, _labels(root / "annotations.feather", notes)),
        notes=notes,
    )


def read_calibration(root: Path) -> tuple[dict[str, Calibration], np.ndarray | None]:
    """The pictures are undistorted already, so the listed coefficients do not apply."""
    with reading(root / EXTRINSICS, "the table"):
        table = _table(root / EXTRINSICS)
        extrinsics = {name: pose for name, pose in zip(table["sensor_name"], _poses(table)) if np.isfinite(pose).all()}
    path = root / "calibration/intrinsics.feather"
    with reading(path, f"the table, or {EXTRINSICS.name},"):
        table = _table(path)
        cameras = {}
        for row, name in enumerate(table["sensor_name"]):
            width, height = (max(int(table[key][row]), 1) for key in ("width_px", "height_px"))
            fx, fy, cx, cy = intrinsics(
                table["fx_px"][row], table["fy_px"][row], table["cx_px"][row], table["cy_px"][row]
            )
            cameras[name] = Calibration(OpenCvLens(width, height, fx, fy, cx, cy), extrinsics[name])
    return cameras, extrinsics.get(LIDAR)


def _table(path: Path) -> Table:
    check_file_size(path, needed(path).stat().st_size)
    try:
        table = feather.read_table(path)
        table.validate(full=True)
        return {name: table[name].to_numpy() for name in table.column_names}
    except (pyarrow.ArrowException, OSError, UnicodeError):
        raise NerfdriveError(path, "it is not a whole Feather table", "Download it again.") from None


def _poses(table: Table) -> np.ndarray:
    turns = np.column_stack([table[key] for key in ["qw", "qx", "qy", "qz"]])
    places = np.column_stack([table[key] for key in ["tx_m", "ty_m", "tz_m"]])
    with np.errstate(all="ignore"):
        return pose_from_quaternion(turns, places)


def _egomotion(path: Path, notes: list[str]) -> Trajectory:
    with reading(path, "the table"):
        table = _table(path)
        return trajectory_from(path, table["timestamp_ns"] / 1e9, _poses(table), notes)


def _read_scan(path: Path) -> Scan | None:
    try:
        table = _table(path)
    except NerfdriveError:
        return None
    with reading(path, "the table"):
        lasers = table["laser_number"].astype(np.int16)
        return finite_scan(
            np.column_stack([table[axis] for axis in "xyz"]).astype(np.float64),
            offsets=table["offset_ns"] / 1e9,
            intensity=table["intensity"] / 255,
            rings=lasers,
            auxiliary=lasers >= UPPER_LASERS,
        )


def _labels(path: Path, notes: list[str]) -> list[Reading[Any]]:
    if not path.is_file():
        return []
    boxes: dict[int, list[Box]] = {}
    with reading(path, "the table"):
        table = _table(path)
        sizes = np.column_stack([table[key] for key in ("length_m", "width_m", "height_m")])
        ids = numbered(list(table["track_uuid"]))
        poses = _poses(table)
        sound = (sizes > 0).all(axis=1) & np.isfinite(poses).all(axis=(1, 2))
        for i in np.flatnonzero(sound):
            box = Box(ids[table["track_uuid"][i]], str(table["category"][i]), poses[i], sizes[i])
            boxes.setdefault(int(table["timestamp_ns"][i]), []).append(box)
    if not sound.all():
        notes.append(f"{path}: {(~sound).sum()} boxes have no extent or no place. Skipped them.")
    return [Reading(ns / 1e9, path, labelled.copy, ns) for ns, labelled in sorted(boxes.items())]
