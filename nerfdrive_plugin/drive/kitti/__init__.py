"""KITTI's raw drives, its tracking and odometry sequences, and KITTI-360."""

import os
from pathlib import Path

NAME = "KITTI"
CONTENT = (
    *("image_0?", "oxts", "velodyne", "velodyne_points", "calib", "label_02", "tracklet_labels.xml"),
    *("image_?", "calib.txt", "times.txt"),
    *("calibration", "data_2d_raw", "data_3d_raw", "data_poses"),
)
CAMERAS = ("image_00", "image_01", "image_02", "image_03")
COLOUR_CAMERAS = ("image_02", "image_03")
ODOMETRY_CAMERAS = ("image_0", "image_1", "image_2", "image_3")


def is_raw(path: Path) -> bool:
    return any(os.path.isdir(path / camera / "data") for camera in CAMERAS)


def is_odometry(path: Path) -> bool:
    return any(os.path.isdir(path / camera) for camera in ODOMETRY_CAMERAS) and (
        path.name.isdecimal() or os.path.isfile(path / "calib.txt")
    )


def is_360(path: Path) -> bool:
    return os.path.isdir(path / "data_2d_raw")


def is_root(path: Path) -> bool:
    of_360 = path.parent.name == "data_2d_raw"
    is_tracking = not of_360 and any(os.path.isdir(path / camera) for camera in COLOUR_CAMERAS)
    return is_raw(path) or is_tracking or is_odometry(path) or is_360(path)


def sequence_in(inner: tuple[str, ...]) -> str | None:
    """`image_02/0001` and `oxts/0001.txt` name a tracking sequence, and `data_2d_raw/DRIVE` one of KITTI-360."""
    stem = Path(inner[1]).stem if len(inner) > 1 else ""
    if stem and inner[0].startswith("data_"):
        return stem
    return stem if stem.isdecimal() and inner[0] not in ODOMETRY_CAMERAS else None


def lacks(path: Path) -> str | None:
    if any(os.path.isdir(path / name) for name in ("data_3d_raw", "data_poses")):
        return "KITTI-360's pictures, in data_2d_raw"
    if any(os.path.isdir(path / name) for name in ("velodyne", "velodyne_points", "oxts")):
        return "KITTI's pictures, in image_02 or image_2"
    return None
