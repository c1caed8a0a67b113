"""The Velodyne's sweeps."""

from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.limits import check_file_size
from nerfdrive_plugin.drive.recording import Scan
from nerfdrive_plugin.drive.sweeps import finite_scan
from nerfdrive_plugin.geometry.poses import transform

BYTES_PER_POINT = 16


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
