"""Writing a drive in the format that the readers beside this module read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np

from nerfdrive_plugin.drive import layout
from nerfdrive_plugin.drive.boxes import OBJECTS, Box, entry_from_box
from nerfdrive_plugin.drive.calibration import Calibration, entry_from_calibration
from nerfdrive_plugin.drive.egomotion import entry_from_pose
from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.drive.jsonfile import read_object
from nerfdrive_plugin.drive.masks import VEHICLES
from nerfdrive_plugin.files import safe_name, write_json


def write_calibration(
    root: Path, cameras: dict[str, Calibration], masks: dict[str, np.ndarray | None], like: Path | None = None
) -> None:
    """The cameras and their masks. Other devices, and keys that nerfdrive does not know, come from the drive `like`."""
    entries = {layout.same_name(k): v for k, v in read_object(like / layout.CALIBRATION).items()} if like else {}
    for name, calibration in cameras.items():
        mask_file = None
        if (usable := masks.get(name)) is not None:
            mask_file = f"obstruction_masks/{safe_name(name)}_mask.png"
            folder = root / layout.CALIBRATION.parent / VEHICLES / "nerfdrive"
            write_image(folder / mask_file, usable.astype(np.uint8) * 255)
        entry = entries.get(name, {}) | entry_from_calibration(name, replace(calibration, mask_file=mask_file))
        if "pos_meter" in entry:
            entry["pos_meter"] = calibration.body_from_camera[:3, 3].tolist()
        if "yaw_pitch_roll_deg" in entry:
            entry["yaw_pitch_roll_deg"] = _mounting_angles(calibration.body_from_camera)
        entries[name] = entry
    write_json(root / layout.CALIBRATION, entries)


def _mounting_angles(body_from_camera: np.ndarray) -> list[float]:
    """aiMotive's yaw turns a camera right, its pitch up, and its roll lifts the right side."""
    right, down, forward = body_from_camera[:3, :3].T
    yaw, pitch = np.arctan2(-forward[1], forward[0]), np.arctan2(forward[2], np.hypot(*forward[:2]))
    return np.degrees([yaw, pitch, np.arctan2(right[2], -down[2])]).tolist()


def write_egomotion(root: Path, frames: Sequence[int], times: np.ndarray, ecef_from_body: np.ndarray) -> None:
    poses = {str(frame): entry_from_pose(pose, float(time)) for frame, time, pose in zip(frames, times, ecef_from_body)}
    write_json(root / layout.EGOMOTION[0], poses)
    write_json(root / layout.FRAME_TIMES, {str(frame): round(time * 1e9) for frame, time in zip(frames, times)})


def image_path(root: Path, camera: str, frame: int) -> Path:
    return root / layout.CAMERAS / camera / f"{camera}_{frame:07d}.jpg"


def write_frame(root: Path, camera: str, frame: int, image: np.ndarray) -> None:
    write_image(image_path(root, camera, frame), image)


def write_sweep(root: Path, frame: int, points: np.ndarray, times: np.ndarray) -> None:
    """`points` (N, 3), each in the body frame at its own time in seconds."""
    header = laspy.LasHeader(point_format=1)
    header.scales, header.offsets = np.full(3, 0.001), np.zeros(3)
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = points.T
    cloud.gps_time = times * 1e9
    (root / layout.SWEEPS).mkdir(parents=True, exist_ok=True)
    cloud.write(root / layout.SWEEPS / f"frame_{frame:07d}.laz")


def write_boxes(root: Path, frame: int, time: float, boxes: Sequence[tuple[Box, np.ndarray]]) -> None:
    """Each box comes with its velocity relative to the car."""
    content = {OBJECTS: [entry_from_box(*box) for box in boxes], "Timestamp": str(round(time * 1e9))}
    write_json(root / layout.BOXES / f"frame_{frame:07d}.json", content)
