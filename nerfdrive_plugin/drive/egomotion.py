"""The egomotion and the frames' times: where the car was, and when."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive import layout
from nerfdrive_plugin.drive.jsonfile import BadValue, Transposed, number, read_by_frame, rigid_pose
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.messages import NerfdriveError, some_of

POSE_KEYS = ("RT_ECEF_body", "ECEF_RT_body")
TIME_KEYS = ("time_host", "time")
ASSUMED_FRAME_RATE = 15.0
OFF_THE_PATH = 2.0
"""Metres."""


@dataclass(frozen=True, eq=False)
class Egomotion:
    path: Path
    frames: list[int]
    ecef: Trajectory
    """ecef_from_body for each of `frames`, on the recording's own clock."""
    has_clock: bool
    """Whether the times were recorded, not assumed."""


def read_egomotion(root: Path, frames: list[int], notes: list[str]) -> Egomotion:
    """The poses of those `frames` that have a sound one. `notes` gains a line for each kind of frame skipped."""
    path = next((root / name for name in layout.EGOMOTION if (root / name).is_file()), None)
    if path is None:
        cause = f"it has no egomotion (looked for {' and '.join(map(str, layout.EGOMOTION))})"
        raise NerfdriveError(root, cause, "Use a drive that has one, or write the car's poses to the first file.")
    entries = read_by_frame(path)
    if not any(frame in entries for frame in frames):
        covered = f"frames {min(entries)} to {max(entries)}" if entries else "no frames"
        cause = f"it covers {covered}, but the images are frames {frames[0]} to {frames[-1]}"
        raise NerfdriveError(path, cause, "Use the egomotion of this recording, with the images' frame ids.")

    poses = _poses(path, entries, frames, notes)
    frames = list(poses)
    times = _times(root, path, entries, frames)
    has_clock = times is not None
    if times is None:
        notes.append(f"{path} gives no time for some frames: assuming {ASSUMED_FRAME_RATE:.0f} frames a second.")
        times = np.array([frame - frames[0] for frame in frames]) / ASSUMED_FRAME_RATE
    ecef = Trajectory(times, np.array(list(poses.values())))

    if (stray := _strays(ecef)).any():
        skipped = [frame for frame, is_stray in zip(frames, stray) if is_stray]
        cause = f"the pose lies far off the path in {len(skipped)} of {len(frames)} frames ({some_of(skipped)})"
        if 2 * len(skipped) > len(frames):
            raise NerfdriveError(path, cause, "Check that the poses are in metres and belong to these frames.")
        notes.append(f"{path}: {cause}. Skipped them.")
        frames, ecef = sorted(set(frames) - set(skipped)), Trajectory(ecef.times[~stray], ecef.poses[~stray])
    _check_heading(path, ecef)
    return Egomotion(path, frames, ecef, has_clock)


def entry_from_pose(ecef_from_body: np.ndarray, time: float) -> dict[str, Any]:
    return {POSE_KEYS[0]: ecef_from_body.tolist(), TIME_KEYS[0]: time}


def _poses(path: Path, entries: dict[int, Any], frames: list[int], notes: list[str]) -> dict[int, np.ndarray]:
    poses, faults = {}, dict[str, list[int]]()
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


def _times(root: Path, path: Path, entries: dict[int, Any], frames: list[int]) -> np.ndarray | None:
    """Seconds, from the first source that covers every frame: the host's clock where possible, as LiDAR uses it."""

    def column(values: dict[int, Any]) -> np.ndarray | None:
        try:
            return np.array([number(values.get(frame)) for frame in frames])
        except BadValue:
            return None

    records = {frame: entries[frame] for frame in frames if isinstance(entries[frame], dict)}
    host, other = (column({frame: record.get(key) for frame, record in records.items()}) for key in TIME_KEYS)
    sync_path = root / layout.FRAME_TIMES
    cameras = column(read_by_frame(sync_path)) if sync_path.is_file() else None
    cameras = None if cameras is None else cameras / 1e9

    if host is not None and cameras is not None and len(frames) > 2:
        lag = np.median(cameras - host) / max(np.median(np.diff(host) / np.diff(frames)), 1e-9)
        if 0.75 < abs(lag) < len(entries):
            cause = f"its times are {abs(lag):.1f} frames off those in {sync_path.name}, so its poses are other frames'"
            raise NerfdriveError(path, cause, "Give each pose the frame id of the image taken at its time.")
    for times, source in ((host, path), (cameras, sync_path), (other, path)):
        if times is not None:
            if (stalls := np.flatnonzero(np.diff(times) <= 0)).size:
                cause = f"time does not advance from frame {frames[stalls[0]]} to frame {frames[stalls[0] + 1]}"
                raise NerfdriveError(source, cause, "Correct the times, and write them with all their digits.")
            return times
    return None


def _strays(path: Trajectory, reach: int = 3) -> np.ndarray:
    """Poses that disagree with more of their neighbours than a lasting jump would explain."""
    count = len(path.times)
    against, asked = np.zeros(count), np.zeros(count)
    if count < 5:
        return against > 0
    for offset in range(1, reach + 1):
        disagree = path.surprise(offset) > OFF_THE_PATH
        for side in (slice(offset, None), slice(None, -offset)):
            against[side] += disagree
            asked[side] += 1
    return against > 0.76 * asked


def _check_heading(path: Path, ecef: Trajectory) -> None:
    """A car moves along its own x axis. Transposed rotations and inverted poses break that."""
    velocities = np.einsum("nji,nj->ni", ecef.poses[:, :3, :3], ecef.velocities())
    speeds = np.linalg.norm(velocities, axis=1)
    if np.median(speeds) > 150:
        cause = f"the car moves at {np.median(speeds):.0f} m/s"
        raise NerfdriveError(path, cause, "Give the body's pose in the world, not its inverse, in metres and seconds.")
    if (moving := speeds > 2.0).sum() >= 2:
        slip = np.degrees(np.median(np.arccos(np.minimum(np.abs(velocities[moving, 0]) / speeds[moving], 1))))
        if slip > 20:
            cause = f"the car moves at {slip:.0f} degrees to its own x axis, as with transposed rotations"
            raise NerfdriveError(path, cause, "Write the body's pose row by row, with x forward, y left and z up.")
