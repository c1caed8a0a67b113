"""LiDAR sweeps."""

import logging
import struct
from collections.abc import Collection
from pathlib import Path

import laspy
import numpy as np

from nerfdrive_plugin.drive.limits import MAX_SWEEP_POINTS, check_file_size
from nerfdrive_plugin.drive.recording import Scan
from nerfdrive_plugin.drive.sweeps import IntensityScale, finite_scan, offsets_from_clock
from nerfdrive_plugin.support.messages import NerfdriveError

logging.getLogger("laspy").addHandler(logging.NullHandler())
RING = "ring"
"""The extra dimension in which nerfdrive writes a return's laser."""
OBJECT = "object_id"
"""The extra dimension in which nerfdrive writes the object that a return lies on."""


def read_scan(path: Path, time: float | None, unit_intensity: IntensityScale) -> Scan | None:
    """`time` is the frame's on the recording's clock, if there is one."""
    if (cloud := _read_cloud(path)) is None:
        return None
    names = set(cloud.point_format.dimension_names)
    offsets = None
    note = None
    if time is not None and "gps_time" in names and (found := offsets_from_clock(np.asarray(cloud.gps_time), time)):
        offsets, unit = found
        note = None if unit == "nanoseconds" else f"{path.parent}: read the points' times as {unit}."
    rings = np.asarray(cloud[RING]).astype(np.int16) if RING in names else None
    points = np.column_stack([cloud.x, cloud.y, cloud.z])
    intensity = unit_intensity(np.asarray(cloud.intensity))
    return finite_scan(points, note, offsets=offsets, intensity=intensity, rings=rings)


def intensity_scale(paths: Collection[Path]) -> IntensityScale:
    return IntensityScale(lambda: (np.asarray(cloud.intensity) for cloud in filter(None, map(_read_cloud, paths))))


def time_of_sweep(path: Path) -> float | None:
    """Seconds, at its middle."""
    if (cloud := _read_cloud(path)) is None or "gps_time" not in cloud.point_format.dimension_names:
        return None
    return float(np.min(cloud.gps_time) + np.max(cloud.gps_time)) / 2e9


def _read_cloud(path: Path) -> laspy.ScaleAwarePointRecord | None:
    try:
        check_file_size(path, path.stat().st_size)
        with laspy.open(path) as reader:
            if (count := reader.header.point_count) > MAX_SWEEP_POINTS:
                cause = f"it has {count} points, and the limit is {MAX_SWEEP_POINTS}"
                raise NerfdriveError(path, cause, "Store one revolution in each file.")
            cloud = reader.read_points(count)
    except (laspy.LaspyException, OSError, ValueError, RuntimeError, EOFError, OverflowError, struct.error):
        return None
    return cloud if len(cloud) == count > 0 else None
