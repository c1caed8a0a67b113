"""A sequence of PandaSet.

It gives each picture's pose and no body. So the body is the front camera, turned to have x forward and z up, and
the other cameras' extrinsics are their typical poses relative to it.
"""

from functools import cache, partial
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive import assemble, images
from nerfdrive_plugin.drive.folders import files_by_number, same_name, visible_entries
from nerfdrive_plugin.drive.jsonfile import BadValue, intrinsics, numbers, quaternion_pose, read_json, reading
from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.pandaset.pickles import read_table
from nerfdrive_plugin.drive.recording import Calibration, Drive, Lidar, Reading, Scan, Selection
from nerfdrive_plugin.drive.sweeps import finite_scan
from nerfdrive_plugin.drive.tracks import hashed_id
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.manoeuvres import BODY_FROM_LEVEL_CAMERA
from nerfdrive_plugin.geometry.poses import invert, nearest_rotation, pose_from, rotation_from_vector, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError

FRONT = "front_camera"
PICKLES = (".pkl.gz", ".pkl")
SIZE = (1920, 1080)
FORWARD_LIDAR = 1
RETURN_STRIDE = 3
"""Every third return is enough to time a cuboid to a millisecond."""


def read(root: Path, selection: Selection) -> Drive:
    notes: list[str] = []
    folders = {same_name(path.name): path for path in visible_entries(root / "camera") if path.is_dir()}
    files = {name: files_by_number(folder, images.SUFFIXES, notes) for name, folder in folders.items()}
    chosen = assemble.choose_cameras(root, [name for name in folders if files[name]], selection.cameras)
    posed = {*chosen, *(name for name, folder in folders.items() if (folder / "poses.json").is_file())}
    paths = {name: _path(folders[name]) for name in sorted(posed, key=lambda name: (name != FRONT, name))}
    extrinsics = _extrinsics(paths)
    world = trajectory_from(
        root / "camera",
        np.concatenate([path.times for path in paths.values()]),
        np.concatenate([path.poses @ invert(extrinsics[name]) for name, path in paths.items()]),
        notes,
    )
    cameras = []
    for name, own in assemble.in_range(root, {name: files[name] for name in chosen}, selection).items():
        if own and max(own) >= len(paths[name].times):
            raise NerfdriveError(folders[name] / "poses.json", f"it has no pose for {own[max(own)].name}", "Add it.")
        readings = {frame: assemble.image_file(float(paths[name].times[frame]), path) for frame, path in own.items()}
        calibration = Calibration(_lens(folders[name] / "intrinsics.json", list(own.values())), extrinsics[name])
        cameras.append(assemble.camera_from_files(name, calibration, readings, notes))
    assemble.note_missing_images(cameras, notes)
    times = {frame: float(time) for path in reversed(paths.values()) for frame, time in enumerate(path.times)}

    scans = {
        frame: Reading(times[frame], path, partial(_read_scan, path, times[frame], world))
        for frame, path in files_by_number(root / "lidar", PICKLES, notes).items()
        if frame in times
    }
    cuboids = {
        f: path for f, path in files_by_number(root / "annotations/cuboids", PICKLES, notes).items() if f in times
    }
    labels = {
        frame: Reading(
            times[frame], path, cache(partial(_read_boxes, path, world.at(times[frame]), scans.get(frame), notes))
        )
        for frame, path in cuboids.items()
    }
    return assemble.assemble(
        root,
        cameras,
        times,
        world,
        calibration_source=root / "camera",
        egomotion_source=root / "camera",
        lidar=Lidar("lidar", None, scans, compensated=True),
        labels=labels,
        notes=notes,
    )


def _path(folder: Path) -> Trajectory:
    """world_from_camera."""
    with reading(folder / "poses.json", "a pose"):
        poses = [
            quaternion_pose([row["heading"][k] for k in "wxyz"], [row["position"][k] for k in "xyz"])
            for row in read_json(folder / "poses.json")
        ]
    with reading(folder / "timestamps.json", "the list, which needs a time for each pose,"):
        times = numbers(read_json(folder / "timestamps.json"), len(poses) or 1)
        if (np.diff(times) <= 0).any() or np.ptp(times) > 3600:
            raise BadValue("does not advance in seconds")
    return Trajectory(times, np.array(poses))


