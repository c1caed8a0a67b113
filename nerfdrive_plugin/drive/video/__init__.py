"""A video, or a folder of pictures, whose poses come from structure from motion."""

import os
from pathlib import Path

from nerfdrive_plugin.drive.folders import visible_entries

CONTENT = ()
VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".mkv", ".avi", ".webm", ".ts", ".mts", ".m2ts", ".mpg")
BARE_SUFFIXES = (".h264", ".264", ".h265", ".265", ".hevc")
PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png")
MIN_PICTURES = 8


def is_root(path: Path) -> bool:
    if os.path.isfile(path):
        return path.suffix.lower() in VIDEO_SUFFIXES + BARE_SUFFIXES
    return len(pictures_in(path)) >= MIN_PICTURES


def pictures_in(folder: Path) -> list[Path]:
    return [path for path in visible_entries(folder) if path.suffix.lower() in PICTURE_SUFFIXES]
