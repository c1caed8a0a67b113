"""A drive of KITTI-360. The body is the IMU, turned over to have z up."""

from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive import assemble, images
from nerfdrive_plugin.drive.folders import files_by_number, visible_entries
from nerfdrive_plugin.drive.jsonfile import (
    intrinsics,
    intrinsics_in,
    number,
    numbers,
    read_text,
    read_yaml,
    reading,
    rigid_pose,
)
from nerfdrive_plugin.drive.kitti import CAMERAS
from nerfdrive_plugin.drive.kitti.text import KeyedFile, lines_of, read_times, times_of
from nerfdrive_plugin.drive.kitti.velodyne import USUAL_PERIOD_S, VEHICLE, scans_of
from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.recording import Calibration, Drive, Lidar, Selection
from nerfdrive_plugin.geometry.lenses import MeiLens, OpenCvLens
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError

BODY_FROM_IMU = np.diag([1.0, -1.0, -1.0, 1.0])
FISHEYES = ("image_02", "image_03")


def read(root: Path, selection: Selection) -> Drive:
    notes: list[str] = []
    known = [path.name for path in visible_entries(root / "data_2d_raw") if path.is_dir()]
    by_number = [name for name in known if selection.sequence and f"_{selection.sequence.zfill(4)}_" in name]
    sequence = assemble.choose_sequence(root, known, by_number[0] if by_number else selection.sequence)
    folder = root / "data_2d_raw" / sequence
    files = {
        name: files_by_number(folder / name / ("data_rgb" if name in FISHEYES else "data_rect"), images.SUFFIXES, notes)
        for name in CAMERAS
    }
    chosen = assemble.choose_cameras(root, [name for name in CAMERAS if files[name]], selection.cameras)
    mountings = KeyedFile(root / "calibration/calib_cam_to_pose.txt")
    poses = _poses(root / "data_poses" / sequence / "poses.txt")
    sweeps_folder = root / "data_3d_raw" / sequence / "velodyne_points"
    sweeps = files_by_number(sweeps_folder / "data", (".bin",), notes)
    times = _frame_times(folder, sorted(set(poses).union(sweeps, *files.values())), notes)

    cameras = []
    for name, paths in assemble.in_range(root, {name: files[name] for name in chosen}, selection).items():
        calibration = _calibration(root / "calibration", name, BODY_FROM_IMU @ mountings.pose(name))
        own = _own_times(folder / name, paths, times, notes)
        readings = {frame: assemble.image_file(own[frame], paths[frame]) for frame in own if frame in times}
        cameras.append(assemble.camera_from_files(name, calibration, readings, notes))
    assemble.note_missing_images(cameras, notes)

    lidar = None
    if sweeps:
        source = root / "calibration/calib_cam_to_velo.txt"
        with reading(source, "the matrix"):
            lidar_from_first = rigid_pose(read_text(source).split())
        extrinsic = BODY_FROM_IMU @ mountings.pose(CAMERAS[0]) @ invert(lidar_from_first)
        scans = scans_of(sweeps, _own_times(sweeps_folder, sweeps, times, notes), extrinsic)
        lidar = Lidar("velodyne", extrinsic, scans, compensated=False)
    source = root / "data_poses" / sequence / "poses.txt"
    return assemble.assemble(
        root,
        cameras,
        times,
        _egomotion(source, poses, times, notes),
        calibration_source=root / "calibration",
        egomotion_source=source,
        lidar=lidar,
        vehicle=VEHICLE,
        sequence=sequence,
        notes=notes,
    )


def _frame_times(folder: Path, frames: list[int], notes: list[str]) -> dict[int, float]:
    for name in CAMERAS:
        if (folder / name / "timestamps.txt").is_file():
            times = read_times(folder / name / "timestamps.txt")
            if not times.keys() & frames:
                cause = f"it has {len(times)} lines, and the frames begin at {frames[0]}"
                raise NerfdriveError(folder / name / "timestamps.txt", cause, "Use this drive's, or move it away.")
            return times
    notes.append(f"{folder} has no timestamps.txt, which is a download of its own: taking 10 frames a second.")
    return {frame: USUAL_PERIOD_S * frame for frame in frames}


def _own_times(sensor: Path, paths: dict[int, Path], times: dict[int, float], notes: list[str]) -> dict[int, float]:
    """A sensor's own, if it has some on the frames' clock."""
    own = times_of(sensor, paths, notes) if (sensor / "timestamps.txt").is_file() else {}
    if own and all(abs(time - times.get(frame, time)) < 1.0 for frame, time in own.items()):
        return own
    return {frame: times[frame] for frame in paths if frame in times}


def _poses(source: Path) -> dict[int, np.ndarray]:
    """world_from_imu, for the frames at which the car had moved."""
    with reading(source, "a line"):
        lines = lines_of(source) if source.is_file() else ()
        return {int(words[0]): rigid_pose(words[1:]) for _, words in lines if words}


def _egomotion(
    source: Path, poses: dict[int, np.ndarray], times: dict[int, float], notes: list[str]
) -> Trajectory | None:
    if not (frames := [frame for frame in poses if frame in times]):
        return None
    world_from_body = np.array([poses[frame] for frame in frames]) @ invert(BODY_FROM_IMU)
    return trajectory_from(source, np.array([times[frame] for frame in frames]), world_from_body, notes)


def _calibration(folder: Path, name: str, body_from_camera: np.ndarray) -> Calibration:
    if name in FISHEYES:
        return Calibration(_fisheye(folder / f"{name}.yaml"), body_from_camera)
    keyed = KeyedFile(folder / "perspective.txt")
    width, height = keyed.numbers(2, f"S_rect_{name[-2:]}").clip(1, 1e6).astype(int).tolist()
    with reading(keyed.path, f"P_rect_{name[-2:]}"):
        fx, fy, cx, cy = intrinsics_in(keyed.numbers(12, f"P_rect_{name[-2:]}"))
    lens = OpenCvLens(width, height, fx, fy, cx, cy)
    return Calibration(lens, body_from_camera @ invert(keyed.rotation(f"R_rect_{name[-2:]}")))


def _fisheye(path: Path) -> MeiLens:
    content = read_yaml(path)
    with reading(path, "it"):
        given = content["projection_parameters"]
        fx, fy, cx, cy = intrinsics(fx=given["gamma1"], fy=given["gamma2"], cx=given["u0"], cy=given["v0"])
        distortion = numbers([content["distortion_parameters"][key] for key in ("k1", "k2", "p1", "p2")], 4)
        width = int(content["image_width"])
        height = int(content["image_height"])
        return MeiLens(width, height, fx, fy, cx, cy, tuple(distortion), xi=number(content["mirror_parameters"]["xi"]))
