"""The scene's objects: where they are, which pixel or return is whose, and changes to them."""

import zlib
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import torch

from nerfdrive_plugin.assets.asset import Asset, relit, shadow, stacked
from nerfdrive_plugin.assets.catalogue import load_model
from nerfdrive_plugin.finish.completion import ghosts
from nerfdrive_plugin.finish.completion.coverage import SUPPORT, measure_coverage
from nerfdrive_plugin.finish.completion.parts import added, in_box, light_of, recorded_asset, within
from nerfdrive_plugin.finish.completion.vehicles import whole
from nerfdrive_plugin.finish.completion.views import recorded_views
from nerfdrive_plugin.geometry.boxes import Box, Track, is_vehicle
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.actors import Actors
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import Surfels
from nerfdrive_plugin.scene.sensors.raycaster import Target
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

NOTHING = -1
"""The id of the street and the sky."""
FIRST_HASHED_ID = 2**30
"""Ids that are not numbers get one from here up, by their checksum. So it is the same in every call and run."""
MAX_CAR_LENGTH_M = 6.0
MIN_CAR_SUPPORT_PX = 3000.0
"""A car that filled fewer pixels in all recorded views together is not worth copying."""
ACTOR_DISTANCE_M = 10.0
"""From the path, as an added actor counts for how far off it is drawn."""


