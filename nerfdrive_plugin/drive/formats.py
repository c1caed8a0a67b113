"""Which format a path holds, and opening it."""

import importlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.calibration_files.apply import overridden
from nerfdrive_plugin.drive.calibration_files.read import read_overrides
from nerfdrive_plugin.drive.folders import visible_entries
from nerfdrive_plugin.drive.recording import Drive, Selection
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

FORMATS = ("aimotive", "kitti", "nuscenes", "pandaset", "argoverse", "waymo", "ros", "video")
"""Packages beside this module. Each has `is_root(path)`, `CONTENT` (patterns for the names in a root), and a module
`reader` with `read(root, selection)`. `lacks(path)` may tell what a folder needs to be one."""
RECORDINGS = FORMATS[:-1]
"""Any of them holds folders of pictures, so those count as a video only where there is nothing else."""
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
    calibration: Path | None = None,
    camera_height: float | None = None,
    eval_interval: int = 0,
    recovered: dict[str, np.ndarray] | None = None,
    **of_a_bag: str | None,
) -> Drive:
    """Reads everything but pixels, points and boxes. No `cameras` means every camera that has images."""
    found = find_drive(path, sequence)
    package = _package(found.format)
    if found.format != "ros" and (flags := [name for name, value in of_a_bag.items() if value]):
        flag = "--" + flags[0].replace("_", "-")
        raise NerfdriveError(flag, f"it is for ROS bags, and {found.root} is none", "Leave it out.")
    if camera_height is not None and found.format != "video":
        raise NerfdriveError("--camera-height", f"it is for videos, and {found.root} is none", "Leave it out.")
    overrides = read_overrides(calibration) if calibration else None
    if sequence is None and hasattr(package, "sequence_in"):
        sequence = package.sequence_in(found.inner)
    selection = Selection(sequence, tuple(cameras), first_frame, last_frame, overrides=overrides, **of_a_bag)  # type: ignore[arg-type]
    selection = replace(selection, camera_height=camera_height, eval_interval=eval_interval, recovered=recovered)
    drive = importlib.import_module(f"{package.__name__}.reader").read(found.root, selection)
    if sequence is not None and drive.sequence is None and sequence not in _names(found):
        raise NerfdriveError(found.root, f"it is a single drive, and not {sequence!r}", "Leave out --sequence.")
    drive = replace(drive, format=found.format)
    return overridden(drive, overrides) if overrides else drive


def find_drive(given: Path, sequence: str | None = None) -> Found:
    """From a recording itself, anything inside it, or a folder above it that holds just it or has it as `sequence`."""
    path = given.expanduser().absolute()
    if not path.exists():
        raise NerfdriveError(given, "there is no such file or folder", "Name a recording's folder, or a bag.")
    for start in (Path(os.path.normpath(path)), path.resolve()):
        for folder in (start, *list(start.parents)[:4]):
            inner = start.relative_to(folder).parts
            for name in RECORDINGS:
                inside = not inner or any(fnmatchcase(inner[0], pattern) for pattern in _package(name).CONTENT)
                if inside and _package(name).is_root(folder):
                    return Found(folder.resolve(), name, inner)
    drives = sorted(set(_below(path, SEARCH_DEPTH, RECORDINGS)))
    if not drives:
        _name_what_is_lacking(path)
    drives = drives or sorted(set(_below(path, SEARCH_DEPTH, ["video"])))
    if not drives:
        remedy = "Name a drive of aiMotive, KITTI, nuScenes, PandaSet, Argoverse 2 or Waymo, a ROS bag, or a video."
        raise NerfdriveError(given, "found no recording in or below it", remedy)
    named = [drive for drive in drives if sequence in _names(drive)]
    if len(chosen := named or drives) > 1:
        hint = suggest(sequence or "", [drive.root.name for drive in drives])
        remedy = f"{hint}Name one of them, or give its last part as --sequence:"
        raise NerfdriveError(given, f"it holds {len(chosen)} drives", remedy, [drive.root for drive in chosen])
    return chosen[0]


def _name_what_is_lacking(path: Path, depth: int = 2) -> None:
    """Raises if the folder, or one just below it, is nearly a recording."""
    if not os.path.isdir(path) or not os.access(path, os.R_OK | os.X_OK):
        return
    for name in FORMATS:
        if lacking := getattr(_package(name), "lacks", lambda _: None)(path):
            raise NerfdriveError(
                path, f"it is nearly a recording, but lacks {lacking}", "Download that, and unpack it here."
            )
    for entry in visible_entries(path) if depth else ():
        _name_what_is_lacking(entry, depth - 1)


def _names(found: Found) -> tuple[str, str]:
    return found.root.name, found.root.stem


def _package(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{name}")


def _below(path: Path, depth: int, formats: Sequence[str]) -> Iterator[Found]:
    if os.path.isdir(path) and not os.access(path, os.R_OK | os.X_OK):
        return
    if name := next((name for name in formats if _package(name).is_root(path)), None):
        yield Found(path.resolve(), name)
    elif depth > 0:
        for entry in visible_entries(path):
            yield from _below(entry, depth - 1, formats)
