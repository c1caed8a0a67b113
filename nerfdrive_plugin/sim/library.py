"""The assets that a scene's actors are drawn as: models, and recorded objects made whole, in that scene's light."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import compress
from pathlib import Path

import numpy as np

from nerfdrive_plugin.assets.asset import Asset, relit
from nerfdrive_plugin.assets.catalogue import load_model
from nerfdrive_plugin.assets.looks import SHIPPED
from nerfdrive_plugin.assets.mesh import GAMMA
from nerfdrive_plugin.finish.clones.likeness import SHARP_PX_M, Likeness, Record
from nerfdrive_plugin.finish.clones.sides import GLIMPSE, SIDES, Cameras, side_of, widened
from nerfdrive_plugin.finish.completion.coverage import measure_coverage
from nerfdrive_plugin.finish.completion.parts import light_of, recorded_asset
from nerfdrive_plugin.finish.completion.views import recorded_views
from nerfdrive_plugin.finish.light.street import StreetLight
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.categories import MAX_CAR_SIZE_M, is_vehicle_sized
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import Surfels
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.support.cache import cached_arrays, digest
from nerfdrive_plugin.traffic.cast import Actor, Cast, Copy, Model

OTHER_SCENES = 4
"""So many scene files stay in memory, besides those that an object was copied from."""
REVISION = 2
"""Of how a scene's cars are judged, for the cache."""
MIN_CAR_PX_M = 15.0
"""A car that the cameras never showed with so many pixels a metre is not worth copying."""
CARS_PER_SIDE = 4
"""For each side, so many cars that came nearest are judged by their Gaussians."""
MIN_CAR_MERIT = 0.1
"""With less on the sides that matter, not even its colour is known."""
RELIGHTING = (0.02, 2.0)
"""The least and the most by which the light on a photograph is multiplied for another scene. A camera lifts its
shadows, so a dark car would turn pale with more."""
MAX_NOTICED_M = 80.0
"""Further off, a recorded actor keeps its look from any side."""


@dataclass(frozen=True)
class Borrowed:
    """Names an asset of a scene that is open already."""

    library: "AssetLibrary"
    name: Hashable


