"""What a camera sees of a cast. The scene stays as it is: changed actors lie over it, and hide what they replace."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch

from nerfdrive_plugin.assets.asset import Asset, shadow, stacked
from nerfdrive_plugin.finish.completion import ghosts
from nerfdrive_plugin.finish.completion.parts import added, in_box, within
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.scene import Overlay, Scene
from nerfdrive_plugin.scene.shot import Edit, Outputs, Shot
from nerfdrive_plugin.sim.inserts.inserter import Inserter
from nerfdrive_plugin.sim.inserts.placed import Insert
from nerfdrive_plugin.sim.inserts.sunlight import Vehicles
from nerfdrive_plugin.sim.library import AssetLibrary, Borrowed
from nerfdrive_plugin.support.blas import one_blas_thread
from nerfdrive_plugin.traffic.cast import Cast, Copy, track_for

NOTHING = -1
"""The id of the street and the sky."""
ACTOR_DISTANCE_M = 10.0
"""From the path, as an added actor counts for how far off it is drawn."""
OVERLAYS = 8
"""So many are kept, for episodes that run side by side."""


class _Change(NamedTuple):
    id: str
    asset: Asset | None
    """None for one that is removed."""


@dataclass(frozen=True, eq=False)
class View:
    scene: Scene
    id_of_row: np.ndarray
    """For each of the scene's Gaussians, then for each of its overlay's, then for each figure, and last for none."""
    render: Callable[[Shot], Outputs]


@dataclass(frozen=True, eq=False)
class _Overlaid:
    """All of a view that does not depend on where its actors are."""

    scene: Scene
    id_of_row: np.ndarray
    figure_rows: dict[str, int]
    vehicles: Vehicles


class Scenery:
    def __init__(self, scene: Scene, library: AssetLibrary, inserter: Callable[[], Inserter]) -> None:
        self._scene = scene
        self._library = library
        self._inserter = inserter
        self._recorded = library.cast.recorded
        self._overlaid = lru_cache(OVERLAYS)(self._overlay)
        self._traces: dict[str, ghosts.Trace] = {}
        self._nearest_places: dict[str, np.ndarray] = {}

    def view_of(self, cast: Cast) -> View:
        changes, edits = self._changes_in(cast)
        overlaid = self._overlaid(changes)
        scene = replace(overlaid.scene, edits=edits)
        inserts = [
            Insert(
                cast.actors[name],
                asset,
                scene.actors.group_of(name),
                overlaid.figure_rows.get(name, NOTHING),
                self._recorded_at(cast.actors[name].asset),
            )
            for name, asset in changes
            if asset is not None
        ]
        if not inserts:
            return View(scene, overlaid.id_of_row, scene.render_lazily)
        return View(scene, overlaid.id_of_row, partial(self._render, scene, overlaid, inserts))

    def as_gaussians(self, cast: Cast) -> Scene:
        """In one table, for exports. Its actors have no light of the scene's, and a plain mat for a shadow."""
        changes, edits = self._changes_in(cast)
        return replace(self._overlay(changes, all_gaussians=True).scene, edits=edits).flattened()

    def _changes_in(self, cast: Cast) -> tuple[tuple[_Change, ...], dict[str, Edit]]:
        changes = []
        edits = {}
        for name, actor in cast.actors.items():
            if actor is self._recorded.get(name):
                continue
            if actor.role == "removed":
                edits[name] = Edit(removed=True)
                changes.append(_Change(name, None))
                continue
            edits[name] = Edit(track=actor.track)
            if actor.asset is not None:
                changes.append(_Change(name, self._library.asset(actor.asset)))
        return tuple(changes), edits

    def _recorded_at(self, asset: Hashable) -> np.ndarray | None:
        while isinstance(asset, Borrowed) and asset.library is self._library:
            asset = asset.name
        if not isinstance(asset, Copy) or asset.scene is not None:
            return None
        if asset.id not in self._nearest_places:
            path = self._recorded[asset.id].track.trajectory
            distances = np.linalg.norm(path.positions - self._scene.rig.recorded.at(path.times)[:, :3, 3], axis=1)
            self._nearest_places[asset.id] = path.positions[distances.argmin()]
        return self._nearest_places[asset.id]

    @one_blas_thread()
    def _render(self, scene: Scene, overlaid: _Overlaid, inserts: list[Insert], shot: Shot) -> Outputs:
        shown = scene.actors.shown(shot.time, scene.edits)
        present = [insert for insert in inserts if shown[insert.group]]
        return self._inserter().draw(
            shot, scene.draw(shot), overlaid.id_of_row, present, overlaid.vehicles.among(shown)
        )

    @cached_property
    def _own_ids(self) -> np.ndarray:
        """(N,) for the scene's Gaussians."""
        gaussians = self._scene.gaussians
        ids = _actor_ids(gaussians, self._scene.actors.tracks)
        street = gaussians.table[: int((gaussians.group == 0).sum()), MEAN:LOG_SCALE].cpu().numpy()
        ids[: len(street)] = parked_ids(street, self._parked)
        return ids

    @property
    def _parked(self) -> list[Track]:
        return [actor.track for actor in self._recorded.values() if actor.role == "parked"]

    def _overlay(self, changes: tuple[_Change, ...], all_gaussians: bool = False) -> _Overlaid:
        scene = self._scene
        changed = {change.id for change in changes}
        parked = [track for track in self._parked if not track.moves and track.id not in changed]
        if not changes:
            return _Overlaid(
                scene, np.append(self._own_ids, np.int32(NOTHING)), {}, Vehicles.of(parked, scene.actors.tracks)
            )
        newcomers = [
            replace(track_for(asset.kind, asset.size), id=name)
            for name, asset in changes
            if asset is not None and not scene.actors.group_of(name)
        ]
        actors = scene.actors.with_added(newcomers)
        hidden = torch.zeros(len(scene.gaussians), dtype=torch.bool, device=scene.device)
        parts = []
        figures = []
        for name, asset in changes:
            if name in self._recorded:
                trace = self._trace_of(name)
                hidden[trace.rows.to(scene.device)] = True
                parts += trace.patches
            if asset is not None and asset.figure is not None and not all_gaussians:
                figures.append(name)
            elif asset is not None:
                rows = stacked([asset.rows, shadow(asset.size)], asset.rows.shape[1]) if all_gaussians else asset.rows
                parts.append(added(scene, rows, actors.group_of(name), ACTOR_DISTANCE_M, coverage=asset.coverage))
        gaussians = scene.gaussians.like(parts)
        last = np.array([*map(Cast.number, figures), NOTHING], np.int32)
        ids = np.concatenate([self._own_ids, _actor_ids(gaussians, actors.tracks), last])
        figure_rows = {name: len(ids) - len(last) + i for i, name in enumerate(figures)}
        vacated = tuple(self._recorded[name].track for name, _ in changes if name in self._recorded)
        overlay = Overlay(gaussians, hidden, vacated) if parts or hidden.any() else None
        return _Overlaid(
            replace(scene, actors=actors, overlay=overlay), ids, figure_rows, Vehicles.of(parked, actors.tracks)
        )

    def _trace_of(self, name: str) -> ghosts.Trace:
        if name not in self._traces:
            track = self._recorded[name].track
            if group := self._scene.actors.group_of(name):
                self._traces[name] = ghosts.trace_of_moving(self._scene, group)
            else:
                others = [other for other in self._parked if other is not track]
                self._traces[name] = ghosts.trace_of_parked(self._library.measured, track, others)
        return self._traces[name]


def parked_ids(points: np.ndarray, parked: list[Track]) -> np.ndarray:
    """(N,) for points of the street."""
    ids = np.full(len(points), NOTHING, np.int32)
    for track in parked:
        ids[within(track, points)] = Cast.number(track.id)
    return ids


def _actor_ids(gaussians: Gaussians, tracks: list[Track]) -> np.ndarray:
    """(N,). An actor's shadow is not the actor."""
    means = gaussians.table[:, MEAN:LOG_SCALE].cpu().numpy()
    starts = np.searchsorted(gaussians.group.cpu().numpy(), np.arange(1, len(tracks) + 2))
    ids = np.full(len(means), NOTHING, np.int32)
    for track, start, end in zip(tracks, starts, starts[1:]):
        ids[start:end][in_box(means[start:end], track.size)] = Cast.number(track.id)
    return ids
