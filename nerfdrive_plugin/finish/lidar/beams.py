"""A LiDAR's beams, from its sweeps."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.sweeps import Sweep, lidar_position
from nerfdrive_plugin.geometry.poses import invert, pose_from, transform
from nerfdrive_plugin.geometry.trajectory import inverses_at_ticks
from nerfdrive_plugin.scene.sensors.lidar import SECTORS, Beams
from nerfdrive_plugin.support.jit import compiled

ELEVATION_BIN_RAD = np.radians(0.02)
"""Finer than the gap between any two lasers."""
MAX_LASERS = 256
MIN_RETURNS = 10
"""A ring with fewer gives no elevation."""


def learn_beams(drive: Drive, sweeps: Sequence[tuple[float, Sweep]]) -> Beams:
    """`sweeps` come with their readings' times."""
    known = drive.lidar.body_from_lidar if drive.lidar else None
    extrinsic = pose_from(np.eye(3), lidar_position(drive)) if known is None else known
    local = [_in_own_frame(drive, sweep, extrinsic) for _, sweep in sweeps]
    stated = [_rings_from_order(p) if s.rings is None else s.rings[~s.auxiliary] for p, (_, s) in zip(local, sweeps)]
    points = np.concatenate(local)
    if all(rings is not None for rings in stated):
        elevations, heights = _cones(points, np.concatenate(stated))  # type: ignore[arg-type]
    else:
        elevations = _peaks(np.arctan2(points[:, 2], np.hypot(*points[:, :2].T)))
        heights = np.zeros(len(elevations))

    lasers = _lasers_of(local[0], elevations, heights)
    azimuths = _azimuths(local[0])
    gaps = np.diff(azimuths[np.lexsort((azimuths, lasers))])
    gaps = gaps[gaps > 1e-4]  # Not a second echo, and not the step to the next laser.
    steps = int(np.clip(round(2 * np.pi / np.median(gaps)), SECTORS, 8192)) if len(gaps) else 1024
    offsets = np.concatenate([sweep.times[~sweep.auxiliary] - time for time, sweep in sweeps])
    azimuths = _azimuths(points)
    order = np.argsort(azimuths)
    parts = np.array_split(order, min(len(order), 720))
    table = [[np.median(values[part]) for part in parts] for values in (azimuths, offsets)]
    delays = np.interp((np.arange(steps) + 0.5) / steps * 2 * np.pi - np.pi, table[0], table[1])
    furthest = np.array(1.02 * np.quantile(np.linalg.norm(points, axis=1), 0.9999))
    return Beams(extrinsic, elevations, heights, delays, furthest, np.zeros((len(elevations), SECTORS)))


def returned(drive: Drive, sweep: Sweep, beams: Beams) -> np.ndarray:
    """(L S,) for each of the beams' rays, whether its laser has a return within three quarters of a step."""
    local = _in_own_frame(drive, sweep, beams.body_from_lidar)
    steps = len(beams.delays)
    place = (_azimuths(local) + np.pi) / (2 * np.pi) * steps
    grid = np.zeros((len(beams.elevations), steps), bool)
    lasers = _lasers_of(local, beams.elevations, beams.heights)
    for slack in (-0.25, 0.25):
        grid[lasers, np.floor(place + slack).astype(int) % steps] = True
    return grid.ravel()


def _azimuths(points: np.ndarray) -> np.ndarray:
    """From copies of the columns. On a strided one, numpy's last bit depends on where in memory the result lies."""
    x, y = np.ascontiguousarray(points[:, :2].T)
    return np.arctan2(y, x)


def _in_own_frame(drive: Drive, sweep: Sweep, extrinsic: np.ndarray) -> np.ndarray:
    own = ~sweep.auxiliary
    in_body = transform(inverses_at_ticks(drive.egomotion, sweep.times[own]), sweep.points.compress(own, axis=0))
    return transform(invert(extrinsic), in_body)


def _rings_from_order(points: np.ndarray) -> np.ndarray | None:
    """Some files list one whole turn of each laser after another."""
    turns = np.unwrap(_azimuths(points)) / (2 * np.pi)
    if len(turns) < 2 or not 7 < abs(turns[-1] - turns[0]) < MAX_LASERS or np.median(np.abs(np.diff(turns))) > 0.01:
        return None
    return np.floor(np.maximum.accumulate(np.abs(turns - round(2 * turns[0]) / 2))).astype(int)


def _cones(points: np.ndarray, rings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each ring, the elevation and the height of z = height + distance tan(elevation)."""
    cones = []
    for ring in np.unique(rings):
        own = points[rings == ring]
        if len(own) >= MIN_RETURNS:
            nearness = 1 / np.maximum(np.hypot(*own[:, :2].T), 0.5)
            slopes = own[:, 2] * nearness
            kept = np.ones(len(own), bool)
            for _ in range(3):  # The least height, where the returns' distances do not tell it.
                x = nearness[kept] - nearness[kept].mean()
                y = slopes[kept]
                height = (x * y).mean() / ((x * x).mean() + 1e-6)
                slope = np.median(slopes - height * nearness)
                errors = np.abs(slopes - height * nearness - slope)
                kept = errors <= np.quantile(errors, 0.8)
            cones.append((np.arctan(slope), height))
    elevations, heights = np.array(sorted(cones) or [(0.0, 0.0)]).T
    return elevations, heights


def _peaks(elevations: np.ndarray) -> np.ndarray:
    counts = gaussian_filter1d(
        np.bincount(
            ((elevations + np.pi / 2) / ELEVATION_BIN_RAD).astype(int), minlength=int(np.pi / ELEVATION_BIN_RAD)
        ).astype(float),
        1.2,
    )
    peaks, found = find_peaks(counts, prominence=0.004 * counts.max(), distance=5)
    strongest = np.sort(peaks[np.argsort(-found["prominences"])[:MAX_LASERS]])
    strongest = strongest[found["prominences"][np.searchsorted(peaks, strongest)] > 0.4 * counts[strongest]]
    return (
        (strongest + 0.5) * ELEVATION_BIN_RAD - np.pi / 2
        if len(strongest) >= 4
        else np.linspace(np.quantile(elevations, 0.01), np.quantile(elevations, 0.99), 64)
    )


def _lasers_of(points: np.ndarray, elevations: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """(N,) the laser whose cone each point lies nearest to, in height."""
    x, y, z = np.ascontiguousarray(points.T, np.float32)
    return _nearest_cones(np.hypot(x, y), z, np.tan(elevations).astype(np.float32), heights.astype(np.float32))


@compiled(nogil=True)
def _nearest_cones(distances: np.ndarray, z: np.ndarray, slopes: np.ndarray, heights: np.ndarray) -> np.ndarray:
    lasers = np.zeros(len(z), np.int32)
    least = np.full(len(z), np.inf, np.float32)
    for laser in range(len(slopes)):
        for i in range(len(z)):
            off = abs(z[i] - heights[laser] - distances[i] * slopes[laser])
            lasers[i] = laser if off < least[i] else lasers[i]
            least[i] = min(off, least[i])
    return lasers
