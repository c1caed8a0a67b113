"""Which format a path holds, and opening it."""

import importlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from nerfdrive_plugin.drive.folders import visible_entries
from nerfdrive_plugin.drive.recording import Drive, Selection
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

FORMATS = ("aimotive", "kitti", "nuscenes", "pandaset", "argoverse", "ros")
"""Packages beside this module. Each has `is_root(path)`, `CONTENT` (patterns for the names in a root), and a module
`reader` with `read(root, selection)`."""
SEARCH_DEPTH = 5


@dataclass(frozen=True, order=True)
class Found:
    root: Path
    format: str
    inner: tuple[str, ...] = ()
    """The rest of the path that was given, where that led into the root."""


def open_drive(
    path: Path,
    cameras: Sequence[str] = (),
    first_frame: int | None = None,
    last_frame: int | None = None,
    sequence: str | None = None,
    **of_a_bag: str | None,
) -> Drive:
    """Reads everything but pixels, points and boxes. No `cameras` means every camera that has images."""
    found = find_drive(path, sequence)
    package = _package(found.format)
    if found.format != "ros" and (flags := [name for name, value in of_a_bag.items() if value]):
        flag = "--" + flags[0].replace("_", "-")
        raise NerfdriveError(flag, f"it is for ROS bags, and {found.root} is none", "Leave it out.")
    if sequence is None and hasattr(package, "sequence_in"):
        sequence = package.sequence_in(found.inner)
    selection = Selection(sequence, tuple(cameras), first_frame, last_frame, **of_a_bag)
    drive = importlib.import_module(f"{package.__name__}.reader").read(found.root, selection)
    if sequence is not None and drive.sequence is None and sequence not in _names(found):
        raise NerfdriveError(found.root, f"it is a single drive, and not {sequence!r}", "Leave out --sequence.")
    return replace(drive, format=found.format)


def find_drive(given: Path, sequence: str | None = None) -> Found:
    """From a recording itself, anything inside it, or a folder above it that holds just it or has it as `sequence`."""
    path = given.expanduser().absolute()
    if not path.exists():
        raise NerfdriveError(given, "there is no such file or folder", "Name a recording's folder, or a bag.")
    for start in (Path(os.path.normpath(path)), path.resolve()):
        for folder in (start, *list(start.parents)[:4]):
            inner = start.relative_to(folder).parts
            for name in FORMATS:
                inside = not inner or any(fnmatchcase(inner[0], pattern) for pattern in _package(name).CONTENT)
                if inside and _package(name).is_root(folder):
                    return Found(folder.resolve(), name, inner)
    drives = sorted(set(_below(path, SEARCH_DEPTH)))
    if not drives:
        remedy = "Name a drive of aiMotive, KITTI, nuScenes, PandaSet or Argoverse 2, or a ROS bag."
        cause = "found no recording in or below it (aiMotive's has sensor/calibration/calibration.json)"
        raise NerfdriveError(given, cause, remedy)
    named = [drive for drive in drives if sequence in _names(drive)]
    if len(chosen := named or drives) > 1:
        hint = suggest(sequence or "", [drive.root.name for drive in drives])
        remedy = f"{hint}Name one of them, or give its last part as --sequence:"
        raise NerfdriveError(given, f"it holds {len(chosen)} drives", remedy, [drive.root for drive in chosen])
    return chosen[0]


def _names(found: Found) -> tuple[str, str]:
    return found.root.name, found.root.stem


def _package(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{name}")


def _below(path: Path, depth: int) -> Iterator[Found]:
    if os.path.isdir(path) and not os.access(path, os.R_OK | os.X_OK):
        return
    if name := next((name for name in FORMATS if _package(name).is_root(path)), None):
        yield Found(path.resolve(), name)
    elif depth > 0:
        for entry in visible_entries(path):
            yield from _below(entry, depth - 1)
