"""A junction: its roads stop a little short, and each passage gets a connecting road.

That road holds the tail of the lane that it comes from and the head of the lane that it leads to, each as a section.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.plan_view import as_points
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon, joined, stations
from nerfdrive_plugin.road.opendrive.user_data import LaneData, data_of
from nerfdrive_plugin.road.opendrive.writing.contacts import Contact, RoadEnd, Seat, widest_gap
from nerfdrive_plugin.road.opendrive.writing.cross_sections import CrossSection, lane_ends
from nerfdrive_plugin.road.opendrive.writing.records import Road, RoadLane, Section
from nerfdrive_plugin.road.opendrive.writing.reference import STEP_M, Pose, curve_between
from nerfdrive_plugin.road.opendrive.writing.rows import Member, Row, ribbon_of
from nerfdrive_plugin.road.opendrive.writing.shapes import Shape, bent, free_reference, shape_of

SETBACK_M = 1.0
"""A road stops this far short of where its lanes fork or merge, and further by any gap that has to be bridged."""
MAX_SETBACK_SHARE = 1 / 3
"""Of a road's length, at either end, so that some of the shortest road is left."""
MIN_SECTION_SHARE = 0.1
"""Of its own length, that a lane's part keeps in a connecting road, even where the lanes double back."""
MIN_TURN_GAP_M = 1.0
"""Lanes that run against each other and are linked across a smaller gap leave no room for a turn."""


@dataclass(frozen=True, eq=False)
class Parts:
    """Of a lane, in its direction of travel. Where it meets no junction, its head or tail has no length."""

    head: Ribbon
    body: Ribbon
    tail: Ribbon


@dataclass(frozen=True, eq=False)
class Layout:
    """The roads outside the junctions."""

    rows: list[Row]
    seats: dict[int, Seat]
    parts: dict[int, Parts]
    cross_sections: dict[RoadEnd, CrossSection]


@dataclass(frozen=True, eq=False)
class _Piece:
    ribbon: Ribbon
    data: LaneData
    is_copy: bool
    """Whether an earlier connecting road holds it too. The reader takes the first, so this one may be bent."""


def setbacks_of(lanes: Sequence[Lane], seats: dict[int, Seat], junctions: list[Contact]) -> dict[RoadEnd, float]:
    """Metres by which roads stop short."""
    setbacks: dict[RoadEnd, float] = {}
    for contact in junctions:
        for passage in contact.passages:
            for end in (seats[passage.incoming].exit, seats[passage.outgoing].entry):
                setbacks[end] = max(setbacks.get(end, 0.0), SETBACK_M + widest_gap(lanes, passage))
    return setbacks


def cut(row: Row, ribbons: list[Ribbon], at_start: float | None, at_end: float | None) -> dict[int, Parts]:
    """Cuts a row square, so many metres from each end. `ribbons` run the road's way."""
    reference = free_reference(ribbons)
    besides = [reference.beside(ribbon) for ribbon in ribbons]
    last_start = max(beside.s[0] for beside in besides)
    first_end = min(beside.s[-1] for beside in besides)
    most = MAX_SETBACK_SHARE * (first_end - last_start)

    parts = {}
    for member, ribbon, beside in zip(row.members, ribbons, besides):
        progress = np.linspace(0.0, ribbon.length, len(beside.s))
        start = 0.0
        end = ribbon.length
        if at_start is not None:
            start = float(np.interp(last_start + min(at_start, most), beside.s, progress))
        if at_end is not None:
            end = float(np.interp(first_end - min(at_end, most), beside.s, progress))
        pieces = [ribbon.between(*span) for span in pairwise([0.0, start, end, ribbon.length])]
        head, body, tail = pieces if member.forward else [piece.reversed() for piece in reversed(pieces)]
        parts[member.lane] = Parts(head=head, body=body, tail=tail)
    return parts


def connecting_roads(lanes: Sequence[Lane], contact: Contact, layout: Layout, junction: int) -> list[Road]:
    """One for each passage."""
    roads = []
    held: set[LaneData] = set()
    for passage in sorted(contact.passages, key=lambda passage: widest_gap(lanes, passage)):
        tail = data_of(lanes, passage.incoming, part="tail")
        head = data_of(lanes, passage.outgoing, part="head")
        pieces = [_Piece(layout.parts[passage.incoming].tail, tail, is_copy=tail in held)]
        if passage.turn is not None:
            pieces.append(_Piece(ribbon_of(lanes[passage.turn]), data_of(lanes, passage.turn), is_copy=False))
        pieces.append(_Piece(layout.parts[passage.outgoing].head, head, is_copy=head in held))
        held |= {tail, head}
        incoming = layout.seats[passage.incoming]
        outgoing = layout.seats[passage.outgoing]
        roads.append(_connecting_road(pieces, incoming, outgoing, layout, junction))
    return roads


