"""When each frame of a video was taken, where the file's own stamps do not say so."""

from collections.abc import Sequence
from datetime import datetime, timezone

import numpy as np

EVEN_FRAMES = 25
"""Times are evened over so many frames. That holds the longest usual cadence, of 24 frames padded to 25."""
MAX_REPEATS = 4
"""Padding repeats a picture so many times at most. After more, the time has truly passed."""


def unix_seconds(moment: datetime) -> float:
    """A moment without a time zone is in UTC, and not in this machine's zone."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()


class Clock:
    """Rising times from a file's stamps. Those may be missing, and start anew where files were joined end to end."""

    def __init__(self, interval: float) -> None:
        """`interval` is the usual number of seconds between two frames."""
        self.interval = interval
        self.time: float | None = None
        """The last frame's."""
        self.has_restarted = False
        """Whether the last frame's stamp went back."""
        self._offset = 0.0

    def advance(self, stamp: float | None) -> float:
        """The time of the next frame, which has this stamp."""
        expected = 0.0 if self.time is None else self.time + self.interval
        self.has_restarted = False
        if stamp is not None and self.time is not None and stamp + self._offset <= self.time:
            self.has_restarted = True
            self._offset = expected - stamp
        self.time = expected if stamp is None else stamp + self._offset
        return self.time


def times_without_repeats(
    stated: dict[int, float], repeats: Sequence[int], frames: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """The times of `frames`, at which the camera was at `positions`. `stated` has the time of all but the repeats.

    A repeat may stand in for a frame that was lost, and then the stated times are true. Or it pads the film to a higher
    rate, and the other frames were taken at even intervals. The truth gives the smoother drive.
    """
    numbers = np.array(list(stated))
    times = np.array(list(stated.values()))
    in_use = np.searchsorted(numbers, frames)
    if not repeats or len(frames) < 3:
        return times[in_use]
    stops = np.flatnonzero(np.diff(numbers) > MAX_REPEATS + 1) + 1
    evened = np.concatenate([_evened(part) for part in np.split(times, stops)])
    return min(times[in_use], evened[in_use], key=lambda moments: _roughness(moments, positions))


def _evened(times: np.ndarray) -> np.ndarray:
    """Each on the straight line through those around it."""
    from scipy.signal import savgol_filter

    if len(times) < EVEN_FRAMES:
        return np.linspace(times[0], times[-1], len(times))
    return savgol_filter(times, EVEN_FRAMES, polyorder=1)


def _roughness(times: np.ndarray, positions: np.ndarray) -> float:
    """The sum of the changes in speed."""
    if (np.diff(times) <= 0).any():
        return np.inf
    speeds = np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(times)
    return float(np.abs(np.diff(speeds)).sum())
