"""Where a spinning LiDAR sits, and whether its sweeps are motion compensated.

Seen from the right place at the right time, each laser's returns lie on one cone, so their elevations pile up.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from nerfdrive_plugin.drive.recording import Drive, Scan
from nerfdrive_plugin.drive.sweeps import lidar_position
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_degrees, transform
from nerfdrive_plugin.geometry.trajectory import inverses_at_ticks
from nerfdrive_plugin.survey.sampling import some_scans

MAX_POINTS = 20_000
"""So many returns are enough to show the cones."""
DEGREES_PER_UNIT = 5
"""In the search, a tilt of so many degrees is as long a step as a shift of a metre."""
MIN_SHARPENING = 1.2
"""How much sharper the cones must be to overturn what is assumed."""


def measure_lidar(drive: Drive, frames: Sequence[int], notes: list[str]) -> dict[str, np.ndarray]:
    lidar = drive.lidar
    if lidar is None or (lidar.body_from_lidar is not None and lidar.compensated is not None):
        return {}
    if not (scans := some_scans(drive, frames, 3)):
        return {}
    fits = {}
    for compensated in (False, True) if lidar.compensated is None else (lidar.compensated,):
        points = np.concatenate([_as_measured(drive, time, scan, compensated) for time, scan in scans])
        points = points[np.abs(np.linalg.norm(points - lidar_position(drive), axis=1) - 22) < 18]
        if len(points := points[:: 1 + len(points) // MAX_POINTS]) < 500:
            return {}
        pose = _fitted(points, lidar_position(drive)) if lidar.body_from_lidar is None else lidar.body_from_lidar
        fits[compensated] = _sharpness(points, pose, 0.05), pose
    compensated = fits[True][0] > MIN_SHARPENING * fits[False][0] if lidar.compensated is None else lidar.compensated
    if compensated and lidar.compensated is None:
        notes.append("The LiDAR's sweeps are motion compensated already, by the shape of their rings. Took them so.")
    return {"body_from_lidar": fits[compensated][1], "compensated": np.array(compensated)}


def _as_measured(drive: Drive, time: float, scan: Scan, compensated: bool) -> np.ndarray:
    """The spinning LiDAR's points, each in the body frame at its own time."""
    own = np.arange(len(scan.points)) if scan.auxiliary is None else np.flatnonzero(~scan.auxiliary)
    own = np.random.default_rng(0).permutation(own)[:MAX_POINTS]
    if not compensated or scan.offsets is None:
        return scan.points[own]
    return transform(
        inverses_at_ticks(drive.egomotion, time + scan.offsets[own]) @ drive.egomotion.at(time), scan.points[own]
    )


def _sharpness(points: np.ndarray, body_from_lidar: np.ndarray, degrees: float) -> float:
    """How much more often two returns share a bin of elevation than they share the wider band around it."""
    x, y, z = np.ascontiguousarray(transform(invert(body_from_lidar), points).T)
    place = (np.degrees(np.arctan2(z, np.hypot(x, y))) + 90) / degrees
    low = place.astype(int)
    bins = int(180 / degrees) + 2
    counts = np.bincount(low, low + 1 - place, bins) + np.bincount(low + 1, place - low, bins)
    band = np.ones(1 + 2 * round(1.5 / degrees))
    return float((counts**2 / (np.convolve(counts, band / len(band), "same") + 1)).sum() / len(points))


def _fitted(points: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """body_from_lidar, from the sharpest of many guesses. Which way it faces cannot be told, and does not matter."""

    def pose(v: np.ndarray) -> np.ndarray:
        pitch, roll = DEGREES_PER_UNIT * v[3:]
        return pose_from(rotation_from_degrees(0.0, pitch, roll), guess + v[:3])

    few = points[::5]
    axes = [np.arange(-0.9, 1.0, 0.3), np.zeros(1), np.arange(-0.45, 0.7, 0.15), np.arange(-0.4, 0.5, 0.1), np.zeros(1)]
    starts = sorted(np.stack(np.meshgrid(*axes), -1).reshape(-1, 5), key=lambda v: -_sharpness(few, pose(v), 0.25))

    def refined(v: np.ndarray, sample: np.ndarray, degrees: float) -> np.ndarray:
        options = {"initial_simplex": v + 0.6 * degrees * np.eye(6, 5), "maxfev": 150}
        return minimize(lambda v: -_sharpness(sample, pose(v), degrees), v, method="Nelder-Mead", options=options).x

    best = max(
        (refined(refined(v, few, 0.25), few, 0.1) for v in starts[:4]), key=lambda v: _sharpness(few, pose(v), 0.1)
    )
    return pose(refined(best, points, 0.04))
