"""Who takes part, and what each is to do. It is all that sensors need to know of the traffic."""

import zlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

import numpy as np

from nerfdrive_plugin.assets.files.fitting import AS_IT_IS, Fit
from nerfdrive_plugin.assets.looks import Look
from nerfdrive_plugin.geometry.boxes import Box, Track
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

FIRST_HASHED_ID = 2**30
"""Ids that are not numbers get one from here up, by their checksum. So it is the same in every call and run."""
FOREVER = 1e9
"""Seconds."""
OUTLOOK_STEP_S = 0.2
OUTLOOK_S = OUTLOOK_STEP_S * np.arange(16)
"""A driver indicates about three seconds ahead."""
Role = Literal["parked", "recorded", "scripted", "background", "removed"]


@dataclass(frozen=True)
class Model:
    """Names a shipped asset, or a file's."""

    name: str
    folder: Path | None = None
    """From which a file's path starts."""
    look: Look | None = None
    """Of a shipped one. Default: its usual look."""
    fit: Fit = AS_IT_IS
    """Of a file's."""


@dataclass(frozen=True)
class Copy:
    """Names the asset that is a recorded object, made whole."""

    id: str
    scene: Path | None = None
    """Default: this one."""
    drawn_as: Literal["photograph", "model"] | None = None
    """Its own Gaussians, or a shipped model of its size and colour. None where nobody knows from where it is seen."""


class Outlook(NamedTuple):
    distance: float
    """Metres that an actor has come."""
    places: np.ndarray
    """(N, 3) its x, y and heading after each of `OUTLOOK_S`, or NaN once it is gone."""


@dataclass(frozen=True, eq=False)
class Actor:
    track: Track
    role: Role
    """In a closed loop, a recorded or a background actor reacts to others, and a scripted one does as it is told."""
    asset: Hashable | None = None
    """What it is drawn as. None is as it was trained."""
    outlook: Outlook | None = None
    """In a closed loop, where its track holds only the present."""

    @property
    def stands(self) -> bool:
        """A scene that was trained without traffic counts what moves as parked too, and does not show it."""
        return self.role == "parked" and len(self.track.trajectory.times) == 1


class Library(Protocol):
    """What a scenario needs to know of assets."""

    def describe(self, asset: Hashable) -> tuple[str, np.ndarray]:
        """Its kind and its size."""

    def recording(self, scene: Path) -> "Cast":
        """Of another scene file."""

    def notes(self, model: Model) -> tuple[str, ...]:
        """What was guessed or left out in reading its file."""

    def sides_seen(self, track: Track, ego: Trajectory, times: np.ndarray) -> np.ndarray:
        """How sharply the cameras will see each side of an actor, from that drive_from_body."""

    def best_cars(self, scenes: Sequence[Path | None], sides: np.ndarray | None) -> list[Copy]:
        """Those that were seen well on these sides, or else from behind. The best is first. None is this scene."""

    def settle_looks(self, cast: "Cast", ego: Trajectory, times: np.ndarray) -> None:
        """Gives each copy that has no look one that will do all the way."""


class Cast:
    def __init__(self, moving: Iterable[Track], parked: Iterable[Track]) -> None:
        """As recorded. A parked object is part of the street, so it is there before and after its labels too."""
        standing = (track if track.moves else standing_at(track, track.resting_pose) for track in parked)
        actors = [Actor(track, "recorded") for track in moving] + [Actor(track, "parked") for track in standing]
        self.recorded = {actor.track.id: actor for actor in actors}
        self.actors = dict(self.recorded)

    def copy(self) -> "Cast":
        other = Cast((), ())
        other.recorded = self.recorded
        other.actors = dict(self.actors)
        return other

    def __iter__(self) -> Iterator[Actor]:
        """Those that are not removed."""
        return (actor for actor in self.actors.values() if actor.role != "removed")

    @property
    def ids(self) -> list[str]:
        return list(self.actors)

    @property
    def tracks(self) -> list[Track]:
        return [actor.track for actor in self]

    @staticmethod
    def number(name: str) -> int:
        """The id in arrays: the id itself, if it is a whole number."""
        if name.isascii() and name.isdecimal() and int(name) < 2**31 and str(int(name)) == name:
            return int(name)
        return FIRST_HASHED_ID + zlib.crc32(name.encode(errors="replace")) % FIRST_HASHED_ID

    def find(self, wanted: int | str) -> str:
        for name in self.actors:
            if str(wanted) in (name, str(self.number(name))):
                return name
        remedy = f"Its objects are {some_of(self.ids, 30)}." if self.actors else "It has none."
        raise NerfdriveError(f"Object {wanted}", "the scene has no such object", remedy)

    def track(self, name: str) -> Track:
        """As it was recorded, if it was."""
        return (self.recorded.get(name) or self.actors[name]).track

    def asset(self, name: str) -> Hashable:
        """Names it as an asset that is whole."""
        return self.actors[name].asset or Copy(name)

    def boxes(self, ego: Trajectory, time: float) -> list[Box]:
        return [track.box_at(time, ego) for track in self.tracks if track.exists_at(time)]

    def add(self, asset: Hashable, like: Track, name: str | None = None) -> Track:
        """A new actor, on the track of `like` until it is given its own."""
        numbers = (number for number in map(self.number, self.actors) if number < FIRST_HASHED_ID)
        name = name or str(1 + max(numbers, default=0))
        if name in self.actors:
            raise NerfdriveError(f"Object {name}", "the scene has one of that id already", "Choose another id.")
        self.actors[name] = Actor(replace(like, id=name), "scripted", asset)
        return self.actors[name].track

    def send(self, track: Track, role: Role = "scripted") -> None:
        """Puts the actor of that id on a new track. It is then seen from new sides, so it is drawn whole."""
        self.actors[track.id] = Actor(track, role, self.asset(track.id))

    def remove(self, name: str) -> None:
        self.actors[name] = replace(self.actors[name], role="removed")

    def reset(self) -> None:
        self.actors = dict(self.recorded)


def standing_at(track: Track, pose: np.ndarray) -> Track:
    return replace(track, trajectory=Trajectory(np.zeros(1), pose[None]), first_time=-FOREVER, last_time=FOREVER)


def track_for(kind: str, size: np.ndarray) -> Track:
    """Of an asset that has no place yet."""
    return Track("", kind, size, Trajectory(np.zeros(1), np.eye(4)[None]), 0.0, 0.0)
