"""The Velodyne's sweeps."""

from functools import partial
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.limits import check_file_size
from nerfdrive_plugin.drive.recording import Reading, Scan
from nerfdrive_plugin.drive.sweeps import finite_scan
from nerfdrive_plugin.geometry.poses import pose_from, transform
from nerfdrive_plugin.geometry.vehicle import Vehicle

BYTES_PER_POINT = 16
USUAL_PERIOD_S = 0.1
VEHICLE = Vehicle(pose_from(np.eye(3), (0.0, 0.0, -0.93)), (-1.3, 3.7, -1.7, 1.3))
"""The car that carries it, around its IMU."""


def read_scan(path: Path, body_from_lidar: np.ndarray, period: float) -> Scan | None:
    """It turns clockwise from behind, and looks ahead at the reading's time."""
    size = path.stat().st_size
    check_file_size(path, size)
    if size % BYTES_PER_POINT:
        return None
    rows = np.fromfile(path, "<f4").reshape(-1, 4)
    rows = rows[np.isfinite(rows).all(axis=1)]
    offsets = -np.arctan2(rows[:, 1], rows[:, 0], dtype=np.float64) / (2 * np.pi) * period
    return finite_scan(transform(body_from_lidar, rows[:, :3]), offsets=offsets, intensity=rows[:, 3])


def scans_of(
    paths: dict[int, Path], times: dict[int, float], body_from_lidar: np.ndarray
) -> dict[int, Reading[Scan | None]]:
    """The sweeps that have a time."""
    periods = np.diff(list(times.values())) / np.diff(list(times))
    period = float(np.median(periods)) if len(periods) else USUAL_PERIOD_S
    return {
        frame: Reading(time, paths[frame], partial(read_scan, paths[frame], body_from_lidar, period))
        for frame, time in times.items()
        if frame in paths
    }
