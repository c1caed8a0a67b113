"""Sweeps and single rays, through the street and the traffic as it stands now."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.sensors import raycaster
from nerfdrive_plugin.scene.sensors.lidar import Beams, LidarModel, return_features
from nerfdrive_plugin.sim.traffic import NOTHING, Traffic


@dataclass(frozen=True, eq=False)
class SimulatedSweep:
    points: np.ndarray
    """(N, 3) in the body frame at the time that was asked for, so motion compensated."""
    intensity: np.ndarray
    """(N,) from 0 to 1."""
    objects: np.ndarray
    """(N,) int32 ids, or -1."""
    times: np.ndarray
    rays: np.ndarray
    """(N,) which of the beams' rays returned each."""
    rings: np.ndarray


class LidarSensor:
    def __init__(self, model: LidarModel, traffic: Traffic) -> None:
        self.model = model
        self.traffic = traffic

    def sweep(self, beams: Beams, pose: np.ndarray, time: float, motion: Trajectory | None) -> SimulatedSweep:
        """Without the car's `motion`, the whole turn happens at one moment."""
        origins, directions, bias = _rays_of(beams)
        steps = len(beams.delays)
        moments = np.full(steps, time)
        if motion is not None:
            moments = time + beams.delays
            origins, directions = _carried_along(origins, directions, invert(pose) @ motion.at(moments))
        times = np.tile(moments, len(beams.elevations))

        turn, shift = np.hsplit(pose[:3].astype(np.float32), [3])
        hits = self.hits((turn @ origins + shift).T, (turn @ directions).T, times)
        rays = self._returned(hits, bias, float(beams.furthest))
        points = origins.take(rays, axis=1) + hits.ranges[rays] * directions.take(rays, axis=1)
        points = np.column_stack(points)
        return SimulatedSweep(points, hits.intensity[rays], self._ids(hits, rays), times[rays], rays, rays // steps)

    def hits(self, origins: np.ndarray, directions: np.ndarray, times: np.ndarray) -> raycaster.Hits:
        return raycaster.cast(self.traffic.street_target()[0], self._actors(), origins, directions, times)

    def _actors(self) -> list[tuple[Track, raycaster.Target]]:
        moving = (track for track in self.traffic.tracks if track.id not in self.traffic.parked)
        return [(track, self.traffic.target(track.id)) for track in moving]

    def _returned(self, hits: raycaster.Hits, bias: np.ndarray, max_range: float) -> np.ndarray:
        """The rays that hit something, and that the model of ray drop lets return."""
        ranges = np.minimum(hits.ranges, np.float32(max_range))
        features = return_features(ranges, hits.intensity, hits.cosines, hits.ray_drop)
        logits = features @ self.model.weights.astype(np.float32) + bias
        return np.flatnonzero((logits > 0) & (hits.ranges < max_range))

    def _ids(self, hits: raycaster.Hits, rays: np.ndarray) -> np.ndarray:
        actors = hits.actors[rays]
        ids = np.array([*(self.traffic.number(track.id) for track, _ in self._actors()), NOTHING], np.int32)[actors]
        on_street = actors < 0
        ids[on_street] = self.traffic.street_target()[1][hits.surfels[rays[on_street]]]
        return ids


@lru_cache(maxsize=4)
def _rays_of(beams: Beams) -> tuple[np.ndarray, ...]:
    """Origins and directions (3, L S), axis by axis, and each ray's bias."""
    origins, directions = beams.rays()
    parts = origins.T, directions.T, beams.bias.ravel()[beams.sectors()]
    return tuple(np.ascontiguousarray(part, np.float32) for part in parts)


def _carried_along(origins: np.ndarray, directions: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rays (3, L S), each moved by the pose (S, 4, 4) of its step of the turn."""
    by_step = np.ascontiguousarray(moves[:, :3].transpose(1, 2, 0), np.float32)

    def turned(vectors: np.ndarray) -> np.ndarray:
        return np.einsum("ijs,jls->ils", by_step[:, :3], vectors.reshape(3, -1, len(moves)))

    return (turned(origins) + by_step[:, 3, None]).reshape(3, -1), turned(directions).reshape(3, -1)
