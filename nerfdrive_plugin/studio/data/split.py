"""Which frames are trained on, and which are held out."""

from collections.abc import Sequence

from nerfdrive_plugin.drive.recording import Drive

FAIR_SHARE = (0.6, 1.5)
"""How many sweeps may be held out, over the number that the interval asks for."""


def split_frames(drive: Drive, interval: int, stored: Sequence[int] | None = None) -> tuple[list[int], list[int]]:
    """Those to train on, and those held out: one in every `interval`.

    `stored` is what a run held out. A run that took every last one goes on doing so, even where that aliases.
    """
    held_out = drive.frames[interval - 1 :: interval] if interval else []
    if held_out != stored and _aliases(drive, held_out):
        held_out = _in_step_with_the_sweeps(drive, interval)
    return sorted(set(drive.frames) - set(held_out)), held_out


def _aliases(drive: Drive, held_out: list[int]) -> bool:
    """A LiDAR at half the cameras' rate has its sweeps in all of the held-out frames, or in none."""
    fair = len(held_out) * len(drive.scans) / len(drive.frames)
    actual = sum(frame in drive.scans for frame in held_out)
    return fair >= 1 and not FAIR_SHARE[0] <= actual / fair <= FAIR_SHARE[1]


def _in_step_with_the_sweeps(drive: Drive, interval: int) -> list[int]:
    """Of each `interval` frames, the last with a sweep or the last without, whichever keeps the share fair."""
    share = len(drive.scans) / len(drive.frames)
    held_out: list[int] = []
    sweeps = 0
    for end in range(interval, len(drive.frames) + 1, interval):
        candidates = drive.frames[max(end - interval, 1) : end][::-1]  # The first frame is always trained on.
        wants_sweep = sweeps < share * (len(held_out) + 1) - 0.25
        chosen = next((frame for frame in candidates if (frame in drive.scans) == wants_sweep), candidates[0])
        held_out.append(chosen)
        sweeps += chosen in drive.scans
    return held_out
