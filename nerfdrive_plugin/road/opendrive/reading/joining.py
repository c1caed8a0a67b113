"""Lanes from pieces: they are linked, what sections and our own junctions cut apart is joined, and slivers go."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.reading.links import LaneEnd, SectionEnd, Touch
from nerfdrive_plugin.road.opendrive.reading.nearby import Nearby
from nerfdrive_plugin.road.opendrive.reading.pieces import Piece, pieces_of
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon, joined

SPACING_M = 1.0
"""Between the points of a `Lane`."""
SLIVER_M = 0.1
"""A shorter piece is no lane: editors leave them between sections. What leads to it leads on to what follows it."""
MAX_LINK_GAP_M = 5.0
"""Linked lanes whose ends lie further apart do not meet. One that tapers into its neighbour ends nearer than this."""


def linked_pieces(nearby: Nearby, touches: list[Touch]) -> tuple[list[Piece], list[int]]:
    """The pieces, and the lines of links between two of them that no car can follow."""
    pieces = []
    entering: dict[LaneEnd, list[Piece]] = defaultdict(list)
    leaving: dict[LaneEnd, list[Piece]] = defaultdict(list)
    for stretch in nearby.stretches:
        road = nearby.roads[stretch.road]
        section = road.sections[stretch.section]
        reaches = {True: stretch.start == section.start, False: stretch.end == section.end}
        for piece in pieces_of(road, stretch):
            pieces.append(piece)
            for at_start in (True, False):
                if reaches[at_start]:
                    end = LaneEnd(SectionEnd(stretch.road, stretch.section, at_start), piece.lane_id)
                    table = entering if piece.forward == at_start else leaving
                    table[end].append(piece)

    unusable = set()
    for touch in touches:
        pairs = [(before, after) for before in leaving[touch.one] for after in entering[touch.other]]
        pairs += [(before, after) for before in leaving[touch.other] for after in entering[touch.one]]
        meeting = [(before, after) for before, after in pairs if _gap(before, after) <= MAX_LINK_GAP_M]
        for before, after in meeting:
            before.lead_to(after)
        if not meeting and all(leaving[end] or entering[end] for end in (touch.one, touch.other)):
            unusable.add(touch.line)
    return pieces, sorted(unusable)


def _gap(before: Piece, after: Piece) -> float:
    return float(np.linalg.norm(after.ribbon.centre[0, :2] - before.ribbon.centre[-1, :2]))


def lanes_of(pieces: list[Piece]) -> tuple[Lane, ...]:
    """Those of our own file keep their order. The pieces are used up."""
    dissolved = _join_sections(pieces) | _rejoin(pieces)
    for piece in pieces:
        if piece not in dissolved and piece.ribbon.length < SLIVER_M:
            _dissolve(piece)
            dissolved.add(piece)
    kept = [piece for piece in pieces if piece not in dissolved]
    kept.sort(key=lambda piece: np.inf if piece.data.index is None else piece.data.index)
    places: dict[Piece | None, int] = {piece: place for place, piece in enumerate(kept)}

    lanes = []
    for piece in kept:
        ribbon = _lengthened(piece.ribbon, at_start=piece.data.lost_head, at_end=piece.data.lost_tail).evenly(SPACING_M)
        lane = Lane(
            centre=ribbon.centre,
            widths=ribbon.widths,
            left=places.get(piece.left),
            right=places.get(piece.right),
            successors=tuple(sorted(places[successor] for successor in piece.successors)),
            confidence=piece.data.confidence,
            source=piece.data.source,
        )
        lanes.append(lane)
    return tuple(lanes)


def _join_sections(pieces: list[Piece]) -> set[Piece]:
    """Hands each row of neighbours on to the road's next section, if that only continues it. Returns those pieces.

    Editors begin a section wherever a marking or a pavement changes. `pieces` are in the order of their sections.
    """
    handed_on: set[Piece] = set()
    seen: set[Piece] = set()
    for piece in pieces:
        if piece in seen:
            continue
        row = _row_of(piece)
        seen.update(row)
        onward: dict[Piece | None, Piece] = {each: other for each in row if (other := _continuation(each))}
        if len(onward) < len(row):
            continue
        keeps_left_neighbours = all(onward[each].left is onward.get(each.left) for each in row)
        keeps_right_neighbours = all(onward[each].right is onward.get(each.right) for each in row)
        if keeps_left_neighbours and keeps_right_neighbours:
            for each in row:
                in_order = [each, onward[each]] if each.forward else [onward[each], each]
                onward[each].ribbon = joined([part.ribbon for part in in_order])
                _dissolve(each)
            handed_on.update(row)
    return handed_on


def _row_of(piece: Piece) -> list[Piece]:
    row = [piece]
    for member in row:
        row += [other for other in (member.left, member.right) if other is not None and other not in row]
    return row


def _continuation(piece: Piece) -> Piece | None:
    """The same lane in the road's next section."""
    ahead = piece.successors if piece.forward else piece.predecessors
    if len(ahead) != 1:
        return None
    (other,) = ahead
    behind = other.predecessors if piece.forward else other.successors
    is_next = other.stretch.road == piece.stretch.road and other.stretch.section == piece.stretch.section + 1
    is_alike = other.forward == piece.forward and other.data == piece.data
    return other if len(behind) == 1 and is_next and is_alike else None


def _rejoin(pieces: list[Piece]) -> set[Piece]:
    """Gives each body its head and tail back, from the first connecting road that has them. Returns all of those."""
    bodies = {}
    for piece in pieces:
        if piece.data.part != "body":
            around = piece.predecessors if piece.data.part == "tail" else piece.successors
            if len(around) == 1 and around[0].data.index == piece.data.index and around[0].data.part == "body":
                bodies[piece] = around[0]
    given = set()
    for piece, body in bodies.items():
        if (body, piece.data.part) not in given:
            given.add((body, piece.data.part))
            in_order = [body, piece] if piece.data.part == "tail" else [piece, body]
            body.ribbon = joined([each.ribbon for each in in_order])
        _dissolve(piece)
    return set(bodies)


def _dissolve(piece: Piece) -> None:
    predecessors = [other for other in piece.predecessors if other is not piece]
    successors = [other for other in piece.successors if other is not piece]
    for after in successors:
        after.predecessors.remove(piece)
    for before in predecessors:
        before.successors.remove(piece)
        for after in successors:
            before.lead_to(after)


def _lengthened(ribbon: Ribbon, at_start: float, at_end: float) -> Ribbon:
    """Straight on, by so many metres."""
    if at_start > 0:
        ribbon = _lengthened(ribbon.reversed(), at_start=0.0, at_end=at_start).reversed()
    if at_end > 0:
        span = min(SPACING_M / 2, ribbon.length)
        last = ribbon.at(np.array([ribbon.length - span, ribbon.length]))
        beyond = last.centre[1] + (last.centre[1] - last.centre[0]) * at_end / span
        ribbon = joined([ribbon, replace(last, centre=np.array([last.centre[1], beyond]))])
    return ribbon
