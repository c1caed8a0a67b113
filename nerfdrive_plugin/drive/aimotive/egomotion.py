"""The egomotion and the frames' times: where the car was, and when."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive import motion
from nerfdrive_plugin.drive.aimotive import layout
from nerfdrive_plugin.drive.aimotive.lidar import time_of_sweep
from nerfdrive_plugin.drive.jsonfile import BadValue, Transposed, number, read_by_frame, rigid_pose
from nerfdrive_plugin.drive.limits import MAX_DURATION_S
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError, some_of
from nerfdrive_plugin.support.parallel import in_parallel

POSE_KEYS = ("RT_ECEF_body", "ECEF_RT_body")
TIME_KEYS = ("time_host", "time")
ASSUMED_FRAME_RATE = 15.0


@dataclass(frozen=True, eq=False)
class Egomotion:
    source: Path | str
    times: dict[int, float]
    """Of the frames that have a sound pose, on the recording's own clock."""
    ecef: Trajectory | None
    has_clock: bool
    """Whether the times were recorded, not assumed."""


def read_egomotion(root: Path, frames: list[int], sweeps: dict[int, Path], notes: list[str]) -> Egomotion:
    """The poses of those `frames` that have a sound one. `notes` gains a line for each kind of frame skipped."""
    path = next((root / name for name in layout.EGOMOTION if (root / name).is_file()), None)
    if path is None:
        return _times_alone(root, frames, sweeps, notes)
    entries = read_by_frame(path)
    if not any(frame in entries for frame in frames):
        covered = f"frames {min(entries)} to {max(entries)}" if entries else "no frames"
        cause = f"it covers {covered}, but the images are frames {frames[0]} to {frames[-1]}"
        raise NerfdriveError(path, cause, "Use the egomotion of this recording, with the images' frame ids.")

    poses = _poses(path, entries, frames, notes)
    frames = list(poses)
    times = _times(root, path, entries, frames, notes)
    ecef = Trajectory(_assumed(path, frames, notes) if times is None else times, np.array(list(poses.values())))
    motion.check_not_inverted(path, ecef)
    if (stray := motion.strays(ecef)).any():
        skipped = [frame for frame, is_stray in zip(frames, stray) if is_stray]
        cause = f"the pose lies far off the path in {len(skipped)} of {len(frames)} frames ({some_of(skipped)})"
        if 2 * len(skipped) > len(frames):
            raise NerfdriveError(path, cause, "Check that the poses are in metres and belong to these frames.")
        notes.append(f"{path}: {cause}. Skipped them.")
        frames = sorted(set(frames) - set(skipped))
        ecef = Trajectory(ecef.times[~stray], ecef.poses[~stray])
    return Egomotion(path, dict(zip(frames, ecef.times.tolist())), ecef, times is not None)


def entry_from_pose(ecef_from_body: np.ndarray, time: float) -> dict[str, Any]:
    return {POSE_KEYS[0]: ecef_from_body.tolist(), TIME_KEYS[0]: time}


def _poses(path: Path, entries: dict[int, Any], frames: list[int], notes: list[str]) -> dict[int, np.ndarray]:
    poses = {}
    faults: dict[str, list[int]] = {}
    for frame in frames:
        entry = entries.get(frame)
        if isinstance(entry, dict):
            entry = next((entry[key] for key in POSE_KEYS if key in entry), None)
        try:
            poses[frame] = rigid_pose(entry)
        except Transposed as error:
            raise NerfdriveError(path, f"the pose of frame {frame} {error}", "Write matrices row by row.") from None
        except BadValue as error:
            faults.setdefault(str(error).split(":")[0], []).append(frame)
    for fault, skipped in faults.items():
        cause = f"the pose {fault} in {len(skipped)} of {len(frames)} frames ({some_of(skipped)})"
        if not poses:
            raise NerfdriveError(path, cause, f"Each frame needs a 4x4 matrix, by itself or under {POSE_KEYS[0]}.")
        notes.append(f"{path}: {cause}. Skipped them.")
    return poses


def _times(root: Path, path: Path, entries: dict[int, Any], frames: list[int], notes: list[str]) -> np.ndarray | None:
    """Seconds, from the first source that covers every frame: the host's clock where possible, as LiDAR uses it."""
    records = {frame: entries[frame] for frame in frames if isinstance(entries[frame], dict)}
    host, other = ({frame: record.get(key) for frame, record in records.items()} for key in TIME_KEYS)
    sync_path = root / layout.FRAME_TIMES
    cameras = _seconds(sync_path, read_by_frame(sync_path) if sync_path.is_file() else {}, frames, "nanoseconds", notes)
    times = _seconds(path, host, frames, "seconds", notes)
    if times is not None and cameras is not None and len(frames) > 2:
        lag = np.median(cameras - times) / max(np.median(np.diff(times) / np.diff(frames)), 1e-9)
        if 0.75 < abs(lag) < len(entries):
            cause = f"its times are {abs(lag):.1f} frames off those in {sync_path.name}, so its poses are other frames'"
            raise NerfdriveError(path, cause, "Give each pose the frame id of the image taken at its time.")
    if times is None and cameras is not None:
        return motion.advancing(sync_path, cameras, frames, notes)
    times = _seconds(path, other, frames, "seconds", notes) if times is None else times
    return None if times is None else motion.advancing(path, times, frames, notes)


def _seconds(
    source: Path, values: dict[int, Any], frames: list[int], usual: str, notes: list[str]
) -> np.ndarray | None:
    try:
        times = np.array([number(values.get(frame)) for frame in frames])
    except BadValue:
        return None
    if (unit := motion.unit_of(times, frames, usual)) != usual:
        notes.append(f"{source}: read its times as {unit}, by how far apart the frames are.")
    if np.ptp(seconds := times / motion.UNITS[unit]) > MAX_DURATION_S:
        cause = f"its times span {np.ptp(seconds):.3g} seconds, and the limit is {MAX_DURATION_S:.0f}"
        raise NerfdriveError(source, cause, "Correct the times, or choose a part with --first-frame and --last-frame.")
    return seconds


def _assumed(source: Path, frames: list[int], notes: list[str]) -> np.ndarray:
    notes.append(f"{source} gives no time for some frames: assuming {ASSUMED_FRAME_RATE:.0f} frames a second.")
    return np.array([frame - frames[0] for frame in frames]) / ASSUMED_FRAME_RATE


def _times_alone(root: Path, frames: list[int], sweeps: dict[int, Path], notes: list[str]) -> Egomotion:
    """For a drive without poses: the cameras' times, or else the sweeps'."""
    source = root / layout.FRAME_TIMES
    times = _seconds(source, read_by_frame(source) if source.is_file() else {}, frames, "nanoseconds", notes)
    if times is None:
        source = root / layout.SWEEPS
        swept = [frame for frame in frames if frame in sweeps]
        middles = {f: time for f, time in zip(swept, in_parallel(lambda f: time_of_sweep(sweeps[f]), swept)) if time}
        if len(middles) > 1 and (np.diff(list(middles.values())) > 1e-3).all():
            ids = np.array(list(middles))
            moments = np.array(list(middles.values()))
            period = np.median(np.diff(moments) / np.diff(ids))
            times = np.interp(frames, ids, moments - period * ids) + period * np.array(frames)
    seconds = _assumed(root, frames, notes) if times is None else motion.advancing(source, times, frames, notes)
    looked_for = " and ".join(map(str, layout.EGOMOTION))
    return Egomotion(looked_for, dict(zip(frames, seconds.tolist())), None, times is not None)
