"""A sequence of KITTI's odometry benchmark. It has no IMU, so the body is the LiDAR."""

from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive import assemble, images
from nerfdrive_plugin.drive.folders import files_by_number
from nerfdrive_plugin.drive.jsonfile import number, reading, rigid_pose
from nerfdrive_plugin.drive.kitti import ODOMETRY_CAMERAS
from nerfdrive_plugin.drive.kitti.text import KeyedFile, lines_of
from nerfdrive_plugin.drive.kitti.velodyne import scans_of
from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.recording import Drive, Lidar, Selection
from nerfdrive_plugin.geometry.manoeuvres import BODY_FROM_LEVEL_CAMERA
from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.support.messages import NerfdriveError

VEHICLE = Vehicle(pose_from(np.eye(3), (0.0, 0.0, -1.73)), (-2.1, 2.9, -1.4, 1.6))


def read(root: Path, selection: Selection) -> Drive:
    notes: list[str] = []
    files = {name: files_by_number(root / name, images.SUFFIXES, notes) for name in ODOMETRY_CAMERAS}
    available = [name for name in ODOMETRY_CAMERAS if files[name]]
    in_colour = [name for name in available if name in ODOMETRY_CAMERAS[2:]]
    chosen = assemble.choose_cameras(root, available, selection.cameras or in_colour)
    sweeps = files_by_number(root / "velodyne", (".bin",), notes)
    keyed = KeyedFile(root / "calib.txt")
    body_from_first = _body_from_first_camera(keyed, bool(sweeps))

    with reading(root / "times.txt", "a line"):
        times = dict(enumerate(number(words) for _, words in lines_of(root / "times.txt")))
    cameras = []
    for name, paths in assemble.in_range(root, {name: files[name] for name in chosen}, selection).items():
        if max(paths, default=0) >= len(times):
            raise NerfdriveError(root / "times.txt", f"it has no time for frame {max(paths)}", "Download it again.")
        calibration = keyed.camera(f"P{name[-1]}", images.size_of_images(paths.values()), body_from_first)
        readings = {frame: assemble.image_file(times[frame], path) for frame, path in paths.items()}
        cameras.append(assemble.camera_from_files(name, calibration, readings, notes))
    assemble.note_missing_images(cameras, notes)

    source = root.parent.parent / "poses" / f"{root.name}.txt"
    return assemble.assemble(
        root,
        cameras,
        times,
        _egomotion(source, times, body_from_first, notes) if source.is_file() else None,
        calibration_source=keyed.path,
        egomotion_source=source,
        lidar=Lidar("velodyne", np.eye(4), scans_of(sweeps, times, np.eye(4)), compensated=True),
        vehicle=VEHICLE,
        notes=notes,
    )


def _body_from_first_camera(keyed: KeyedFile, has_sweeps: bool) -> np.ndarray:
    if keyed.has("Tr"):
        return invert(keyed.pose("Tr"))
    if has_sweeps:
        remedy = "Use the calib.txt of the calibration download: the one that comes with the pictures lacks it."
        raise NerfdriveError(keyed.path, "it has no Tr, which places the LiDAR", remedy)
    return pose_from(BODY_FROM_LEVEL_CAMERA)


def _egomotion(source: Path, times: dict[int, float], body_from_first: np.ndarray, notes: list[str]) -> Trajectory:
    with reading(source, "a line"):
        poses = np.array([rigid_pose(words) for _, words in lines_of(source)][: len(times)]).reshape(-1, 4, 4)
    moments = np.array(list(times.values()))[: len(poses)]
    return trajectory_from(source, moments, body_from_first @ poses @ invert(body_from_first), notes)
