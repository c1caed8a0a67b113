"""When in a track the video was taken, and the similarity that lays its path on that part."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.drive.video.gps.fixes import Fixes, read_fixes
from nerfdrive_plugin.geometry.poses import about_z, invert, pose_from, transform

MIN_EXTENT_M = 20.0
"""Over less, a fix's error of a few metres would spoil the scale."""
MAX_MISFIT = 0.15
"""Of the track's spread about its middle."""
MAX_GAP_S = 12.0
"""Between fixes that lie further apart, as around a tunnel, the car's place is not known."""
SAME_CLIP_S = 2.5
"""A track that is as long as the video, to within this, was recorded with it. Fixes come once a second."""
ZONES_H = (*range(-12, 15), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5)
"""Hours by which a local time can be ahead of UTC. GoPros and many dashcams write theirs as if it were UTC."""


@dataclass(frozen=True, eq=False)
class Fit:
    source: Path
    scale: float
    """Metres in the map's unit."""
    ecef_from_level: np.ndarray


class Start(NamedTuple):
    """A moment at which the video may have started."""

    time: float
    """On the fixes' clock."""
    assumption: str | None = None


class Misfit(Exception):
    """Says why a track gives no metres."""


def fit_to_gps(
    footage: Footage, times: np.ndarray, positions: np.ndarray, is_likely: Callable[[float], bool]
) -> Fit | None:
    """By the first track that fits the keyframes' `positions`, whose z is up.

    `is_likely` judges a scale. It decides where the track fits in several time zones.
    """
    for fixes in read_fixes(footage):
        try:
            start, fit = _only_fit(fixes, _starts(footage, fixes, times), times, positions, is_likely)
        except Misfit as misfit:
            footage.note(f"Left out the GPS of {fixes.source.name}: {misfit}.")
            continue
        if start.assumption:
            footage.note(start.assumption)
        return fit
    return None


def _starts(footage: Footage, fixes: Fixes, times: np.ndarray) -> list[Start]:
    if fixes.source == footage.path:
        return [Start(0.0)]
    first, last = fixes.times[[0, -1]]
    by_the_clock = []
    if (created := footage.started_at()) is not None:
        for hours in ZONES_H:
            assumption = f"Took the video's own time for a local time, UTC{hours:+g}." if hours else None
            by_the_clock.append(Start(created - 3600 * hours, assumption))
    if abs(last - first - max(footage.duration(), times[-1])) < SAME_CLIP_S:
        together = Start(first, f"{fixes.source.name} is as long as the video: taking both to start together.")
        return [start for start in by_the_clock if abs(start.time - first) < SAME_CLIP_S] or [together]
    return [start for start in by_the_clock if first < start.time + times[-1] and start.time + times[0] < last]


def _only_fit(
    fixes: Fixes, starts: list[Start], times: np.ndarray, positions: np.ndarray, is_likely: Callable[[float], bool]
) -> tuple[Start, Fit]:
    remedy = "Cut the track to the video's start and end"
    if not starts:
        raise Misfit(f"the video has no time of its own that lies in it, in any time zone. {remedy}")
    fits = {}
    misfits = []
    for start in starts:
        try:
            fits[start] = _fit(fixes, start.time + times, positions)
        except Misfit as misfit:
            misfits.append(misfit)
    if not fits:
        raise misfits[0]
    likely = [(start, fit) for start, fit in fits.items() if len(fits) == 1 or is_likely(fit.scale)]
    if len(likely) != 1:
        raise Misfit(f"it fits the path in {len(fits)} time zones, and the video does not tell its own. {remedy}")
    return likely[0]


def _fit(fixes: Fixes, times: np.ndarray, positions: np.ndarray) -> Fit:
    """A similarity of the plane, whose points are complex numbers. `times` are on the fixes' clock."""
    after = np.searchsorted(fixes.times, times).clip(1, len(fixes.times) - 1)
    is_within = (times >= fixes.times[0]) & (times <= fixes.times[-1])
    covered = is_within & (fixes.times[after] - fixes.times[after - 1] < MAX_GAP_S)
    too_short = Misfit(f"it covers less than {MIN_EXTENT_M:g} m of the drive")
    if covered.sum() < 3:
        raise too_short
    # The plane touches the Earth at the video, and not at the trip's start, where up is another direction.
    ecef_from_local = fixes.ecef_from_enu[after[covered][0]]
    east, north, up = transform(invert(ecef_from_local), fixes.ecef_from_enu[:, :3, 3]).T
    track = np.interp(times[covered], fixes.times, east + 1j * north)
    if np.abs(track - track[0]).max() < MIN_EXTENT_M:
        raise too_short
    path = positions[covered, 0] + 1j * positions[covered, 1]
    factor, shift = np.linalg.lstsq(np.column_stack([path, np.ones(len(path))]), track, rcond=None)[0]
    if np.std(factor * path + shift - track) > MAX_MISFIT * np.std(track):
        raise Misfit("its track has another shape than the path in the pictures")
    scale = float(abs(factor))
    lift = np.interp(times[covered], fixes.times, up).mean() - scale * positions[covered, 2].mean()
    local_from_level = pose_from(about_z(np.angle(factor)), (shift.real, shift.imag, lift))
    return Fit(fixes.source, scale, ecef_from_local @ local_from_level)
