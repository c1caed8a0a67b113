"""One scene of nuScenes. Its frames are the front camera's pictures that are on disk, numbered from 0."""

from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from nerfdrive_plugin.drive import assemble, images
from nerfdrive_plugin.drive.jsonfile import BadValue, intrinsics_in, number, numbers, quaternion_pose, reading
from nerfdrive_plugin.drive.limits import check_file_size
from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.nuscenes import table_folders
from nerfdrive_plugin.drive.nuscenes.tables import Row, scene_names, scene_tables
from nerfdrive_plugin.drive.recording import Calibration, Drive, Lidar, Reading, Scan, Selection
from nerfdrive_plugin.drive.sensors import merged
from nerfdrive_plugin.drive.sweeps import finite_scan
from nerfdrive_plugin.drive.tracks import numbered
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.support.messages import NerfdriveError

VEHICLE = Vehicle(outline=(-1.1, 3.7, -1.2, 1.2))
BYTES_PER_POINT = 20
TURN_SECONDS = 0.05
LASERS = 32
T4_TABLES = "annotation"
"""T4's sweeps are in the body frame."""


class _Sensor(NamedTuple):
    modality: str
    calibration: Row
    files: dict[float, Path]
    """Those that are on disk, by time."""


def read(root: Path, selection: Selection) -> Drive:
    homes = {name: folder for folder in table_folders(root) for name in scene_names(folder)}
    sequence = assemble.choose_sequence(root, sorted(homes), selection.sequence)
    folder = homes[sequence]
    notes: list[str] = []
    tables = scene_tables(folder, sequence)
    source = folder / "calibrated_sensor.json"
    with reading(folder / "ego_pose.json", "a row"):
        poses = np.array([_pose(row) for row in tables["ego_pose"]]).reshape(-1, 4, 4)
        moments = np.array([_seconds(row) for row in tables["ego_pose"]])
    world = trajectory_from(folder / "ego_pose.json", moments, poses, notes)

    sensors = _sensors(root, folder, tables)
    with reading(source, "a row"):
        calibrations = {name: _calibration(one) for name, one in sensors.items() if one.modality == "camera"}
        lidars = {name: _pose(one.calibration) for name, one in sensors.items() if one.modality == "lidar"}
    if not calibrations:
        raise NerfdriveError(root, f"no picture of {sequence} is here", "Unpack the archive that holds them into it.")
    front = min(calibrations, key=lambda name: assemble.front_first(name, calibrations[name]))
    times = np.array(list(sensors[front].files))
    pictures = {
        name: assemble.by_nearest_frame(
            times, [assemble.image_file(time, path) for time, path in sensors[name].files.items()]
        )
        for name in assemble.choose_cameras(root, sorted(calibrations), selection.cameras)
    }
    cameras = [
        assemble.camera_from_files(name, calibrations[name], readings, notes)
        for name, readings in assemble.in_range(root, pictures, selection).items()
    ]
    assemble.note_missing_images(cameras, notes)

    is_nuscenes = any((root / name).is_dir() for name in ("samples", "sweeps"))
    in_body_frame = folder.name == T4_TABLES
    parts = []
    for name in sorted(lidars, key=lambda name: ("TOP" not in name, name)):
        extrinsic = lidars[name]
        load = partial(_read_scan, body_from_points=np.eye(4) if in_body_frame else extrinsic, timed=is_nuscenes)
        scans = [Reading(time, path, partial(load, path)) for time, path in sensors[name].files.items()]
        mounting = extrinsic if extrinsic[:3, 3].any() else None
        parts.append(Lidar(name, mounting, assemble.by_nearest_frame(times, scans), compensated=True))
    lidar = merged(parts, world.at)
    return assemble.assemble(
        root,
        cameras,
        dict(enumerate(times.tolist())),
        world,
        calibration_source=source,
        egomotion_source=folder / "ego_pose.json",
        lidar=lidar,
        labels=assemble.by_nearest_frame(times, _labels(folder / "sample_annotation.json", tables, world, notes)),
        vehicle=VEHICLE if is_nuscenes else None,
        flat_map=not poses[:, 2, 3].any(),
        sequence=sequence,
        notes=notes,
    )