def _extrinsics(paths: dict[str, Trajectory]) -> dict[str, np.ndarray]:
    name, first = next(iter(paths.items()))
    body_from_first = pose_from(BODY_FROM_LEVEL_CAMERA)
    if name != FRONT:  # Then forward is where the car goes.
        ahead = np.einsum("nji,nj->i", (first.poses @ invert(body_from_first))[:, :3, :3], first.velocities())
        body_from_first = (
            pose_from(rotation_from_vector(np.array([0, 0, -np.arctan2(ahead[1], ahead[0])]))) @ body_from_first
        )
    relative = {name: body_from_first @ invert(first.at(path.times)) @ path.poses for name, path in paths.items()}
    typical = {name: np.median(poses, axis=0) for name, poses in relative.items()}
    return {name: pose_from(nearest_rotation(pose[:3, :3]), pose[:3, 3]) for name, pose in typical.items()}


def _lens(path: Path, pictures: list[Path]) -> OpenCvLens:
    """The file gives no size. Pictures that were scaled down show in the principal point."""
    with reading(path, "it"):
        given = read_json(path)
        fx, fy, cx, cy = intrinsics(given["fx"], given["fy"], given["cx"], given["cy"])
    width, height = min(images.size_of_images(pictures), SIZE, key=lambda size: abs(size[0] / 2 - cx))
    return OpenCvLens(width, height, fx, fy, cx, cy)


def _read_scan(path: Path, time: float, world: Trajectory) -> Scan | None:
    if (table := read_table(path)) is None:
        return None
    with reading(path, "the table"):
        x, y, z, intensity, moments, device = (table[key].astype(np.float64) for key in "xyzitd")
    points = transform(invert(world.at(time)), np.column_stack([x, y, z]))
    return finite_scan(points, offsets=moments - time, intensity=intensity / 255, auxiliary=device == FORWARD_LIDAR)


def _read_boxes(
    path: Path, world_from_body: np.ndarray, sweep: Reading[Scan | None] | None, notes: list[str]
) -> list[Box] | None:
    """A cuboid's length lies along its y axis. Of one that both LiDARs saw, the spinning one's label counts."""
    if (table := read_table(path)) is None:
        notes.append(f"{path} is empty or truncated. Skipped it.")
        return None
    with reading(path, "the table"):
        centres = np.column_stack([table[f"position.{axis}"] for axis in "xyz"]).astype(np.float64)
        sizes = np.column_stack([table[f"dimensions.{axis}"] for axis in "yxz"]).astype(np.float64)
        yaws = table["yaw"].astype(np.float64) + np.pi / 2
        tokens = table["uuid"]
        kinds = table["label"]
        twins = (table["cuboids.sensor_id"] == FORWARD_LIDAR) & np.isin(table["cuboids.sibling_id"], tokens)
    sound = np.isfinite(np.column_stack([centres, sizes, yaws])).all(axis=1) & (sizes > 0).all(axis=1)
    if not sound.all():
        notes.append(f"{path}: {(~sound).sum()} boxes have no extent or no place. Skipped them.")
    kept = np.flatnonzero(sound & ~twins)
    turns = rotation_from_vector(np.outer(yaws[kept], [0, 0, 1]))
    poses = invert(world_from_body) @ pose_from(turns, centres[kept])
    delays = _delays(
        poses[:, :3, 3], table["cuboids.sensor_id"][kept] == FORWARD_LIDAR, sweep.load() if sweep else None
    )
    return [
        Box(hashed_id(str(tokens[i])), str(kinds[i]), pose, sizes[i], delay=delay)
        for i, pose, delay in zip(kept, poses, delays.tolist())
    ]


def _delays(centres: np.ndarray, by_forward_lidar: np.ndarray, scan: Scan | None) -> np.ndarray:
    """A cuboid was drawn around returns, so it belongs to the moment at which its LiDAR passed it."""
    from scipy.spatial import KDTree

    delays = np.zeros(len(centres))
    if scan is None or scan.offsets is None:
        return delays
    for forward in (False, True):
        returns = np.flatnonzero(scan.auxiliary == forward)[::RETURN_STRIDE]
        boxes = by_forward_lidar == forward
        if len(returns) and boxes.any():
            nearest = KDTree(scan.points[returns], balanced_tree=False).query(centres[boxes])[1]
            delays[boxes] = scan.offsets[returns[nearest]]
    return delays
