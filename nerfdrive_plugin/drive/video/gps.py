"""A video's GPS fixes: from a `.gpx` file beside it, or from a GoPro's own track."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from nerfdrive_plugin.drive.folders import visible_entries
from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.support.messages import NerfdriveError

GPMF_HEADER = struct.Struct(">4scBH")
"""A key, a type, a sample's bytes and the number of samples."""
GPMF_SAMPLE_BYTES = {b"GPS5": 20, b"GPS9": 32}
MIN_FIX = 2
"""A GoPro's 0 means that it has no fix."""


@dataclass(frozen=True, eq=False)
class Fixes:
    source: Path
    times: np.ndarray
    """Seconds since the video's start."""
    places: np.ndarray
    """(N, 3): latitude and longitude in degrees, and height in metres."""


def gpx_beside(path: Path) -> Path | None:
    beside = (one for one in visible_entries(path.parent) if one.stem == path.stem and one.suffix.lower() == ".gpx")
    return next(beside, None)


def read_fixes(footage: Footage) -> Fixes | None:
    if gpx := gpx_beside(footage.path):
        rows = _from_gpx(gpx)
        start = footage.started_at()
        if start is None or not rows[0, 0] - 1 <= start <= rows[-1, 0]:
            footage.notes[f"The video's own time lies outside {gpx.name}: taking both to start together."] = None
            start = rows[0, 0]
        return Fixes(gpx, rows[:, 0] - start, rows[:, 1:])
    rows = np.array(list(_from_gopro(footage)) if footage.path.is_file() else [])
    return Fixes(footage.path, rows[:, 0], rows[:, 1:]) if len(rows) > 1 else None


def _from_gpx(path: Path) -> np.ndarray:
    remedy = "Export the track again with its times, or move the file away."
    try:
        rows = [
            (
                _seconds(point.findtext("{*}time", "")),
                float(point.attrib["lat"]),
                float(point.attrib["lon"]),
                float(point.findtext("{*}ele", "0")),
            )
            for point in ElementTree.parse(path).iterfind(".//{*}trkpt")
        ]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise NerfdriveError(path, f"it is not a track with times ({error})", remedy) from None
    if len(rows) < 2 or not np.isfinite(rows).all():
        raise NerfdriveError(path, "it has fewer than two points, or one that is no number", remedy)
    return np.array(sorted(rows))


def _seconds(stamp: str) -> float:
    moment = datetime.fromisoformat(stamp.strip().replace("Z", "+00:00"))
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()


def _from_gopro(footage: Footage) -> Iterator[tuple[float, ...]]:
    with footage.opened() as container:
        tracks = [stream for stream in container.streams.data if "GoPro MET" in stream.metadata.get("handler_name", "")]
        for packet in container.demux(tracks) if tracks else ():
            places = list(gpmf_places(bytes(packet))) if packet.pts is not None else []
            for i, place in enumerate(places):
                yield float((packet.pts + packet.duration * i / len(places)) * packet.time_base), *place


def gpmf_places(content: bytes) -> Iterator[np.ndarray]:
    """Of one payload, which is a tree of keyed samples. `SCAL` holds the divisors for the samples after it."""
    divisors = np.ones(1)
    has_fix = True
    at = 0
    while at + GPMF_HEADER.size <= len(content):
        key, kind, size, count = GPMF_HEADER.unpack_from(content, at)
        at += GPMF_HEADER.size
        body = content[at : at + size * count]
        at += (size * count + 3) // 4 * 4
        if len(body) < size * count:
            return
        if kind == b"\0":
            yield from gpmf_places(body)
        elif key == b"SCAL" and kind in b"lL":
            divisors = np.frombuffer(body, ">i4")[:3]
        elif key == b"GPSF":
            has_fix = int.from_bytes(body, "big") >= MIN_FIX
        elif GPMF_SAMPLE_BYTES.get(key) == size and has_fix:
            samples = np.frombuffer(body, ">i4").reshape(count, -1)
            fixed = (samples[:, -1] & 0xFFFF >= MIN_FIX) | (key == b"GPS5")
            yield from samples[fixed, :3] / divisors