def _pose(row: Row) -> np.ndarray:
    return quaternion_pose(row["rotation"], row["translation"])


def _seconds(row: Row) -> float:
    return number(row["timestamp"]) / 1e6


def _sensors(root: Path, folder: Path, tables: dict[str, list[Row]]) -> dict[str, _Sensor]:
    """By channel."""
    found: dict[str, _Sensor] = {}
    with reading(folder / "sample_data.json", "a row, or one that it names,"):
        calibrated = {row["token"]: row for row in tables["calibrated_sensor"]}
        sensors = {row["token"]: row for row in tables["sensor"]}
        for row in sorted(tables["sample_data"], key=_seconds):
            name = PurePosixPath(row["filename"].replace("\\", "/"))
            if name.is_absolute() or ".." in name.parts:
                raise BadValue(f"has the file name {str(name)!r}, which leads out of the dataset")
            # Lyft's tables in train_data name images/, and the download has train_images/.
            places = (root / name, root / f"{folder.name.removesuffix('data')}{name}")
            if path := next((place for place in places if place.is_file()), None):
                own = calibrated[row["calibrated_sensor_token"]]
                sensor = sensors[own["sensor_token"]]
                calibration = own | {"size": (row.get("width"), row.get("height"))}
                entry = found.setdefault(str(sensor["channel"]), _Sensor(sensor["modality"], calibration, files={}))
                entry.files[_seconds(row)] = path
    return found


def _calibration(camera: _Sensor) -> Calibration:
    row = camera.calibration
    width, height = (
        map(int, numbers(row["size"], 2)) if all(row["size"]) else images.size_of_images(camera.files.values())
    )
    distortion = tuple(numbers(row.get("camera_distortion") or [], 0, 4, 5, 8, 12, 14))
    fx, fy, cx, cy = intrinsics_in(numbers(row["camera_intrinsic"], 9))
    return Calibration(OpenCvLens(max(width, 1), max(height, 1), fx, fy, cx, cy, distortion), _pose(row))


def _read_scan(path: Path, body_from_points: np.ndarray, timed: bool) -> Scan | None:
    """The points are motion compensated to the reading's time. nuScenes' lie in firing order, which gives their own."""
    size = path.stat().st_size
    check_file_size(path, size)
    if size % BYTES_PER_POINT:
        return None
    rows = np.fromfile(path, "<f4").reshape(-1, 5)
    if not timed:
        return finite_scan(transform(body_from_points, rows[:, :3]), intensity=rows[:, 3] / 255)
    offsets = TURN_SECONDS * (np.arange(len(rows)) / max(len(rows), 1) - 1)
    rings = np.nan_to_num(rows[:, 4]).clip(0, LASERS - 1).astype(np.int16)
    return finite_scan(
        transform(body_from_points, rows[:, :3]), offsets=offsets, intensity=rows[:, 3] / 255, rings=rings
    )


def _labels(source: Path, tables: dict[str, list[Row]], world: Trajectory, notes: list[str]) -> list[Reading[Any]]:
    if not tables.get("sample_annotation"):
        return []
    with reading(source, "a row, or one that it names,"):
        moments = {row["token"]: _seconds(row) for row in tables["sample"]}
        categories = {row["token"]: str(row["name"]) for row in tables.get("category", [])}
        kinds = {row["token"]: categories[row["category_token"]] for row in tables.get("instance", [])}
        rows = sorted(
            tables["sample_annotation"], key=lambda row: (moments[row["sample_token"]], row["instance_token"])
        )
        ids = numbered([row["instance_token"] for row in rows])
        boxes = {time: list[Box]() for time in moments.values()}
    for row in rows:
        time = moments[row["sample_token"]]
        token = row["instance_token"]
        try:
            if (size := numbers(row.get("size"), 3)[[1, 0, 2]]).min() <= 0:
                raise BadValue("has no extent")
            pose = invert(world.at(time)) @ quaternion_pose(row.get("rotation"), row.get("translation"))
            boxes[time].append(Box(ids[token], kinds.get(token, "object"), pose, size))
        except BadValue as error:
            notes.append(f"{source}: the box {row.get('token')} {error}. Skipped it.")
    return [Reading(time, source, labelled.copy, time) for time, labelled in sorted(boxes.items())]
