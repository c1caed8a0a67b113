"""Waymo Open's perception set, version 1."""

import os
from pathlib import Path

CONTENT = ()


def is_root(path: Path) -> bool:
    return ".tfrecord" in path.name and os.path.isfile(path)


def lacks(path: Path) -> str | None:
    is_version_2 = any(os.path.isdir(path / name) for name in ("camera_image", "vehicle_pose"))
    return "a .tfrecord of Waymo's version 1: version 2's Parquet tables are not read" if is_version_2 else None
