"""What any car's poses and times must look like."""

from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.recording import OFF_THE_PATH_M
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
MAX_SPEED_M_S = 150.0
"""No car is faster, so such poses are wrong."""
MAX_SLIP_DEG = 20.0
"""Between a car's x axis and where it goes."""
MAX_HEADING_INTERVAL_S = 2.0
"""Between poses that lie further apart, the car may have turned a corner."""


def trajectory_from(source: Path | str, times: np.ndarray, poses: np.ndarray, notes: list[str]) -> Trajectory:
    """From samples in any order. Of those at one time, the first counts."""
    sound = np.isfinite(poses).all(axis=(1, 2)) & np.isfinite(times) & (np.abs(poses[:, :3, 3]) < 1e9).all(axis=1)
    if not sound.any():
        raise NerfdriveError(source, "it holds no sound pose", "Copy it from the recording again.")
    if not sound.all():
        notes.append(f"{source}: skipped {(~sound).sum()} poses that are not finite.")
    times, first = np.unique(times[sound], return_index=True)
    return Trajectory(times, poses[sound][first])


def unit_of(times: np.ndarray, frames: list[int], usual: str) -> str:
    """Cameras take between one picture in ten seconds and a hundred a second: one factor of 1000."""
    steps = np.diff(times) / np.diff(frames)
    step = float(np.median(steps)) if len(steps) else 0.0
    if 0.002 <= step / UNITS[usual] < 10:
        return usual
    return next((name for name, ticks in UNITS.items() if 0.01 <= step / ticks < 10), usual)


def advancing(source: Path | str, times: np.ndarray, frames: list[int], notes: list[str]) -> np.ndarray:
    """The times, with a few that only repeat a neighbour's put between their neighbours."""
    steps = np.diff(times)
    repeats = np.append(steps == 0, False) | np.insert(steps == 0, 0, False)
    if (steps < 0).any() or (repeats.any() and (repeats.mean() > 0.4 or (~repeats).sum() < 2)):
        stall = np.flatnonzero(steps <= 0)[0]
        cause = f"time does not advance from frame {frames[stall]} to frame {frames[stall + 1]}"
        raise NerfdriveError(source, cause, "Correct the times, and write them with all their digits.")
    if not repeats.any():
        return times
    ids = np.array(frames, np.float64)
    period = np.median(np.diff(times[~repeats]) / np.diff(ids[~repeats]))

    def through(known: np.ndarray) -> np.ndarray:
        return np.interp(ids, ids[known], (times - period * (ids - ids[0]))[known]) + period * (ids - ids[0])

    known = ~repeats
    misfit = np.abs(through(~repeats) - times)
    for value in np.unique(times[repeats]):
        known[np.where(times == value, misfit, np.inf).argmin()] = True
    mended = [frame for frame, is_known in zip(frames, known) if not is_known]
    notes.append(f"{source}: frames {some_of(mended)} repeat a neighbour's time. Put them between their neighbours.")
    return np.where(known, times, through(known))


def strays(path: Trajectory, reach: int = 3) -> np.ndarray:
    """Poses that disagree with more of their neighbours than a lasting jump would explain."""
    count = len(path.times)
    against = np.zeros(count)
    asked = np.zeros(count)
    if count < 5:
        return against > 0
    for offset in range(1, reach + 1):
        disagree = path.surprise(offset) > OFF_THE_PATH_M
        for side in (slice(offset, None), slice(None, -offset)):
            against[side] += disagree
            asked[side] += 1
    return against > 0.76 * asked


def check_not_inverted(source: Path | str, world: Trajectory) -> None:
    """The inverse of a pose far from the origin swings wildly with the smallest turn."""
    speed, slip = _speed_and_slip(world)
    other_speed, other_slip = _speed_and_slip(_inverted(world))
    if (
        (speed > MAX_SPEED_M_S or slip > MAX_SLIP_DEG)
        and 2.0 < other_speed < MAX_SPEED_M_S
        and other_slip < MAX_SLIP_DEG / 4
    ):
        cause = (
            f"the poses are inverted: the car moves at {speed:.0f} m/s and {slip:.0f} degrees to its own x axis, "
            f"and by their inverses at {other_speed:.0f} m/s and {other_slip:.0f} degrees"
        )
        raise NerfdriveError(source, cause, "Give the body's pose in the world, not its inverse.")


def check_heading(source: Path | str, world: Trajectory) -> None:
    """A car moves along its own x axis. Transposed rotations and inverted poses break that."""
    check_not_inverted(source, world)
    speed, slip = _speed_and_slip(world)
    if speed > MAX_SPEED_M_S:
        remedy = "Give the body's pose in the world, not its inverse, in metres and seconds."
        raise NerfdriveError(source, f"the car moves at {speed:.0f} m/s", remedy)
    if slip > MAX_SLIP_DEG:
        cause = f"the car moves at {slip:.0f} degrees to its own x axis, as with transposed rotations"
        raise NerfdriveError(source, cause, "Write the body's pose row by row, with x forward, y left and z up.")


def _inverted(path: Trajectory) -> Trajectory:
    return Trajectory(path.times, invert(path.poses))


def _speed_and_slip(path: Trajectory) -> tuple[float, float]:
    velocities = np.einsum("nji,nj->ni", path.poses[:, :3, :3], path.velocities())
    speeds = np.linalg.norm(velocities, axis=1)
    is_dense = len(speeds) > 1 and np.median(np.diff(path.times)) < MAX_HEADING_INTERVAL_S
    if (moving := speeds > 2.0).sum() < 2 or not is_dense:
        return float(np.median(speeds)), 0.0
    slips = np.arccos(np.minimum(np.abs(velocities[moving, 0]) / speeds[moving], 1))
    return float(np.median(speeds)), float(np.degrees(np.median(slips)))
