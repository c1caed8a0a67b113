"""PandaSet."""

import os
from pathlib import Path

from nerfdrive_plugin.drive.folders import visible_entries

CONTENT = ("camera", "lidar", "meta", "annotations")


def is_root(path: Path) -> bool:
    files = ("poses.json", "intrinsics.json")
    return any(os.path.isfile(camera / name) for camera in visible_entries(path / "camera") for name in files)


def lacks(path: Path) -> str | None:
    is_like = os.path.isdir(path / "camera/front_camera") or os.path.isfile(path / "lidar/poses.json")
    return "PandaSet's camera/<NAME>/poses.json and intrinsics.json" if is_like else None
