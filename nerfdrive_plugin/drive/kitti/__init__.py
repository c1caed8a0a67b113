"""KITTI's raw drives and its tracking sequences."""

import os
from pathlib import Path

CONTENT = ("image_0?", "oxts", "velodyne", "velodyne_points", "calib", "label_02", "tracklet_labels.xml")
CAMERAS = ("image_00", "image_01", "image_02", "image_03")
COLOUR_CAMERAS = ("image_02", "image_03")


def is_raw(path: Path) -> bool:
    return any(os.path.isdir(path / camera / "data") for camera in CAMERAS)


def is_root(path: Path) -> bool:
    return is_raw(path) or any(os.path.isdir(path / camera) for camera in COLOUR_CAMERAS)


def sequence_in(inner: tuple[str, ...]) -> str | None:
    """`image_02/0001` and `oxts/0001.txt` name a tracking sequence."""
    stem = Path(inner[1]).stem if len(inner) > 1 else ""
    return stem if stem.isdecimal() else None
