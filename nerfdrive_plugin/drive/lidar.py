"""LiDAR sweeps."""

import logging
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np

from nerfdrive_plugin.drive.limits import MAX_SWEEP_POINTS, check_file_size
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.poses import transform
from nerfdrive_plugin.messages import NerfdriveError, some_of

logging.getLogger("laspy").addHandler(logging.NullHandler())


@dataclass(frozen=True, eq=False)
class Sweep:
    points: np.ndarray
    """(N, 3) in the drive frame."""
    times: np.ndarray
    """(N,) seconds since the first frame."""
    timed: bool
    """Whether the points had times of their own, on the frames' clock."""


def read_sweep(drive: Drive, frame: int) -> Sweep | None:
    """A frame's returns without the car's own, each placed by the pose at its time. None if there is no whole file."""
    if frame not in drive.sweeps or (cloud := _read_cloud(drive.sweeps[frame])) is None:
        return None
    points = np.column_stack([cloud.x, cloud.y, cloud.z])
    times = np.full(len(points), drive.time_of(frame))
    timed = False
    if drive.has_clock and "gps_time" in cloud.point_format.dimension_names:
        own_times = np.asarray(cloud.gps_time) / 1e9 - drive.start_time
        if timed := bool(np.abs(own_times - times).max() < 0.5):
            times = own_times
    world = ~((points[:, 0] > -1.2) & (points[:, 0] < 3.8) & (np.abs(points[:, 1]) < 1.7))
    # One pose per 0.1 ms, in which a car covers 3 mm, is far cheaper than one per point.
    ticks, tick_of_point = np.unique(np.round(times[world], 4), return_inverse=True)
    return Sweep(transform(drive.trajectory.at(ticks)[tick_of_point], points[world]), times[world], timed)


def sweep_notes(drive: Drive, timed: dict[int, bool | None]) -> list[str]:
    """What to tell the user, given `Sweep.timed` for each frame read, or None where there was no sweep."""
    notes = []
    if drive.sweeps and (skipped := [frame for frame, state in timed.items() if state is None]):
        notes.append(f"Skipped {len(skipped)} missing, empty or truncated LiDAR sweeps (frames {some_of(skipped)}).")
    if untimed := [frame for frame, state in timed.items() if state is False]:
        notes.append(
            f"{len(untimed)} LiDAR sweeps have no point times on the frames' clock (frames {some_of(untimed)}): "
            "taking each as measured at its frame's moment."
        )
    return notes


def sweep_is_whole(path: Path) -> bool:
    """Quicker than reading it: the index of a compressed file's chunks is at its end, and the first point needs it."""
    return _read_cloud(path, first_only=True) is not None


def _read_cloud(path: Path, first_only: bool = False) -> laspy.ScaleAwarePointRecord | None:
    try:
        check_file_size(path, path.stat().st_size)
        with laspy.open(path) as reader:
            if (count := reader.header.point_count) > MAX_SWEEP_POINTS:
                cause = f"it has {count} points, and the limit is {MAX_SWEEP_POINTS}"
                raise NerfdriveError(path, cause, "Store one revolution in each file.")
            if first_only and count and reader.header.are_points_compressed:
                return reader.read_points(1)
            cloud = reader.read_points(count)
    except (laspy.LaspyException, OSError, ValueError, RuntimeError, EOFError):
        return None
    return cloud if len(cloud) == count > 0 else None
