"""How far the evidence lies from where one account of the geometry puts it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.survey.agreement.evidence import Evidence, Pair

MIN_DEPTH_M = 1.5
"""No feature is nearer."""
CELL_RAD = np.radians(0.35)
"""Of the panorama in which a feature finds its LiDAR depth."""
LOST_PX = 300.0
"""The error of a match that the geometry cannot place at all."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """What the drive says, or what a hypothesis would make of it."""

    lenses: tuple[Lens, ...]
    extrinsics: tuple[np.ndarray, ...]
    egomotion: Trajectory
    clocks: dict[int, tuple[float, float]] = field(default_factory=dict)
    """By camera: the rate and the delay that turn its pictures' stated times into true ones."""
    to_body: Callable[[np.ndarray, float], np.ndarray] | None = None
    """What takes a sweep's points, given its time, into the body frame."""

    def drive_from_camera(self, camera: int, time: float) -> np.ndarray:
        rate, delay = self.clocks.get(camera, (1.0, 0.0))
        return _pose_at(self.egomotion, rate * time + delay) @ self.extrinsics[camera]


@dataclass(frozen=True, eq=False)
class Residuals:
    """(N,) pixels for each match of a pair."""

    motion: np.ndarray
    """From the nearest place that any depth would put it."""
    depth: np.ndarray
    """From where the LiDAR's depth puts it. NaN where there is none."""
    expected: np.ndarray
    """(N, 2) that place, or else the nearest."""

    @property
    def best_known(self) -> np.ndarray:
        return np.where(np.isnan(self.depth), self.motion, self.depth)


class Reprojector:
    """Measures geometries against one drive's evidence, and keeps the parts that they share."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        drive = evidence.drive
        extrinsics = tuple(camera.calibration.body_from_camera for camera in drive.cameras)
        self.given = Geometry(tuple(evidence.lenses), extrinsics, drive.egomotion)
        self._rays = lru_cache(512)(self._unproject)
        self._panorama = lru_cache(128)(self._draw_panorama)
        self._points = lru_cache(64)(self._place)

    def residuals(self, geometry: Geometry, pair: Pair) -> Residuals:
        own, lens = (geometry.lenses[camera] for camera in pair.cameras)
        here, there = (geometry.drive_from_camera(camera, time) for camera, time in zip(pair.cameras, pair.times))
        rays = self._rays(pair, 0, own) @ here[:3, :3].T
        far = rays @ there[:3, :3]
        baseline = (invert(there) @ here)[:3, 3]
        # The point at inverse depth s lies along far + s baseline. The best s makes that parallel to the match.
        seen = self._rays(pair, 1, lens)
        along = far - seen * (far * seen).sum(axis=1)[:, None]
        across = baseline - seen * (seen @ baseline)[:, None]
        inverse_depth = np.clip(-(along * across).sum(axis=1) / ((across**2).sum(axis=1) + 1e-12), 0, 1 / MIN_DEPTH_M)

        def miss(inverse_depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x, y, ahead = lens.to_plane(far + inverse_depth[:, None] * baseline)
            pixels = np.column_stack([lens.fx * x + lens.cx, lens.fy * y + lens.cy])
            return np.where(ahead, np.linalg.norm(pixels - pair.pixels[1], axis=1).clip(max=LOST_PX), LOST_PX), pixels

        motion, nearest = miss(inverse_depth)
        depth = np.full(len(rays), np.nan)
        if pair.frame not in self.evidence.scans:
            return Residuals(motion, depth, nearest)
        panorama = self._panorama(pair.frame, geometry.egomotion, geometry.to_body, tuple(here[:3, 3].round(2)))
        inverse_depth = panorama[_cells(rays)]
        known = inverse_depth > 0
        errors, pixels = miss(inverse_depth)
        return Residuals(motion, np.where(known, errors, np.nan), np.where(known[:, None], pixels, nearest))

    def sweep_misfit(self, geometry: Geometry) -> float | None:
        """The median metres from a sweep's returns off the road to the next sweep's."""
        misfits = []
        for frames in self.evidence.next_frames.items():
            a, b = (self._standing(frame, geometry) for frame in frames)
            if min(len(a), len(b)) > 100:
                misfits.append(
                    np.median(KDTree(b).query(a[:: 1 + len(a) // 1500], distance_upper_bound=5.0)[0].clip(max=5.0))
                )
        return float(np.median(misfits)) if misfits else None

    def _standing(self, frame: int, geometry: Geometry) -> np.ndarray:
        points = self._points(frame, geometry.egomotion, geometry.to_body)
        local = transform(invert(geometry.egomotion.at(self.evidence.drive.scans[frame].time)), points)
        if (near := np.linalg.norm(local, axis=1) < 40).sum() < 100:
            return points[:0]
        points = points[near & (local[:, 2] > np.quantile(local[near, 2], 0.2) + 0.7)]
        return points[one_per_cell(points, 0.1)]

    def _unproject(self, pair: Pair, side: int, lens: Lens) -> np.ndarray:
        return lens.unproject(pair.pixels[side])[0]

    def _place(self, frame: int, egomotion: Trajectory, to_body: Callable[..., np.ndarray] | None) -> np.ndarray:
        drive = self.evidence.drive
        scan = self.evidence.scans[frame]
        time = drive.scans[frame].time
        points = to_body(scan.points, time) if to_body else scan.points
        as_one = scan.offsets is None or (drive.lidar and drive.lidar.compensated)
        return transform(egomotion.at(time) if as_one else egomotion.at_ticks(time + scan.offsets), points)  # type: ignore[operator,arg-type]

    def _draw_panorama(self, frame: int, egomotion: Trajectory, to_body: None, eye: tuple[float, ...]) -> np.ndarray:
        """The inverse distance of the nearest return in each direction, and zero where there is none."""
        to_points = (self._points(frame, egomotion, to_body) - eye).astype(np.float32)
        panorama = np.zeros((int(np.pi / CELL_RAD) + 1) * (int(2 * np.pi / CELL_RAD) + 1), np.float32)
        np.maximum.at(
            panorama, _cells(to_points), 1 / np.sqrt(np.einsum("ij,ij->i", to_points, to_points) + np.float32(1e-6))
        )
        return panorama


def _cells(directions: np.ndarray) -> np.ndarray:
    x, y, z = np.ascontiguousarray(directions.T)
    rows = np.arctan2(np.sqrt(x * x + y * y), z) / CELL_RAD
    columns = (np.arctan2(y, x) + np.pi) / CELL_RAD
    return rows.astype(np.int32) * (int(2 * np.pi / CELL_RAD) + 1) + columns.astype(np.int32)


@lru_cache(1024)
def _pose_at(egomotion: Trajectory, time: float) -> np.ndarray:
    return egomotion.at(time)
