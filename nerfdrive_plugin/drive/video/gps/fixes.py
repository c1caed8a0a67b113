"""A video's fixes from each of their sources, without those that cannot be true."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.motion import MAX_SPEED_M_S
from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.drive.video.gps.files import READERS, tracks_beside
from nerfdrive_plugin.drive.video.gps.gopro import gopro_rows
from nerfdrive_plugin.geometry.earth import ecef_from_enu

NOISE_M = 20.0
"""Two fixes may lie so much further apart than the car has gone between them."""


@dataclass(frozen=True, eq=False)
class Fixes:
    source: Path
    times: np.ndarray
    """(N,) rising seconds: since the video's start if that is their source, and otherwise Unix seconds."""
    ecef_from_enu: np.ndarray
    """(N, 4, 4)."""


def read_fixes(footage: Footage) -> Iterator[Fixes]:
    """Those of the files beside the video, and then its own."""
    for source, rows in _sources(footage):
        fixes = _sound(source, rows)
        if len(fixes.times) < 2:
            footage.note(f"Left out the GPS of {source.name}: it has fewer than two fixes.")
            continue
        if skipped := len(np.unique(rows[:, 0])) - len(fixes.times):
            footage.note(f"{source.name}: skipped {skipped} fixes that had no lock, or lie far off the track.")
        yield fixes


def _sources(footage: Footage) -> Iterator[tuple[Path, np.ndarray]]:
    for path in tracks_beside(footage.path):
        if read := READERS.get(path.suffix.lower()):
            yield path, read(path, footage)
        else:
            footage.note(f"{path.name} is not read. If it is the video's track, convert it to {path.stem}.gpx.")
    if footage.path.is_file() and len(rows := gopro_rows(footage)):
        yield footage.path, rows


def _sound(source: Path, rows: np.ndarray) -> Fixes:
    """From rows of seconds, latitude, longitude and height, in any order."""
    _, latitudes, longitudes, _ = rows.T
    is_on_the_earth = (np.abs(latitudes) <= 90) & (np.abs(longitudes) <= 180)
    has_a_lock = (latitudes != 0) | (longitudes != 0)
    rows = rows[is_on_the_earth & has_a_lock]
    times, first = np.unique(rows[:, 0], return_index=True)
    places = rows[first, 1:]
    if len(times) < 2:
        return Fixes(source, times[:0], np.empty((0, 4, 4)))
    has_a_height = np.isfinite(places[:, 2])
    places[:, 2] = np.interp(times, times[has_a_height], places[has_a_height, 2]) if has_a_height.any() else 0.0
    poses = np.array([ecef_from_enu(*place) for place in places])
    kept = _on_one_track(times, poses[:, :3, 3])
    return Fixes(source, times[kept], poses[kept])


def _on_one_track(times: np.ndarray, positions: np.ndarray) -> list[int]:
    """The longest stretch without a leap, and the fixes before and after it that a car could have reached."""

    def reaches(one: int, other: int) -> bool:
        distance = np.linalg.norm(positions[one] - positions[other])
        return bool(distance < MAX_SPEED_M_S * abs(times[one] - times[other]) + NOISE_M)

    leaps = [i for i in range(1, len(times)) if not reaches(i - 1, i)]
    start = int(max(np.split(np.arange(len(times)), leaps), key=len)[0])
    kept = [start]
    for onwards in (range(start + 1, len(times)), range(start - 1, -1, -1)):
        last = start
        for i in onwards:
            if reaches(last, i):
                kept.append(i)
                last = i
    return sorted(kept)
