"""The assets that a scene's actors are drawn as: models, and recorded objects made whole, in that scene's light."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from nerfdrive_plugin.assets.asset import Asset, relit
from nerfdrive_plugin.assets.catalogue import load_model
from nerfdrive_plugin.assets.looks import SHIPPED
from nerfdrive_plugin.finish.completion.coverage import SUPPORT, measure_coverage
from nerfdrive_plugin.finish.completion.parts import light_of, recorded_asset
from nerfdrive_plugin.finish.completion.vehicles import whole
from nerfdrive_plugin.finish.completion.views import recorded_views
from nerfdrive_plugin.geometry.boxes import is_vehicle
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import Surfels
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.traffic.cast import Cast, Copy, Model

MAX_CAR_LENGTH_M = 6.0
MIN_CAR_SUPPORT_PX = 3000.0
"""A car that filled fewer pixels in all recorded views together is not worth copying."""
OTHER_SCENES = 4
"""So many scene files that objects are copied from stay in memory."""


class AssetLibrary:
    def __init__(
        self, scene: Scene, setting: Setting, surfels: Surfels, cast: Cast, open_other: Callable[[Path], "AssetLibrary"]
    ) -> None:
        self.cast = cast
        self._scene = scene
        self._setting = setting
        self._surfels = surfels
        self._whole: dict[str, Asset] = {}
        self._copied: dict[tuple[Copy, str], Asset] = {}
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
        """By a `Model`, by a `Copy`, or itself."""
        if isinstance(name, Model):
            return load_model(name.name, self.light, name.folder or Path(), look=name.look)
        if isinstance(name, Copy) and name.scene is not None:
            key = name, digest(name.scene)
            if key not in self._copied:
                self._copied[key] = self.copied_from(self._other(name.scene), replace(name, scene=None))
            return self._copied[key]
        if isinstance(name, Copy):
            if name.id not in self._whole:
                self._whole[name.id] = whole(self._as_recorded(name.id), self.light)
            return self._whole[name.id]
        assert isinstance(name, Asset)
        return name

    def copied_from(self, other: "AssetLibrary", name: Hashable) -> Asset:
        return relit(other.asset(name), self.light / other.light)

    def describe(self, asset: Hashable) -> tuple[str, np.ndarray]:
        if isinstance(asset, Model) and asset.name in SHIPPED:  # Traffic alone needs no triangles.
            return SHIPPED[asset.name].kind, np.array(SHIPPED[asset.name].size)
        found = self.asset(asset)
        return found.kind, found.size

    def recording(self, scene: Path) -> Cast:
        return self._other(scene).cast

    def best_car(self, scene: Path | None) -> str | None:
        return (self if scene is None else self._other(scene))._best_car

    @cached_property
    def _best_car(self) -> str | None:
        cars = [track.id for track in self.cast.tracks if is_vehicle(track.size) and track.size[0] < MAX_CAR_LENGTH_M]
        support = {name: float(self._as_recorded(name).coverage[:, SUPPORT].sum()) for name in cars}  # type: ignore[index]
        return max((name for name in cars if support[name] > MIN_CAR_SUPPORT_PX), key=support.__getitem__, default=None)

    def _other(self, path: Path) -> "AssetLibrary":
        return self._opened(path, digest(path))

    def _as_recorded(self, name: str) -> Asset:
        return recorded_asset(self.measured, self._surfels, self.cast.track(name), self._scene.actors.group_of(name))
