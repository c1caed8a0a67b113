"""Sweeps and single rays, through the street and the traffic as it stands now."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, transform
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

        drive_from_body = pose.astype(np.float32)
        hits = self.hits(transform(drive_from_body, origins), directions @ drive_from_body[:3, :3].T, times)
        rays = self._returned(hits, bias, float(beams.furthest))
        points = origins.take(rays, axis=0) + hits.ranges[rays, None] * directions.take(rays, axis=0)
        return SimulatedSweep(points, hits.intensity[rays], self._ids(hits, rays), times[rays], rays, rays // steps)

    def hits(self, origins: np.ndarray, directions: np.ndarray, times: np.ndarray) -> raycaster.Hits:
        return raycaster.cast(self.traffic.street_target()[0], self._actors(), origins, directions, times)

    def _actors(self) -> list[tuple[Track, raycaster.Target]]:
        moving = (track for track in self.traffic.tracks if track.id not in self.traffic.parked)
        return [(track, self.traffic.target(track.id)) for track in moving]

    def _returned(self, hits: raycaster.Hits, bias: np.ndarray, max_range: float) -> np.ndarray:
        """The rays that hit something, and that the model of ray drop lets return."""
        rays = np.flatnonzero(hits.ranges < max_range)
        features = return_features(hits.ranges[rays], hits.intensity[rays], hits.cosines[rays], hits.ray_drop[rays])
        logits = features @ self.model.weights.astype(np.float32) + bias[rays]
        return rays[logits > 0]

    def _ids(self, hits: raycaster.Hits, rays: np.ndarray) -> np.ndarray:
        actors = hits.actors[rays]
        ids = np.array([*(self.traffic.number(track.id) for track, _ in self._actors()), NOTHING], np.int32)[actors]
        on_street = actors < 0
        ids[on_street] = self.traffic.street_target()[1][hits.surfels[rays[on_street]]]
        return ids


@lru_cache(maxsize=4)
def _rays_of(beams: Beams) -> tuple[np.ndarray, ...]:
    """Origins, directions, and each ray's bias."""
    return tuple(part.astype(np.float32) for part in (*beams.rays(), beams.bias.ravel()[beams.sectors()]))


def _carried_along(origins: np.ndarray, directions: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rays (L S, 3), each moved by the pose (S, 4, 4) of its step of the turn."""
    moves = moves.astype(np.float32)
    turns = moves[:, :3, :3].transpose(0, 2, 1)

    def turned(vectors: np.ndarray) -> np.ndarray:
        by_step = vectors.reshape(-1, len(moves), 3).transpose(1, 0, 2)
        return (by_step @ turns).transpose(1, 0, 2)

    return (turned(origins) + moves[:, :3, 3]).reshape(-1, 3), turned(directions).reshape(-1, 3)
