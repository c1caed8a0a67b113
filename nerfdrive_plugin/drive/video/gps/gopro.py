"""The fixes in a GoPro's own track, which is in the format GPMF."""

import struct
from collections.abc import Iterator

import numpy as np

from nerfdrive_plugin.drive.video.footage import Footage

GPMF_HEADER = struct.Struct(">4scBH")
"""A key, a type, a sample's bytes and the number of samples."""
GPMF_SAMPLE_BYTES = {b"GPS5": 20, b"GPS9": 32}
MIN_FIX = 2
"""A GoPro's 0 means that it has no fix."""


def gopro_rows(footage: Footage) -> np.ndarray:
    """(N, 4): seconds since the video's start, and a place as `gpmf_places` gives it. Empty for other cameras."""
    rows = []
    with footage.opened() as container:
        tracks = [stream for stream in container.streams.data if "GoPro MET" in stream.metadata.get("handler_name", "")]
        for packet in container.demux(tracks) if tracks else ():
            places = gpmf_places(bytes(packet)) if packet.pts is not None else []
            for i, place in enumerate(places):
                ticks = packet.pts + packet.duration * i / len(places)
                rows.append([float(ticks * packet.time_base), *place])
    return np.reshape(rows, (-1, 4))


def gpmf_places(content: bytes) -> list[np.ndarray]:
    """Latitude, longitude and height, evenly spread over one payload's time. NaN where the receiver had no lock."""
    samples = list(_samples(content))
    # A HERO11 writes each fix in both forms.
    newer = [place for key, place in samples if key == b"GPS9"]
    return newer or [place for _, place in samples]


def _samples(content: bytes) -> Iterator[tuple[bytes, np.ndarray]]:
    """A payload is a tree of keyed samples. `SCAL` holds the divisors for the samples after it."""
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
            yield from _samples(body)
        elif key == b"SCAL" and kind in b"lL":
            divisors = np.frombuffer(body, ">i4")[:3]
        elif key == b"GPSF":
            has_fix = int.from_bytes(body, "big") >= MIN_FIX
        elif GPMF_SAMPLE_BYTES.get(key) == size:
            for sample in np.frombuffer(body, ">i4").reshape(count, size // 4):
                is_locked = sample[-1] & 0xFFFF >= MIN_FIX if key == b"GPS9" else has_fix
                yield key, sample[:3] / divisors if is_locked else np.full(3, np.nan)
