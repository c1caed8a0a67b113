"""The keys under `meets`: a conflict between the ego and one actor."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nerfdrive_plugin.traffic.scenario.entries import Entry

SIDES = {"side": (-1, 1), "left": (1,), "right": (-1,)}
"""From which a crossing actor may come: -1 is the right."""
DIRECTIONS = ("ahead", "beside", "oncoming", *SIDES)
MAX_PARKED = 1000
MAX_SPEED_M_S = 70.0
DEFAULT_SPEED_M_S = 4.0
"""Of an actor that is not ahead. One that is ahead stands."""
RANGES = {
    "seconds": (0.5, 15.0),
    "speed": (0.1, MAX_SPEED_M_S),
    "offset": (-3.0, 3.0),
    "ego_speed": (1.5, MAX_SPEED_M_S),
    "pace": (0.05, 2.0),
    "braking": (0.5, 10.0),
    "overshoot": (0.0, 100.0),
    "passing": (-10.0, 10.0),
}
"""The least and the most of each number. The seed draws them in this order, so a new key goes last."""
ONLY_FROM = {
    "braking": ("ahead", "beside"),
    "overshoot": ("oncoming",),
    "passing": ("ahead",),
    "synchronised": tuple(SIDES),
    "behind": tuple(SIDES),
}


@dataclass(frozen=True)
class Conflict:
    """With the seed's values."""

    direction: str
    seconds: float = 3.0
    """Until a driver who does nothing hits the actor."""
    speed: float | None = None
    """The actor's, in metres a second."""
    offset: float = 0.0
    """Metres by which it misses the middle of the car's bumper."""
    ego_speed: float | None = None
    """Metres a second, where the street is long enough."""
    pace: float | None = None
    """The actor's speed, as a share of the car's."""
    braking: float | None = None
    """Metres a second squared with which an actor ahead stops."""
    overshoot: float | None = None
    """Metres past the meeting at which an oncoming actor stands."""
    passing: float | None = None
    """Where no policy drives, the car goes by this many metres to the left, and does not stop."""
    synchronised: bool = False
    """A crossing actor hurries if the ego does."""
    behind: int | Literal["parked"] | None = None
    """It crosses from behind any parked vehicle, or from behind the one that the route passes as this, from 1."""

    @property
    def sides(self) -> tuple[int, ...]:
        """Empty unless it crosses."""
        return SIDES.get(self.direction, ())

    def actor_speed(self, ego_speed: float) -> float:
        if self.pace is not None:
            return self.pace * ego_speed
        if self.speed is not None:
            return self.speed
        return 0.0 if self.direction == "ahead" else DEFAULT_SPEED_M_S


def read_conflict(entry: Entry, random: np.random.Generator) -> Conflict:
    keys = entry.keys("from", "synchronised", "behind", *RANGES)
    if "from" not in keys or keys["from"].text() not in DIRECTIONS:
        raise keys.get("from", entry).fault("needs a direction", f"Give from: one of {', '.join(DIRECTIONS)}.")
    direction = keys["from"].text()
    if "pace" in keys and "speed" in keys:
        raise keys["pace"].fault("stands in place of speed", "Give the one or the other.")
    for key, directions in ONLY_FROM.items():
        if key in keys and direction not in directions:
            raise keys[key].fault(f"means nothing from {direction}", f"It goes with {' or '.join(directions)}.")

    ranges = RANGES | {"speed": (0.0, MAX_SPEED_M_S)} if direction == "ahead" else RANGES
    numbers = {key: keys[key].drawn(random, *ends) for key, ends in ranges.items() if key in keys}
    synchronised = "synchronised" in keys and keys["synchronised"].flag()
    behind = _read_behind(keys["behind"], direction, random) if "behind" in keys else None
    return Conflict(direction, synchronised=synchronised, behind=behind, **numbers)


def _read_behind(entry: Entry, direction: str, random: np.random.Generator) -> int | Literal["parked"]:
    if entry.word() == "parked":
        return "parked"
    if entry.word() is not None:
        raise entry.fault(f"is {entry.text()!r}", "Give parked, or which of the parked vehicles, from 1.")
    if direction == "side":
        raise entry.fault("counts the vehicles on one side", "Give from: left or from: right.")
    return round(entry.drawn(random, 1, MAX_PARKED))