class AssetLibrary:
    def __init__(
        self,
        scene: Scene,
        setting: Setting,
        surfels: Surfels,
        cast: Cast,
        find_street: Callable[[], StreetLight],
        open_other: Callable[[Path], "AssetLibrary"],
    ) -> None:
        self.cast = cast
        self._scene = scene
        self._setting = setting
        self._surfels = surfels
        self._find_street = find_street
        self._likenesses: dict[str, Likeness] = {}
        self._likenesses_of_files: dict[str, Likeness] = {}
        self._relit: dict[Asset, Asset] = {}
        self._cars_of_files: dict[str, dict[str, Record]] = {}
        self._opened = lru_cache(OTHER_SCENES)(lambda path, _stamp: open_other(path))

    @cached_property
    def measured(self) -> Scene:
        """The scene with its coverage, which a scene file of version 1 lacks."""
        if self._scene.gaussians.coverage is not None:
            return self._scene
        scene = self._scene.copy()
        measure_coverage(scene, recorded_views(scene, self._setting))
        return scene

    @cached_property
    def light(self) -> float:
        return light_of(self._scene)

    def asset(self, name: Hashable) -> Asset:
        """By a `Model`, a `Copy` or a `Borrowed`, or itself."""
        library, name = self._owner_of(name)
        if isinstance(name, Copy):
            likeness = library._likeness(name)
            asset = likeness.model if name.drawn_as == "model" else likeness.photograph
            return asset if library is self and name.scene is None else self._in_this_light(asset, likeness)
        if library is not self:
            asset = library.asset(name)
            if asset not in self._relit:
                self._relit[asset] = relit(asset, self.light / library.light)
            return self._relit[asset]
        if isinstance(name, Model):
            return load_model(name.name, self.light, name.folder or Path(), look=name.look, fit=name.fit)
        assert isinstance(name, Asset)
        return name

    def describe(self, asset: Hashable) -> tuple[str, np.ndarray]:
        if isinstance(asset, Model) and asset.name in SHIPPED:  # Traffic alone needs no triangles.
            return SHIPPED[asset.name].kind, np.array(SHIPPED[asset.name].size)
        if isinstance(asset, Borrowed):
            return asset.library.describe(asset.name)
        if isinstance(asset, Copy):
            track = self._likeness(asset).track
            return track.kind, track.size
        found = self.asset(asset)
        return found.kind, found.size

    def notes(self, model: Model) -> tuple[str, ...]:
        return () if model.name in SHIPPED else self.asset(model).notes

    def recording(self, scene: Path) -> Cast:
        return self._other(scene).cast

    def sides_seen(self, track: Track, ego: Trajectory, times: np.ndarray) -> np.ndarray:
        return self._cameras.sharpness(track, ego.at(times), times)

    def best_cars(self, scenes: Sequence[Path | None], sides: np.ndarray | None) -> list[Copy]:
        needed = SHARP_PX_M * np.eye(SIDES)[SIDES // 2] if sides is None else sides
        records = {Copy(name, scene): record for scene in scenes for name, record in self._cars_of(scene).items()}
        good = [copy for copy, record in records.items() if record.serves(needed)]
        fair = [copy for copy, record in records.items() if record.merit(needed) > MIN_CAR_MERIT]
        return sorted(good or fair, key=lambda copy: -records[copy].merit(needed))

    def settle_looks(self, cast: Cast, ego: Trajectory, times: np.ndarray) -> None:
        for name, actor in cast.actors.items():
            if isinstance(actor.asset, Copy) and actor.asset.drawn_as is None and actor.role != "removed":
                likeness = self._likeness(actor.asset)
                sides = self.sides_seen(actor.track, ego, times)
                will_do = not likeness.has_a_model or (likeness.record.serves(sides) and self._suits(likeness))
                copy = replace(actor.asset, drawn_as="photograph" if will_do else "model")
                cast.actors[name] = replace(actor, asset=copy)

    def seen_from(self, cast: Cast, eye: np.ndarray, time: float) -> Cast:
        """The cast, with a model for each recorded object that lacks the side which faces the `eye` (3,).

        That depends on nothing but the moment, so all sensors agree, and so does a replay. What stands as it was
        recorded is left alone.
        """
        changed = cast.copy()
        for name, actor in cast.actors.items():
            is_changed = actor is not self.cast.recorded.get(name) and actor.role != "removed"
            if is_changed and actor.track.exists_at(time) and not isinstance(actor.asset, Model | Asset):
                changed.actors[name] = self._seen_from(actor, eye, time)
        return changed

    def _seen_from(self, actor: Actor, eye: np.ndarray, time: float) -> Actor:
        library, copy = self._owner_of(actor.asset or Copy(actor.track.id))
        if not isinstance(copy, Copy) or copy.drawn_as == "model":
            return actor
        likeness = library._likeness(copy)
        if not likeness.has_a_model:
            return actor
        local = transform(invert(actor.track.trajectory.at(time)), eye[None])[0]
        side = int(side_of(local))
        if actor.asset is None:
            will_do = np.linalg.norm(local) > MAX_NOTICED_M or likeness.was_recorded_from(side)
        elif copy.drawn_as == "photograph" or actor.track.id in self.cast.recorded:
            will_do = likeness.is_bearable_from(side)
        else:  # It has no look to keep. Whatever the distance, so that it does not change as the car comes nearer.
            will_do = likeness.record.serves(SHARP_PX_M * np.eye(SIDES)[side]) and self._suits(likeness)
        model = replace(copy, drawn_as="model")
        return actor if will_do else replace(actor, asset=model if library is self else Borrowed(library, model))

    def _suits(self, likeness: Likeness) -> bool:
        """A photograph's lamps cannot be switched on for another scene's night, or off for its day."""
        is_own = self._likenesses.get(likeness.track.id) is likeness
        return is_own or likeness.is_of_the_night == self._find_street().is_night

    def _owner_of(self, name: Hashable) -> tuple["AssetLibrary", Hashable]:
        """And what it is called there."""
        return name.library._owner_of(name.name) if isinstance(name, Borrowed) else (self, name)

    def _in_this_light(self, asset: Asset, likeness: Likeness) -> Asset:
        """From the light in which it was recorded to this street's usual light. Triangles are lit as they are drawn."""
        if asset not in self._relit:
            if asset.figure is None:
                ratio = self._find_street().brightness_at(None) / likeness.brightness
                self._relit[asset] = relit(asset, ratio.clip(*RELIGHTING) ** (1 / GAMMA))
            else:
                self._relit[asset] = relit(asset, self.light / likeness.light)
        return self._relit[asset]

    def _likeness(self, copy: Copy) -> Likeness:
        if copy.scene is not None:
            key = digest(copy.id, copy.scene)
            if key not in self._likenesses_of_files:
                self._likenesses_of_files[key] = self._other(copy.scene)._likeness(Copy(copy.id))
            return self._likenesses_of_files[key]
        if copy.id not in self._likenesses:
            track = self.cast.track(copy.id)
            measure = partial(self._cameras.sharpness, track, self._recorded_poses, self._scene.rig.knots)
            recorded = partial(self._as_recorded, track)
            self._likenesses[copy.id] = Likeness(
                track, measure(), measure(GLIMPSE), recorded, self._find_street, self.light
            )
        return self._likenesses[copy.id]

    @cached_property
    def _cameras(self) -> Cameras:
        lenses = [lens.downscaled(self._setting.downscale_factor) for lens in self._scene.lenses]
        return Cameras(lenses, self._scene.rig.extrinsics())

    @cached_property
    def _recorded_poses(self) -> np.ndarray:
        return self._scene.rig.recorded.at(self._scene.rig.knots)

    @cached_property
    def _cars(self) -> dict[str, Record]:
        """By size too, since a dataset may call a lorry a car."""
        tracks = [track for track in self.cast.tracks if track.category == "car"]
        names = [track.id for track in tracks if is_vehicle_sized(track.size) and (track.size <= MAX_CAR_SIZE_M).all()]
        cars = {name: self._likeness(Copy(name)) for name in names}
        sharpness = np.reshape([widened(car.sharpness, 1) for car in cars.values()], (-1, SIDES))
        is_among_the_best = (-sharpness).argsort(axis=0, kind="stable").argsort(axis=0) < CARS_PER_SIDE
        is_judged = (is_among_the_best & (sharpness >= MIN_CAR_PX_M)).any(axis=1)
        return {name: cars[name].record for name in compress(cars, is_judged)}

    def _cars_of(self, scene: Path | None) -> dict[str, Record]:
        """From the cache, so that only the scene that is chosen of a folder has to be opened again."""
        if scene is None:
            return self._cars

        def judge() -> dict[str, np.ndarray]:
            cars = self._other(scene)._cars
            sides = [[record.sharpness, record.covered] for record in cars.values()]
            return {"ids": np.array(list(cars), str), "sides": np.array(sides)}

        key = digest("cars", REVISION, scene)
        if key not in self._cars_of_files:
            arrays = cached_arrays("index", key, judge)
            self._cars_of_files[key] = {
                str(name): Record(*sides) for name, sides in zip(arrays["ids"], arrays["sides"])
            }
        return self._cars_of_files[key]

    def _other(self, path: Path) -> "AssetLibrary":
        return self._opened(path, digest(path))

    def _as_recorded(self, track: Track) -> Asset:
        return recorded_asset(self.measured, self._surfels, track, self._scene.actors.group_of(track.id))
