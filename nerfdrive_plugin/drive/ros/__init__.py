"""ROS 1 and ROS 2 bags."""

import os
from pathlib import Path

CONTENT = ("metadata.yaml",)
ROS2_SUFFIXES = (".db3", ".mcap")


def is_root(path: Path) -> bool:
    """A bag's file, or the folder in which ROS 2 keeps one or several with their metadata."""
    if os.path.isfile(path):
        return path.suffix.lower() in (".bag", *ROS2_SUFFIXES)
    return os.path.isfile(path / "metadata.yaml") and any(any(path.glob(f"*{suffix}*")) for suffix in ROS2_SUFFIXES)
