"""ROS 1 and ROS 2 bags."""

import os
import re
from pathlib import Path

from nerfdrive_plugin.drive.folders import visible_entries

CONTENT = ("metadata.yaml",)
ROS2_SUFFIXES = (".db3", ".mcap")

PART = re.compile(r"(?P<name>.*?)(?:_?\d{4}(?:-\d\d){5})?_(?P<number>\d+)(?P<suffix>\.bag|\.db3|\.mcap)")
"""A recorder numbers the parts of a bag, and ROS 1's puts each one's time before that."""


def is_root(path: Path) -> bool:
    """A bag's file, the folder in which ROS 2 keeps one with its metadata, or a folder of one bag's parts."""
    if os.path.isfile(path):
        return path.suffix.lower() in (".bag", *ROS2_SUFFIXES)
    return has_metadata(path) or bool(parts_in(path))


def has_metadata(path: Path) -> bool:
    return os.path.isfile(path / "metadata.yaml") and any(any(path.glob(f"*{suffix}*")) for suffix in ROS2_SUFFIXES)


def parts_in(folder: Path) -> list[Path]:
    """In order, if all the folder's bags are numbered parts of one."""
    bags = [path for path in visible_entries(folder) if path.suffix in (".bag", *ROS2_SUFFIXES)]
    matches = [match for path in bags if (match := PART.fullmatch(path.name))]
    numbers = {int(match["number"]): folder / match.string for match in matches}
    is_one_bag = len({(match["name"], match["suffix"]) for match in matches}) == 1 and len(numbers) == len(bags) > 1
    return [numbers[number] for number in sorted(numbers)] if is_one_bag else []


def lacks(path: Path) -> str | None:
    if any(path.glob("*.bag.active")):
        return "a finished bag: run `rosbag reindex` on the .bag.active file, and rename it to .bag"
    return "the .mcap or .db3 files that its metadata.yaml lists" if os.path.isfile(path / "metadata.yaml") else None
