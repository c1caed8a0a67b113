"""Writing a drive in the format that the readers beside this module read."""

from collections.abc import Sequence
from pathlib import Path

import laspy
import numpy as np

from nerfdrive_plugin.drive.aimotive import calibration as keys
from nerfdrive_plugin.drive.aimotive import layout
from nerfdrive_plugin.drive.aimotive.boxes import OBJECTS, entry_from_box
from nerfdrive_plugin.drive.aimotive.egomotion import entry_from_pose
from nerfdrive_plugin.drive.aimotive.lidar import OBJECT, RING
from nerfdrive_plugin.drive.aimotive.masks import VEHICLES
from nerfdrive_plugin.drive.folders import same_name
from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.drive.jsonfile import BadValue, read_object, rigid_pose
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.support.files import safe_name, write_json


def write_calibration(
    root: Path,
    cameras: dict[str, Calibration],
    masks: dict[str, np.ndarray | None],
    like: Path | None = None,
    lidar: tuple[str, np.ndarray] | None = None,
) -> None:
    """The cameras, their masks, and the name and extrinsics of a LiDAR whose sweeps are not motion compensated.

    Other devices, and keys that nerfdrive does not know, come from the drive `like`, if that is in this format.
    """
    like = like if like and (like / layout.CALIBRATION).is_file() else None
    entries = {same_name(k): v for k, v in read_object(like / layout.CALIBRATION).items()} if like else {}
    for name, calibration in cameras.items():
        mask_file = None
        if (usable := masks.get(name)) is not None:
            mask_file = f"obstruction_masks/{safe_name(name)}_mask.png"
            folder = root / layout.CALIBRATION.parent / VEHICLES / "nerfdrive"
            write_image(folder / mask_file, usable.astype(np.uint8) * 255)
        for key in _keys_of(name, entries, cameras):
            entry = entries.get(key, {}) | keys.entry_from_calibration(key, calibration, mask_file)
            if "pos_meter" in entry:
                entry["pos_meter"] = calibration.body_from_camera[:3, 3].tolist()
            if "yaw_pitch_roll_deg" in entry:
                entry["yaw_pitch_roll_deg"] = _yaw_pitch_roll(calibration.body_from_camera)
            entries[key] = entry
    if lidar:
        entry = keys.entry_from_extrinsic(lidar[0], "lidar", lidar[1]) | {keys.COMPENSATED: False}
        entries[lidar[0]] = entries.get(lidar[0], {}) | entry
    write_json(root / layout.CALIBRATION, entries)
    if like and (like / layout.EXTRINSICS).is_file():
        _rewrite_extrinsics(root, like, cameras)


def _keys_of(name: str, entries: dict[str, object], cameras: dict[str, Calibration]) -> list[str]:
    """Under which a camera stands in a file: the front one may have another name there."""
    if name in entries or name not in layout.FRONT_NAMES:
        return [folder_name(name)]
    return [key for key in layout.FRONT_NAMES if key in entries and key not in cameras][:1] or [name]


def _rewrite_extrinsics(root: Path, like: Path, cameras: dict[str, Calibration]) -> None:
    """That file repeats the matrices, in whichever direction lies nearer to the new one."""
    matrices = read_object(like / layout.EXTRINSICS)
    for name, calibration in cameras.items():
        for key in set(_keys_of(name, matrices, cameras)) & matrices.keys():
            ways = calibration.body_from_camera, invert(calibration.body_from_camera)
            try:
                old = rigid_pose(matrices[key])
            except BadValue:
                old = ways[1]
            matrices[key] = ways[int(np.abs(ways[1] - old).sum() < np.abs(ways[0] - old).sum())].tolist()
    write_json(root / layout.EXTRINSICS, matrices)


def _yaw_pitch_roll(body_from_camera: np.ndarray) -> list[float]:
    """aiMotive's yaw turns a camera right, its pitch up, and its roll lifts the right side."""
    right, down, forward = body_from_camera[:3, :3].T
    yaw = np.arctan2(-forward[1], forward[0])
    pitch = np.arctan2(forward[2], np.hypot(*forward[:2]))
    return np.degrees([yaw, pitch, np.arctan2(right[2], -down[2])]).tolist()


def write_egomotion(
    root: Path, frames: Sequence[int], times: np.ndarray, ecef_from_body: np.ndarray, like: Path | None = None
) -> None:
    """Also in the older form, if the drive `like` has that."""
    if like and (like / layout.EGOMOTION[1]).is_file():
        flat = {str(frame): pose.ravel().tolist() for frame, pose in zip(frames, ecef_from_body)}
        write_json(root / layout.EGOMOTION[1], flat)
    poses = {str(frame): entry_from_pose(pose, float(time)) for frame, time, pose in zip(frames, times, ecef_from_body)}
    write_json(root / layout.EGOMOTION[0], poses)
    write_json(root / layout.FRAME_TIMES, {str(frame): round(time * 1e9) for frame, time in zip(frames, times)})


def folder_name(camera: str) -> str:
    """A name from a bag or a stranger's scene file may hold anything."""
    return (
        camera
        if camera.isprintable() and not set(camera) & set("/\\:") and camera[:1] not in ".~"
        else safe_name(camera)
    )


def image_path(root: Path, camera: str, frame: int, suffix: str = ".jpg") -> Path:
    return root / layout.CAMERAS / folder_name(camera) / f"{folder_name(camera)}_{frame:07d}{suffix}"


def write_delays(root: Path, camera: str, delays: dict[int, float]) -> None:
    if any(abs(delay) > 1e-6 for delay in delays.values()):
        write_json(root / layout.CAMERAS / folder_name(camera) / layout.CAMERA_DELAYS, delays)


def write_frame(root: Path, camera: str, frame: int, image: np.ndarray) -> None:
    write_image(image_path(root, camera, frame), image)


def write_truth(root: Path, camera: str, frame: int, depth: np.ndarray, objects: np.ndarray) -> None:
    """What only a simulated camera knows."""
    folder = root / layout.TRUTH / folder_name(camera)
    folder.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(folder / f"{folder_name(camera)}_{frame:07d}.npz", depth=depth, objects=objects)


def write_sweep(
    root: Path,
    frame: int,
    points: np.ndarray,
    times: np.ndarray,
    intensity: np.ndarray | None = None,
    rings: np.ndarray | None = None,
    objects: np.ndarray | None = None,
) -> None:
    """`points` (N, 3), each in the body frame at its own time in seconds."""
    header = laspy.LasHeader(point_format=1)
    header.scales = np.full(3, 0.001)
    header.offsets = np.zeros(3)
    extras = {name: values for name, values in ((RING, rings), (OBJECT, objects)) if values is not None}
    header.add_extra_dims([laspy.ExtraBytesParams(name, np.int32) for name in extras])
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = points.T
    cloud.gps_time = times * 1e9
    if intensity is not None:
        cloud.intensity = np.round(255 * intensity).astype(np.uint16)
    for name, values in extras.items():
        cloud[name] = values
    (root / layout.SWEEPS).mkdir(parents=True, exist_ok=True)
    cloud.write(root / layout.SWEEPS / f"frame_{frame:07d}.laz")


def write_boxes(root: Path, frame: int, time: float, boxes: Sequence[Box]) -> None:
    content = {OBJECTS: [entry_from_box(box) for box in boxes], "Timestamp": str(round(time * 1e9))}
    write_json(root / layout.BOXES / f"frame_{frame:07d}.json", content)
