"""The scene's objects: where they are, which pixel or return is whose, and changes to them."""

import math
import zlib
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import Box, Track
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC, LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.freeze import moved
from nerfdrive_plugin.scene.sensors.lidar import Surfels
from nerfdrive_plugin.scene.sensors.raycaster import Target
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

NOTHING = -1
"""The id of the street and the sky."""
FIRST_HASHED_ID = 2**30
"""Ids that are not numbers get one from here up, by their checksum. So it is the same in every call and run."""
MARGIN = 0.2
CLEARANCE = 0.1
"""Metres around a box that are still its object's, and at its bottom that are the road's."""
SHADOW_PITCH = 0.4
SHADOW_OPACITY = 0.3
SHADOW_LIFT = 0.04


class Traffic:
    def __init__(self, world: World) -> None:
        self.world = world
        self.parked = {track.id: track for track in world.setting.parked}
        self.edits: dict[str, Edit] = world.gaussian_scene.edits if world.gaussian_scene else {}
        self._targets: dict[str, Target] = {}
        self._shaded: set[str] = set()
        self._taken: dict[str, tuple[Traffic, str]] = {}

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

    def best_car(self) -> str:
        """Of the objects of a car's size, the one with the most Gaussians. One that moves has cleaner edges."""
        cars = [track for track in self.tracks if 3.0 < track.size[0] < 6.0 and track.id not in self._taken]
        if not cars:
            raise NerfdriveError(self.world.source, "the scene has no car", "Take one from another scene file.")
        return max(cars, key=lambda car: (self.id_of_row == self.number(car.id)).sum() * (1 + 2 * car.moves)).id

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

    def edit(self, name: str, edit: Edit) -> None:
        """A parked object becomes an actor. One that leaves its own track gets a shadow."""
        scene = self.world.scene
        if name in self.parked:
            track = self.parked.pop(name)
            columns, own = self._street_rows(track)
            scene.gaussians.replace(**{key: values[~own] for key, values in scene.gaussians.columns().items()})
            self._add_group(track, columns)
            self._taken[name] = self, name
            for stale in ("street_target", "id_of_street_surfel"):
                self.__dict__.pop(stale, None)
        if edit.track is not None and name not in self._shaded:
            self._shaded.add(name)
            self._append(self._shadow(edit.track.size), [track.id for track in self.world.actors].index(name) + 1)
        self.edits[name] = edit
        self.__dict__.pop("tracks", None)

    def clone(self, source: "Traffic", name: str, new_name: str | None = None) -> Track:
        """A copy of an object of `source`, which may be this traffic itself, on the same track."""
        new_name = new_name or str(1 + max((n for n in map(self.number, self.ids) if n < FIRST_HASHED_ID), default=0))
        if new_name in self.ids:
            raise NerfdriveError(f"Object {new_name}", "the scene has one of that id already", "Choose another id.")
        gaussians = source.world.scene.gaussians
        track = replace(source.track(name), id=new_name)
        if name in source.parked:
            columns = source._street_rows(source.parked[name])[0]
        else:
            own = gaussians.group == [track.id for track in source.world.actors].index(name) + 1
            columns = {key: values[own] for key, values in gaussians.columns().items()}
        self._add_group(track, columns)
        self._taken[new_name] = source._taken.get(name, (source, name))
        self._shaded |= {new_name} if name in source._shaded else set()
        return track

    def surfels(self, name: str | None) -> Surfels | None:
        """What a LiDAR sees of an actor in its own frame, or of the street."""
        source, original = self._taken.get(name or "", (self, name or ""))
        if (lidar := source.world.lidar) is None:
            return None
        parked = {track.id: track for track in source.world.setting.parked}
        if name is not None and original not in parked:
            return lidar.surfels[lidar.surfels.group == [track.id for track in source.world.actors].index(original) + 1]
        street = lidar.surfels[lidar.surfels.group == 0]
        if name is not None:
            return street[within(parked[original], street.means)].moved(invert(_resting(parked[original])), 0)
        gone = [within(track, street.means) for track in parked.values() if track.id not in self.parked]
        return street[~np.any(gone, axis=0)] if gone else street

    @cached_property
    def street_target(self) -> Target:
        return Target(self.surfels(None) or Surfels.none())

    @cached_property
    def id_of_street_surfel(self) -> np.ndarray:
        return self.parked_ids(self.street_target.surfels.means)

    def target(self, name: str) -> Target:
        if name not in self._targets:
            self._targets[name] = Target(self.surfels(name) or Surfels.none())
        return self._targets[name]

    def parked_ids(self, points: np.ndarray) -> np.ndarray:
        ids = np.full(len(points), NOTHING, np.int32)
        for track in self.parked.values():
            ids[within(track, points)] = self.number(track.id)
        return ids

    @cached_property
    def id_of_row(self) -> np.ndarray:
        """(N + 1,) for each Gaussian, and last for none. An actor's shadow is not the actor."""
        gaussians = self.world.scene.gaussians
        means = gaussians.table[:, MEAN:LOG_SCALE].cpu().numpy()
        groups = gaussians.group.cpu().numpy()
        ids = np.append(np.where(groups == 0, self.parked_ids(means), NOTHING), NOTHING).astype(np.int32)
        for group, track in enumerate(self.world.actors, start=1):
            own = np.flatnonzero(groups == group)
            ids[own[_in_box(means[own], track.size)]] = self.number(track.id)
        return ids

    def _street_rows(self, track: Track) -> tuple[dict[str, torch.Tensor], torch.Tensor]:
        gaussians = self.world.scene.gaussians
        inside = within(track, gaussians.table[:, MEAN:LOG_SCALE].cpu().numpy())
        own = torch.from_numpy(inside).to(self.world.device) & (gaussians.group == 0) & (gaussians.on_road == 0)
        columns = {key: values[own] for key, values in gaussians.columns().items()}
        return columns | {"table": moved(columns["table"], invert(_resting(track)))}, own

    def _add_group(self, track: Track, columns: dict[str, torch.Tensor]) -> None:
        self.world.scene.actors.add(track)
        self._append(columns["table"], len(self.world.actors))

    def _append(self, rows: torch.Tensor, group: int) -> None:
        gaussians = self.world.scene.gaussians
        old = gaussians.columns()
        new = {key: values.new_zeros(len(rows), *values.shape[1:]) for key, values in old.items()}
        width = min(rows.shape[1], old["table"].shape[1])  # Another scene may have other harmonics.
        width = COLOUR + (width - COLOUR) // 3 * 3
        new["table"][:, :width] = rows[:, :width].to(self.world.device)
        new["group"] += group
        new["distance"] += 10.0
        gaussians.replace(**{key: torch.cat([old[key], new[key]]) for key in old})
        for stale in ("tracks", "id_of_row"):
            self.__dict__.pop(stale, None)

    def _shadow(self, size: np.ndarray) -> torch.Tensor:
        """A mat of dark, flat Gaussians beneath the box."""
        sides = (torch.linspace(-0.45 * side, 0.45 * side, 2 + int(side / SHADOW_PITCH)) for side in size[:2])
        places = torch.cartesian_prod(*sides)
        rows = torch.zeros(len(places), COLOUR + 3)
        rows[:, :2] = places
        rows[:, 2] = SHADOW_LIFT - size[2] / 2
        rows[:, LOG_SCALE:QUATERNION] = torch.tensor([0.6 * SHADOW_PITCH, 0.6 * SHADOW_PITCH, 0.002]).log()
        rows[:, QUATERNION] = 1.0
        rows[:, OPACITY] = math.log(SHADOW_OPACITY / (1 - SHADOW_OPACITY))
        rows[:, COLOUR:] = -0.5 / CONSTANT_HARMONIC
        return rows


def within(track: Track, points: np.ndarray) -> np.ndarray:
    """Which points of the drive frame are a parked object's."""
    pose = _resting(track)
    inside = np.zeros(len(points), bool)
    near = np.flatnonzero(np.abs(points[:, 0] - np.float32(pose[0, 3])) < np.linalg.norm(track.size) / 2 + MARGIN)
    inside[near] = _in_box(transform(invert(pose), points[near]), track.size)
    return inside


def _in_box(local: np.ndarray, size: np.ndarray) -> np.ndarray:
    return (np.abs(local) < size / 2 + MARGIN).all(axis=1) & (local[:, 2] > CLEARANCE - size[2] / 2)


def _resting(track: Track) -> np.ndarray:
    return track.trajectory.poses[len(track.trajectory.poses) // 2]