class Traffic:
    """Edits change the tracks at once. The Gaussians follow in `settle`, when a sensor needs them."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.edits: dict[str, Edit] = world.gaussian_scene.edits if world.gaussian_scene else {}
        self.parked = {track.id: track for track in world.setting.parked}
        self._recorded = world.actors
        self._unedited = world.gaussian_scene and _unchanging_copy(world.gaussian_scene)
        self._whole: dict[str, Asset] = {}
        """Recorded objects that have been made whole."""
        self._bodies: dict[str, Asset | None] = {}
        """The actors that are not drawn as they were trained. None is a recorded object's own, made whole."""
        self._settled: dict[str, Asset | None] = {}
        self._recorded_targets: dict[str, Target] = {}
        self._body_targets: WeakKeyDictionary[Asset, Target] = WeakKeyDictionary()
        self._street_target = lru_cache(maxsize=2)(self._street_without_the_moved)

    @property
    def ids(self) -> list[str]:
        return [track.id for track in self.world.actors] + list(self.parked)

    @staticmethod
    def number(name: str) -> int:
        """The id in arrays: the id itself, if it is a whole number."""
        if name.isascii() and name.isdecimal() and int(name) < 2**31 and str(int(name)) == name:
            return int(name)
        return FIRST_HASHED_ID + zlib.crc32(name.encode(errors="replace")) % FIRST_HASHED_ID

    def find(self, wanted: int | str) -> str:
        for name in self.ids:
            if str(wanted) in (name, str(self.number(name))):
                return name
        remedy = f"Its objects are {some_of(self.ids, 30)}." if self.ids else "It has none."
        raise NerfdriveError(f"Object {wanted}", "the scene has no such object", remedy)

    def track(self, name: str) -> Track:
        """As it was recorded, with its learnt correction."""
        drawn = self.world.scene.actors.as_drawn({}) if name not in self.parked else [self.parked[name]]
        return next(track for track in drawn if track.id == name)

    @cached_property
    def tracks(self) -> list[Track]:
        """Every object as it is drawn now."""
        scene = self.world.gaussian_scene
        return (scene.actors.as_drawn(self.edits) if scene else []) + list(self.parked.values())

    def boxes(self, car: Trajectory, time: float) -> list[Box]:
        return [track.box_at(time, car) for track in self.tracks if track.exists_at(time)]

    # Changes

    def edit(self, name: str, edit: Edit, as_trained: bool = False) -> None:
        """A parked object becomes an actor. It is made whole, unless it only drives its own path `as_trained`."""
        if name in self.parked:
            self.world.scene.actors.add(self.parked.pop(name))
        if not as_trained:
            self._bodies.setdefault(name, None)
        self.edits[name] = edit
        self._forget("tracks")

    def add(self, asset: Asset, track: Track | None = None, name: str | None = None) -> Track:
        """A new actor. Without a `track`, it stands at the origin."""
        numbers = (number for number in map(self.number, self.ids) if number < FIRST_HASHED_ID)
        name = name or str(1 + max(numbers, default=0))
        if name in self.ids:
            raise NerfdriveError(f"Object {name}", "the scene has one of that id already", "Choose another id.")
        standing = Track(name, asset.kind, asset.size, Trajectory(np.zeros(1), np.eye(4)[None]), 0.0, 0.0)
        track = replace(track or standing, id=name)
        self.world.scene.actors.add(track)
        self._bodies[name] = asset
        self._forget("tracks")
        return track

    def reset(self) -> None:
        self.edits.clear()
        self._bodies.clear()
        self.parked = {track.id: track for track in self.world.setting.parked}
        self.world.scene.actors.keep_first(len(self._recorded))
        self._forget("tracks")

    # What actors look like

    @cached_property
    def light(self) -> float:
        return light_of(self.recorded_scene)

    def model(self, name: str, folder: Path = Path()) -> Asset:
        return load_model(name, self.light, folder)

    def asset(self, name: str) -> Asset:
        """Of an object of this scene, whole."""
        if asset := self._bodies.get(name):
            return asset
        if name not in self._whole:
            self._whole[name] = whole(self._recorded_asset(name), self.light)
        return self._whole[name]

    def copy_from(self, source: "Traffic", name: str) -> Asset:
        """An object of this scene or another, in the light of this one."""
        return relit(source.asset(name), self.light / source.light)

    @cached_property
    def best_car(self) -> str | None:
        """The car that the cameras saw most of, if they saw any well."""
        recorded = (*self._recorded, *self.world.setting.parked)
        cars = [track.id for track in recorded if is_vehicle(track.size) and track.size[0] < MAX_CAR_LENGTH_M]
        support = {name: float(self._recorded_asset(name).coverage[:, SUPPORT].sum()) for name in cars}  # type: ignore[index]
        return max((name for name in cars if support[name] > MIN_CAR_SUPPORT_PX), key=support.__getitem__, default=None)

    def settle(self) -> None:
        """Brings the Gaussians in line with the edits."""
        bodies = {name: None if self.edits.get(name, Edit()).removed else self.asset(name) for name in self._bodies}
        if list(bodies.items()) == list(self._settled.items()):
            return
        scene = self.world.scene
        scene.gaussians.restore(self.recorded_scene.gaussians.columns())
        groups = {track.id: group for group, track in enumerate(self.world.actors, start=1)}
        for track in self._recorded:
            if track.id in bodies:
                scene.gaussians.keep(scene.gaussians.group != groups[track.id])
                ghosts.clear_the_way(scene, track)
        for track in self.world.setting.parked:
            if track.id in bodies:
                ghosts.clear_the_place(scene, track, list(self.parked.values()))
        parts = []
        for name, asset in bodies.items():
            if asset is not None:
                rows = stacked([asset.rows, shadow(asset.size)], asset.rows.shape[1])
                parts.append(added(scene, rows, groups[name], ACTOR_DISTANCE_M, coverage=asset.coverage))
        scene.gaussians.extend(*parts)
        self._settled = bodies
        self._forget("id_of_row")

    @cached_property
    def recorded_scene(self) -> Scene:
        """Without edits, and with its coverage, which a scene file of version 1 lacks."""
        scene = self._unedited or self.world.scene
        if scene.gaussians.coverage is None:
            measure_coverage(scene, recorded_views(scene, self.world.setting))
        return scene

    def _recorded_asset(self, name: str) -> Asset:
        surfels = self.world.lidar.surfels if self.world.lidar else Surfels.none()
        recorded = [*enumerate(self._recorded, start=1), *((0, track) for track in self.world.setting.parked)]
        group, track = next((group, track) for group, track in recorded if track.id == name)
        return recorded_asset(self.recorded_scene, surfels, track, group)

    # Whose pixel, and whose return

    @cached_property
    def id_of_row(self) -> np.ndarray:
        """(N + 1,) for each Gaussian, and last for none. An actor's shadow is not the actor."""
        gaussians = self.world.scene.gaussians
        means = gaussians.table[:, MEAN:LOG_SCALE].cpu().numpy()
        starts = np.searchsorted(gaussians.group.cpu().numpy(), np.arange(1, len(self.world.actors) + 2))
        ids = np.full(len(means) + 1, NOTHING, np.int32)
        ids[: starts[0]] = self._parked_ids(means[: starts[0]])
        for track, start, end in zip(self.world.actors, starts, starts[1:]):
            ids[start:end][in_box(means[start:end], track.size)] = self.number(track.id)
        return ids

    def street_target(self) -> tuple[Target, np.ndarray]:
        """What a LiDAR sees of the street, and the id of each of its Gaussians."""
        return self._street_target(tuple(self.parked))

    def target(self, name: str) -> Target:
        """What a LiDAR sees of an actor, in its own frame."""
        if name in self._bodies:
            asset = self.asset(name)
            if asset not in self._body_targets:
                self._body_targets[asset] = Target(asset.surfels)
            return self._body_targets[asset]
        if name not in self._recorded_targets:
            group = [track.id for track in self._recorded].index(name) + 1
            self._recorded_targets[name] = Target(self._surfels(group))
        return self._recorded_targets[name]

    def _street_without_the_moved(self, _parked: tuple[str, ...]) -> tuple[Target, np.ndarray]:
        street = self._surfels(0)
        for track in self.world.setting.parked:
            if track.id not in self.parked:
                street = street[~within(track, street.means)]
        return Target(street), self._parked_ids(street.means)

    def _surfels(self, group: int) -> Surfels:
        surfels = self.world.lidar.surfels if self.world.lidar else Surfels.none()
        return surfels[surfels.group == group]

    def _parked_ids(self, points: np.ndarray) -> np.ndarray:
        ids = np.full(len(points), NOTHING, np.int32)
        for track in self.parked.values():
            ids[within(track, points)] = self.number(track.id)
        return ids

    def _forget(self, name: str) -> None:
        self.__dict__.pop(name, None)


def _unchanging_copy(scene: Scene) -> Scene:
    """It shares every tensor. Edits replace tensors, and never write into one."""
    gaussians = Gaussians(0, scene.gaussians.view_distance, scene.gaussians.focal)
    gaussians.restore(scene.gaussians.columns())
    actors = Actors(scene.actors.tracks, float(scene.rig.times[-1]))
    actors.twists = torch.nn.Parameter(scene.actors.twists.data, requires_grad=False)
    return replace(scene, gaussians=gaussians, actors=actors, edits={})
