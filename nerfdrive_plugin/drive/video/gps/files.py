"""Tracks that lie beside a video, under its name.

Each gives rows of Unix seconds, latitude, longitude and height. NaN stands for what the receiver did not know.
"""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.folders import visible_entries
from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.drive.video.timing import unix_seconds
from nerfdrive_plugin.support.messages import NerfdriveError

UNREAD_SUFFIXES = (".kml", ".kmz", ".tcx", ".fit")
"""Other formats of tracks. Such a file gets a note."""
VOID = "V"
"""The status of an NMEA sentence from a receiver that has no lock."""


def gpx_rows(path: Path, footage: Footage) -> np.ndarray:
    import gpxpy
    from gpxpy.gpx import GPXException

    remedy = "Export the track again with its times, or move the file away."
    try:
        points = list(gpxpy.parse(path.read_text("utf-8-sig", errors="replace")).walk(only_points=True))
    except (GPXException, ValueError) as error:
        raise NerfdriveError(path, f"it is not a GPX track ({error})", remedy) from None
    rows = []
    for point in points:
        if point.time is not None:
            place = (
                [None] * 3 if point.type_of_gpx_fix == "none" else [point.latitude, point.longitude, point.elevation]
            )
            rows.append([unix_seconds(point.time), *place])
    if len(rows) < 2:
        raise NerfdriveError(path, "it has fewer than two points with a time", remedy)
    if len(rows) < len(points):
        footage.note(f"{path.name}: skipped {len(points) - len(rows)} points without a time.")
    return np.array(rows, float)


def nmea_rows(path: Path, footage: Footage) -> np.ndarray:
    """RMC sentences give the date and the place, and GGA sentences the height."""
    import pynmea2

    places = []
    heights = {}
    damaged = 0
    for line in path.read_text("ascii", errors="replace").splitlines():
        if "RMC," not in line and "GGA," not in line:
            continue
        try:
            # Some dashcams write a stamp of their own before each sentence.
            sentence = pynmea2.parse(line[max(line.rfind("$"), 0) :])
            if isinstance(sentence, pynmea2.RMC) and sentence.status != VOID:
                moment = datetime.combine(sentence.datestamp, sentence.timestamp)
                places.append((moment, sentence.latitude, sentence.longitude))
            elif isinstance(sentence, pynmea2.GGA) and sentence.altitude is not None:
                heights[sentence.timestamp] = float(sentence.altitude) + float(sentence.geo_sep or 0)
        except (ValueError, TypeError):
            damaged += 1
    if damaged:
        footage.note(f"{path.name}: skipped {damaged} damaged sentences.")
    rows = [[unix_seconds(moment), *angles, heights.get(moment.timetz())] for moment, *angles in places]
    return np.array(rows, float).reshape(-1, 4)


READERS: dict[str, Callable[[Path, Footage], np.ndarray]] = {
    ".gpx": gpx_rows,
    ".nmea": nmea_rows,
    ".nma": nmea_rows,
    ".gps": nmea_rows,
    ".log": nmea_rows,
}
"""By suffix, in the order in which they are tried."""


def tracks_beside(video: Path) -> list[Path]:
    namesakes = [path for path in visible_entries(video.parent) if path.stem == video.stem and path.is_file()]
    return [path for suffix in (*READERS, *UNREAD_SUFFIXES) for path in namesakes if path.suffix.lower() == suffix]
