"""What is written: roads with their sections and lanes, and junctions."""

from dataclasses import dataclass

from nerfdrive_plugin.road.opendrive.user_data import LaneData
from nerfdrive_plugin.road.opendrive.writing.contacts import RoadEnd
from nerfdrive_plugin.road.opendrive.writing.rows import Row
from nerfdrive_plugin.road.opendrive.writing.shapes import Shape


@dataclass(eq=False)
class RoadLane:
    id: int
    data: LaneData
    predecessor: int | None = None
    """A lane's id. As in the standard, it lies at lower s, whichever way the traffic runs."""
    successor: int | None = None


@dataclass(frozen=True, eq=False)
class Section:
    s: float
    lanes: list[RoadLane]
    """From right to left."""


@dataclass(frozen=True)
class JunctionLink:
    junction: int


@dataclass(eq=False)
class Road:
    row: Row
    shape: Shape
    sections: list[Section]
    junction: int | None = None
    """The one that it is a connecting road of."""
    predecessor: RoadEnd | JunctionLink | None = None
    successor: RoadEnd | JunctionLink | None = None


@dataclass(eq=False)
class Network:
    """Roads are named by their place. Junctions are numbered on from the last road."""

    roads: list[Road]
    junctions: list[int]
