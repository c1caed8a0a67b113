"""LiDAR returns, placed in the drive frame."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from nerfdrive_plugin.drive.motion import UNITS
from nerfdrive_plugin.drive.recording import Drive, Scan
from nerfdrive_plugin.geometry.poses import transform
from nerfdrive_plugin.support.messages import some_of

MAX_DARK_SWEEPS = 3
"""If so many sweeps have no intensity, the LiDAR gives none."""
BRIGHT_SHARE = 0.999
"""The quantile of a sweep's intensities that tells their scale. The few above it may be retroreflectors."""
MAX_PHOTONS = 2**13
"""Intensities of over 8 bits that stay below this are counts, which have no full scale. Others span 16 bits."""
MAX_TURN_S = 0.5
"""A sweep's points lie within this of its reading's time."""


@dataclass(frozen=True, eq=False)
class Sweep:
    points: np.ndarray
    """(N, 3) in the drive frame."""
    origins: np.ndarray
    """(N, 3) where the LiDAR was for each."""
    times: np.ndarray
    """(N,) seconds since the first frame."""
    intensity: np.ndarray
    """(N,) from 0 to 1."""
    rings: np.ndarray | None
    auxiliary: np.ndarray
    """(N,) bool: see `Scan`."""
    timed: bool
    """Whether the points had times of their own, on the frames' clock."""
    note: str | None = None


def read_sweep(drive: Drive, frame: int) -> Sweep | None:
    """A frame's returns without the car's own, each placed by the pose at its time. None if there is no whole one."""
    if frame not in drive.scans or (scan := drive.scans[frame].load()) is None:
        return None
    return sweep_from_scan(drive, scan, drive.scans[frame].time)


def sweep_from_scan(drive: Drive, scan: Scan, time: float) -> Sweep:
    assert drive.lidar is not None
    count = len(scan.points)
    keep = ~drive.vehicle.contains(scan.points) if drive.vehicle else np.ones(count, bool)
    times = time + (np.zeros(count) if scan.offsets is None else scan.offsets)[keep]
    points = scan.points.compress(keep, axis=0)
    poses, of_point = drive.egomotion.by_tick(times)
    if scan.origins is None:
        origins = (poses[:, :3] @ np.append(lidar_position(drive), 1.0)).take(of_point, axis=0)
    else:
        origins = transform(poses.take(of_point, axis=0), scan.origins[keep])
    return Sweep(
        points=transform(drive.egomotion.at(time) if drive.lidar.compensated else poses.take(of_point, axis=0), points),
        origins=origins,
        times=times,
        intensity=(np.zeros(count, np.float32) if scan.intensity is None else scan.intensity)[keep],
        rings=None if scan.rings is None else scan.rings[keep],
        auxiliary=(np.zeros(count, bool) if scan.auxiliary is None else scan.auxiliary)[keep],
        timed=scan.offsets is not None,
        note=scan.note,
    )


def lidar_position(drive: Drive) -> np.ndarray:
    """In the body frame. Where nobody has said or measured it, a little above the cameras."""
    if drive.lidar and drive.lidar.body_from_lidar is not None:
        return drive.lidar.body_from_lidar[:3, 3]
    cameras = np.array([camera.calibration.body_from_camera[:3, 3] for camera in drive.cameras])
    return np.array([*cameras[:, :2].mean(axis=0), cameras[:, 2].max() + 0.3])


def finite_scan(points: np.ndarray, note: str | None = None, **columns: np.ndarray | None) -> Scan | None:
    """Drivers mark a ray that did not return by NaN. None if nothing is left."""
    with np.errstate(invalid="ignore"):
        x, y, z = (np.abs(points) < 1e8).T
    keep = x & y & z
    if (offsets := columns.get("offsets")) is not None:
        keep &= np.abs(offsets) < MAX_TURN_S
    if (intensity := columns.get("intensity")) is not None:
        columns["intensity"] = np.nan_to_num(intensity).clip(0, 1).astype(np.float32)
    kept = {name: None if values is None else values[keep] for name, values in columns.items()}
    return Scan(points.compress(keep, axis=0).astype(np.float64, copy=False), note=note, **kept) if keep.any() else None


def offsets_from_clock(stamps: np.ndarray, time: float) -> tuple[np.ndarray, str] | None:
    """Point times in any unit on the clock of `time` -> seconds after it, and that unit."""
    for unit, ticks in reversed(UNITS.items()):
        if np.abs(offsets := stamps / ticks - time).max() < MAX_TURN_S:
            return offsets, unit
    return None


class IntensityScale:
    """Takes one LiDAR's intensities to between 0 and 1. Its first sweep decides for all, so a wall keeps its value."""

    def __init__(self, raw_sweeps: Callable[[], Iterable[np.ndarray | None]]) -> None:
        self._raw_sweeps = raw_sweeps

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values / np.float32(self._full_scale)

    @cached_property
    def _full_scale(self) -> float:
        for values in islice(self._raw_sweeps(), MAX_DARK_SWEEPS):
            if values is None or not len(values):
                continue
            bright = float(np.nanquantile(values, BRIGHT_SHARE))
            if bright > MAX_PHOTONS:
                return 65535
            if bright > 255:
                return bright
            if bright > 0:
                return 1 if bright <= 1 and values.dtype.kind == "f" else 255
        return 255


def sweep_notes(drive: Drive, timed: dict[int, bool | None]) -> list[str]:
    """What to tell the user, given `Sweep.timed` for each frame read, or None where there was no sweep."""
    notes = []
    if drive.scans and (skipped := [frame for frame, state in timed.items() if state is None]):
        notes.append(f"Skipped {len(skipped)} missing, empty or truncated LiDAR sweeps (frames {some_of(skipped)}).")
    if untimed := [frame for frame, state in timed.items() if state is False]:
        notes.append(
            f"{len(untimed)} LiDAR sweeps have no point times on the frames' clock (frames {some_of(untimed)}): "
            "taking each as measured at one moment."
        )
    return notes