def _connecting_road(pieces: list[_Piece], incoming: Seat, outgoing: Seat, layout: Layout, junction: int) -> Road:
    def cross_section(seat: Seat, end: RoadEnd) -> CrossSection:
        of_the_lane = layout.cross_sections[end].of_lane(seat.place)
        return of_the_lane if seat.forward else of_the_lane.reversed()

    with_turns = [pieces[0], *(_turned_into(after, before) for before, after in pairwise(pieces))]
    lengthened = max(turned.ribbon.length - piece.ribbon.length for turned, piece in zip(with_turns, pieces))
    ribbons, moved = _meeting(with_turns)
    start = cross_section(incoming, incoming.exit)
    end = cross_section(outgoing, outgoing.entry)
    shape = shape_of([joined(ribbons)], start=start, end=end)

    incoming_row = layout.rows[incoming.road]
    row = Row((Member(incoming_row.members[incoming.place].lane, forward=True),), left_hand=incoming_row.left_hand)
    own_id = row.lane_id(0)
    road_lanes = [RoadLane(own_id, piece.data, predecessor=own_id, successor=own_id) for piece in pieces]
    road_lanes[0].predecessor = incoming_row.lane_id(incoming.place)
    road_lanes[-1].successor = layout.rows[outgoing.road].lane_id(outgoing.place)
    return Road(
        row=row,
        shape=replace(shape, strayed=max(shape.strayed, moved, lengthened)),
        sections=[Section(s, [lane]) for s, lane in zip(_section_starts(shape, ribbons), road_lanes)],
        junction=junction,
        predecessor=incoming.exit,
        successor=outgoing.entry,
    )


def _turned_into(piece: _Piece, before: _Piece) -> _Piece:
    """Where a piece runs back past the one before it, it begins with the turn. Bending the two would make a cusp."""
    last = lane_ends([before.ribbon], at_start=False)
    first = lane_ends([piece.ribbon], at_start=True)
    start = Pose(last.points[0], last.directions[0])
    end = Pose(first.points[0], first.directions[0])
    if (end.direction / start.direction).real >= 0 or abs(end.point - start.point) < MIN_TURN_GAP_M:
        return piece
    curve = curve_between(start, end)
    local, _ = curve.at(stations(0.0, curve.length, STEP_M), curve.length)
    heights = np.linspace(last.heights[0], first.heights[0], len(local))
    widths = np.linspace(last.widths[0], first.widths[0], len(local))
    turn = Ribbon(as_points(start.point + start.direction * local, heights), widths)
    return replace(piece, ribbon=joined([turn, piece.ribbon]))


def _meeting(pieces: list[_Piece]) -> tuple[list[Ribbon], float]:
    """The pieces, bent so that each begins where the last ends; and the metres that any but a copy moved at most."""
    corners = [pieces[0].ribbon.at(np.zeros(1))]
    moved = 0.0
    for before, after in pairwise(pieces):
        gap = joined([before.ribbon.reversed().at(np.zeros(1)), after.ribbon.at(np.zeros(1))])
        share = 0.5
        if before.is_copy != after.is_copy:
            share = 1.0 if before.is_copy else 0.0
        elif not before.is_copy:
            moved = max(moved, gap.length / 2)
        weights = np.array([[1 - share, share]])
        corners.append(Ribbon(weights @ gap.centre, weights @ gap.widths))
    corners.append(pieces[-1].ribbon.reversed().at(np.zeros(1)))
    return [bent(piece.ribbon, ends=joined(ends)) for piece, ends in zip(pieces, pairwise(corners))], moved


def _section_starts(shape: Shape, ribbons: list[Ribbon]) -> list[float]:
    """The s at which each of the ribbons begins that a road's one lane is made of. They rise strictly."""
    lengths = np.array([ribbon.length for ribbon in ribbons])
    shares = lengths.cumsum()[:-1] / lengths.sum()
    (lane,) = shape.lanes
    projected = np.interp(shares, np.linspace(0.0, 1.0, len(lane.s)), lane.s)
    reserved = MIN_SECTION_SHARE * shares * shape.s[-1]
    rest = np.clip(projected - reserved, 0.0, (1 - MIN_SECTION_SHARE) * shape.s[-1])
    return [0.0, *(reserved + np.maximum.accumulate(rest)).tolist()]
