"""Cuts corridors into sections, in which the same lanes run side by side from end to end, and links them."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nerfdrive_plugin.finish.road_map.connectors import Connector, Port
from nerfdrive_plugin.finish.road_map.corridor.threads import Thread
from nerfdrive_plugin.finish.road_map.lines import SECTION_STATIONS
from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.road.lanes import Lane

MAX_SECTION_STATIONS = 12 * SECTION_STATIONS
"""A lane has one confidence, which would say little of a longer stretch."""
TRUST_IN_A_CONNECTOR = 0.5
"""A connector's confidence, as a share of that of the less certain lane that it links. Its course is a guess."""


@dataclass(frozen=True)
class _Piece:
    """A thread's part in one section. Threads are numbered through all the corridors."""

    number: int
    first: int
    """The guide's station at which the section starts."""
    last: int


def lanes_from(corridors: list[list[Thread]], connectors: list[Connector], heights: Grid) -> tuple[Lane, ...]:
    threads = [thread for corridor in corridors for thread in corridor]
    lanes: list[Lane] = []
    starts: list[Port] = []
    ends: list[Port] = []
    for section in _sections(corridors, connectors):
        by_place = {threads[piece.number].place: len(lanes) + index for index, piece in enumerate(section)}
        for piece in section:
            thread = threads[piece.number]
            lanes.append(_lane(thread, piece, by_place, heights))
            start, end = [_port(thread, piece.number, station) for station in (piece.first, piece.last)][thread.order]
            starts.append(start)
            ends.append(end)

    lane_at = dict(zip(starts, lanes)) | dict(zip(ends, lanes))
    for connector in connectors:
        widths = [threads[port.lane].widths[threads[port.lane].order][port.station] for port in connector.ports]
        confidence = TRUST_IN_A_CONNECTOR * min(lane_at[port].confidence for port in connector.ports)
        lane = Lane(
            centre=_on_the_ground(connector.centre, heights),
            widths=np.linspace(widths[0], widths[1], len(connector.centre)),
            left=None,
            right=None,
            successors=(),
            confidence=confidence,
            source="traffic" if connector.is_driven else "ground",
        )
        lanes.append(lane)
        starts.append(connector.start)
        ends.append(connector.end)

    starting_at = defaultdict(list)
    for index, port in enumerate(starts):
        starting_at[port].append(index)
    return tuple(replace(lane, successors=tuple(starting_at[end])) for lane, end in zip(lanes, ends))


def _sections(corridors: list[list[Thread]], connectors: list[Connector]) -> list[list[_Piece]]:
    """A corridor is cut wherever one of its lanes begins, ends, or meets a connector."""
    met = defaultdict(list)
    for connector in connectors:
        for port in connector.ports:
            met[port.lane].append(port.station)

    sections = []
    count = 0
    for corridor in corridors:
        numbered = list(enumerate(corridor, start=count))
        count += len(corridor)
        stations: set[int] = set()
        for number, thread in numbered:
            in_travel_order = np.arange(thread.first, thread.last + 1)[thread.order]
            stations.update(in_travel_order[[0, -1, *met[number]]].tolist())
        stations.update(range(0, max(stations) - SECTION_STATIONS, MAX_SECTION_STATIONS))
        cuts = sorted(stations)
        pieces = defaultdict(list)
        for number, thread in numbered:
            own = cuts[bisect_left(cuts, thread.first) : bisect_right(cuts, thread.last)]
            for first, last in pairwise(own):
                pieces[first].append(_Piece(number, first, last))
        sections += [pieces[first] for first in sorted(pieces)]
    return sections


def _port(thread: Thread, number: int, station: int) -> Port:
    return Port(number, station - thread.first if thread.is_forward else thread.last - station)


def _lane(thread: Thread, piece: _Piece, by_place: dict[int, int], heights: Grid) -> Lane:
    part = slice(piece.first - thread.first, piece.last - thread.first + 1)
    right, left = [by_place.get(thread.place - 1), by_place.get(thread.place + 1)][thread.order]
    return Lane(
        centre=_on_the_ground(thread.centre[part][thread.order], heights),
        widths=thread.widths[part][thread.order],
        left=left,
        right=right,
        successors=(),
        confidence=thread.confidence(part),
        source=thread.source(part),
    )


def _on_the_ground(points: np.ndarray, heights: Grid) -> np.ndarray:
    return np.column_stack([points, heights.at(points)])
