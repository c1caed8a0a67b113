"""What a camera sees of a cast. The scene stays as it is: changed actors lie over it, and hide what they replace."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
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
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.library import AssetLibrary
from nerfdrive_plugin.traffic.cast import Cast, track_for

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
    """For each of the scene's Gaussians, then for each of its overlay's, and last for none."""


class Scenery:
    def __init__(self, scene: Scene, library: AssetLibrary) -> None:
        self._scene = scene
        self._library = library
        self._recorded = library.cast.recorded
        self._overlaid = lru_cache(OVERLAYS)(self._overlay)
        self._traces: dict[str, ghosts.Trace] = {}

    def view_of(self, cast: Cast) -> View:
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
        view = self._overlaid(tuple(changes))
        return replace(view, scene=replace(view.scene, edits=edits))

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

    def _overlay(self, changes: tuple[_Change, ...]) -> View:
        scene = self._scene
        if not changes:
            return View(scene, np.append(self._own_ids, np.int32(NOTHING)))
        newcomers = [
            replace(track_for(asset.kind, asset.size), id=name)
            for name, asset in changes
            if asset is not None and not scene.actors.group_of(name)
        ]
        actors = scene.actors.with_added(newcomers)
        hidden = torch.zeros(len(scene.gaussians), dtype=torch.bool, device=scene.device)
        parts = []
        for name, asset in changes:
            if name in self._recorded:
                trace = self._trace_of(name)
                hidden[trace.rows.to(scene.device)] = True
                parts += trace.patches
            if asset is not None:
                rows = stacked([asset.rows, shadow(asset.size)], asset.rows.shape[1])
                parts.append(added(scene, rows, actors.group_of(name), ACTOR_DISTANCE_M, coverage=asset.coverage))
        gaussians = scene.gaussians.like(parts)
        ids = np.concatenate([self._own_ids, _actor_ids(gaussians, actors.tracks), [np.int32(NOTHING)]])
        return View(replace(scene, actors=actors, overlay=Overlay(gaussians, hidden)), ids)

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
