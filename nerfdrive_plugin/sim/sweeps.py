"""Sweeps and single rays, through the street and a cast."""

from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.mesh import Motion
from nerfdrive_plugin.assets.sampling import Samples, samples_of
from nerfdrive_plugin.finish.completion.parts import within
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.actors import Actors
from nerfdrive_plugin.scene.sensors import raycaster
from nerfdrive_plugin.scene.sensors.lidar import Beams, LidarModel, Surfels, return_features
from nerfdrive_plugin.scene.sensors.raycaster import Target
from nerfdrive_plugin.sim.library import AssetLibrary
from nerfdrive_plugin.sim.scenery import NOTHING, parked_ids
from nerfdrive_plugin.traffic.cast import Actor, Cast
from nerfdrive_plugin.traffic.conduct import motion_of

STREETS = 2
"""So many trees of the street are kept. Each lacks another set of parked objects."""
POSES = 16
"""So many trees of walking and pedalling actors are kept."""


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


class Targets:
    """What a LiDAR sees of the street and of each actor. They are made when they are first needed."""

    def __init__(self, surfels: Surfels, actors: Actors, library: AssetLibrary) -> None:
        self._surfels = surfels
        self._actors = actors
        self._library = library
        self._parked = [actor for actor in library.cast if actor.role == "parked"]
        self._streets = lru_cache(STREETS)(self._street_without)
        self._recorded: dict[str, Target] = {}
        self._of_assets: WeakKeyDictionary[Asset, Target] = WeakKeyDictionary()
        self._samples: WeakKeyDictionary[Asset, Samples] = WeakKeyDictionary()
        self._posed = lru_cache(POSES)(self._pose)

    def street(self, cast: Cast) -> tuple[Target, np.ndarray]:
        """With the id of each of its Gaussians."""
        return self._streets(tuple(actor for actor in self._parked if cast.actors[actor.track.id] is not actor))

    def actors(self, cast: Cast, time: float) -> list[tuple[Track, Target]]:
        """All that are not part of the street. Limbs keep the pose of that time throughout a sweep."""
        return [(actor.track, self._of(actor, time)) for actor in _apart_from_the_street(cast)]

    def _of(self, actor: Actor, time: float) -> Target:
        if actor.asset is not None:
            asset = self._library.asset(actor.asset)
            if asset.figure is not None and not actor.track.is_vehicle and actor.track.exists_at(time):
                return self._posed(asset, motion_of(actor, time))
            if asset not in self._of_assets:
                self._of_assets[asset] = Target(asset.surfels)
            return self._of_assets[asset]
        name = actor.track.id
        if name not in self._recorded:
            self._recorded[name] = Target(self._surfels[self._surfels.group == self._actors.group_of(name)])
        return self._recorded[name]

    def _pose(self, asset: Asset, motion: Motion) -> Target:
        assert asset.figure is not None
        if asset not in self._samples:
            self._samples[asset] = samples_of(asset.figure.posed(Motion()))
        return Target(self._samples[asset].discs(asset.figure.posed(motion)).surfels())

    def _street_without(self, gone: tuple[Actor, ...]) -> tuple[Target, np.ndarray]:
        street = self._surfels[self._surfels.group == 0]
        for actor in gone:
            street = street[~within(actor.track, street.means)]
        return Target(street), parked_ids(street.means, [actor.track for actor in self._parked if actor not in gone])


class LidarSensor:
    def __init__(self, model: LidarModel, targets: Targets, cast: Cast) -> None:
        self.model = model
        self._targets = targets
        self._cast = cast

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
        street, _ = self._targets.street(self._cast)
        middle = float(times.min() + times.max()) / 2 if len(times) else 0.0
        return raycaster.cast(street, self._targets.actors(self._cast, middle), origins, directions, times)

    def _returned(self, hits: raycaster.Hits, bias: np.ndarray, max_range: float) -> np.ndarray:
        """The rays that hit something, and that the model of ray drop lets return."""
        ranges = np.minimum(hits.ranges, np.float32(max_range))
        features = return_features(ranges, hits.intensity, hits.cosines, hits.ray_drop)
        logits = features @ self.model.weights.astype(np.float32) + bias
        return np.flatnonzero((logits > 0) & (hits.ranges < max_range))

    def _ids(self, hits: raycaster.Hits, rays: np.ndarray) -> np.ndarray:
        actors = hits.actors[rays]
        numbers = [Cast.number(actor.track.id) for actor in _apart_from_the_street(self._cast)]
        ids = np.array([*numbers, NOTHING], np.int32)[actors]
        on_street = actors < 0
        _, street_ids = self._targets.street(self._cast)
        ids[on_street] = street_ids[hits.surfels[rays[on_street]]]
        return ids


def _apart_from_the_street(cast: Cast) -> list[Actor]:
    return [actor for actor in cast if actor.role != "parked" or actor.asset is not None]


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
