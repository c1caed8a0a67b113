"""Where roads meet: two of them face to face, or several in a junction."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.writing.rows import Row, ribbon_of

MAX_TURN_M = 50.0
"""A lone lane out of a fork or into a merge lies within the junction, unless it is longer than a large one is wide."""


@dataclass(frozen=True, order=True)
class RoadEnd:
    road: int
    at_start: bool


@dataclass(frozen=True)
class Seat:
    """Where a lane is among the rows."""

    road: int
    place: int
    forward: bool

    @property
    def entry(self) -> RoadEnd:
        return RoadEnd(self.road, at_start=self.forward)

    @property
    def exit(self) -> RoadEnd:
        return RoadEnd(self.road, at_start=not self.forward)


@dataclass(frozen=True)
class Passage:
    """A way from one road's lane into another's."""

    incoming: int
    turn: int | None
    """The lane between them, if that is no road of its own."""
    outgoing: int

    @property
    def lanes(self) -> list[int]:
        return [lane for lane in (self.incoming, self.turn, self.outgoing) if lane is not None]


@dataclass(frozen=True)
class Contact:
    ends: tuple[RoadEnd, ...]
    passages: tuple[Passage, ...]

    @property
    def is_one_to_one(self) -> bool:
        """Whether it has two roads, and no lane forks, merges or lies between them."""
        incoming = {passage.incoming for passage in self.passages}
        outgoing = {passage.outgoing for passage in self.passages}
        has_turns = any(passage.turn is not None for passage in self.passages)
        return len(self.ends) == 2 and len(incoming) == len(outgoing) == len(self.passages) and not has_turns


def turns_among(lanes: Sequence[Lane], rows: Sequence[Row]) -> set[int]:
    """The lanes that lie wholly within a junction. No two of them follow each other."""
    counts = Counter(successor for lane in lanes for successor in set(lane.successors))
    predecessor_of = {successor: index for index, lane in enumerate(lanes) for successor in lane.successors}
    turns: set[int] = set()
    for index in (row.members[0].lane for row in rows if len(row.members) == 1):
        lane = lanes[index]
        if counts[index] != 1 or len(lane.successors) != 1 or ribbon_of(lane).length > MAX_TURN_M:
            continue
        before = predecessor_of[index]
        after = lane.successors[0]
        branches = len(lanes[before].successors) > 1 or counts[after] > 1
        if branches and before not in turns and after not in turns:
            turns.add(index)
    return turns


def seats_of(rows: Sequence[Row]) -> dict[int, Seat]:
    return {
        member.lane: Seat(road=road, place=place, forward=member.forward)
        for road, row in enumerate(rows)
        for place, member in enumerate(row.members)
    }


def contacts_of(lanes: Sequence[Lane], seats: dict[int, Seat]) -> list[Contact]:
    """A lane that has no seat is a turn."""
    passages = []
    for index in sorted(seats):
        for successor in dict.fromkeys(lanes[index].successors):
            if successor in seats:
                passages.append(Passage(incoming=index, turn=None, outgoing=successor))
            else:
                passages.append(Passage(incoming=index, turn=successor, outgoing=lanes[successor].successors[0]))

    meeting = DisjointSet(end for seat in seats.values() for end in (seat.entry, seat.exit))
    for passage in passages:
        meeting.merge(seats[passage.incoming].exit, seats[passage.outgoing].entry)
    grouped = defaultdict(list)
    for passage in passages:
        grouped[meeting[seats[passage.incoming].exit]].append(passage)
    return [Contact(tuple(sorted(meeting.subset(end))), tuple(group)) for end, group in sorted(grouped.items())]


def widest_gap(lanes: Sequence[Lane], passage: Passage) -> float:
    """Metres from where one of its lanes ends to where the next begins, seen from above."""
    gaps = [lanes[after].centre[0, :2] - lanes[before].centre[-1, :2] for before, after in pairwise(passage.lanes)]
    return float(np.linalg.norm(gaps, axis=1).max())
