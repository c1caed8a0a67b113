"""A few readings that stand for a whole drive, however long it is."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from nerfdrive_plugin.drive.recording import Drive, RecordedCamera, Scan
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.support.parallel import in_parallel


def spread_frames(drive: Drive, frames: Sequence[int], count: int) -> list[int]:
    """At most `count` of the frames, evenly spread over the distance driven, so that a long stop counts once."""
    if not frames:
        return []
    at = np.searchsorted(drive.frames, frames)
    progress = drive.trajectory.distances[at] + 0.01 * at
    wanted = np.interp((np.arange(count) + 0.5) / count, [0, 1], progress[[0, -1]])
    return sorted({frames[int(np.abs(progress - place).argmin())] for place in wanted})


def some_scans(drive: Drive, frames: Sequence[int], count: int) -> list[tuple[float, Scan]]:
    """Whole ones, each with its time."""
    readings = [drive.scans[frame] for frame in spread_frames(drive, [f for f in frames if f in drive.scans], count)]
    return [(reading.time, scan) for reading, scan in zip(readings, in_parallel(lambda r: r.load(), readings)) if scan]


def partner_of(drive: Drive, frames: Sequence[int], frame: int, metres: float, seconds: float = 1.0) -> int | None:
    """The first of `frames` that is this far beyond `frame`, or this long after it. At the end, one before it."""
    path = drive.trajectory
    here = int(np.searchsorted(drive.frames, frame))
    at = np.searchsorted(drive.frames, frames)
    apart = np.maximum(
        np.abs(path.distances[at] - path.distances[here]) / metres, np.abs(path.times[at] - path.times[here]) / seconds
    )
    for side in (np.flatnonzero((at > here) & (apart >= 1)), np.flatnonzero((at < here) & (apart >= 1))[::-1]):
        if len(side):
            return frames[side[0]]
    return frames[int(apart.argmax())] if apart.any() else None


def small_lens(lens: Lens, pixels: int) -> Lens:
    return lens.downscaled(max(1.0, math.sqrt(lens.width * lens.height / pixels)))


def small_grey(camera: RecordedCamera, frame: int, lens: Lens) -> np.ndarray:
    """(height, width) uint8, at the size of `lens`."""
    grey = cv2.cvtColor(camera.images[frame].load(), cv2.COLOR_RGB2GRAY)
    return cv2.resize(grey, (lens.width, lens.height), interpolation=cv2.INTER_AREA)
