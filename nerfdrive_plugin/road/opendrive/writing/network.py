"""Roads from rows of lanes. Two that fit each other are linked directly, and any others through a junction."""

from collections.abc import Sequence
from dataclasses import replace

from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon
from nerfdrive_plugin.road.opendrive.user_data import data_of
from nerfdrive_plugin.road.opendrive.writing.contacts import Contact, RoadEnd, Seat, contacts_of, seats_of, turns_among
from nerfdrive_plugin.road.opendrive.writing.cross_sections import (
    CrossSection,
    free_cross_section,
    lane_ends,
    shared_cross_sections,
)
from nerfdrive_plugin.road.opendrive.writing.junctions import Layout, connecting_roads, cut, setbacks_of
from nerfdrive_plugin.road.opendrive.writing.records import JunctionLink, Network, Road, RoadLane, Section
from nerfdrive_plugin.road.opendrive.writing.rows import Row, ribbon_of
from nerfdrive_plugin.road.opendrive.writing.shapes import shape_of


def network_of(lanes: Sequence[Lane], all_rows: Sequence[Row]) -> Network:
    turns = turns_among(lanes, all_rows)
    rows = [row for row in all_rows if row.members[0].lane not in turns]
    seats = seats_of(rows)
    ribbons = [[ribbon_of(lanes[member.lane], member.forward) for member in row.members] for row in rows]
    layout = Layout(rows=rows, seats=seats, parts={}, cross_sections={})

    direct = []
    junctions = []
    for contact in contacts_of(lanes, seats):
        if shared := _face_to_face(contact, seats, ribbons):
            layout.cross_sections.update(shared)
            direct.append(contact)
        else:
            junctions.append(contact)

    setbacks = setbacks_of(lanes, seats, junctions)
    for road, row in enumerate(rows):
        at_start = setbacks.get(RoadEnd(road, at_start=True))
        at_end = setbacks.get(RoadEnd(road, at_start=False))
        layout.parts.update(cut(row, ribbons[road], at_start=at_start, at_end=at_end))
        for end in (RoadEnd(road, at_start=True), RoadEnd(road, at_start=False)):
            if end not in layout.cross_sections:
                layout.cross_sections[end] = free_cross_section(lane_ends(_bodies(layout, row), end.at_start))

    entered = {successor for lane in lanes for successor in lane.successors}
    network = Network(roads=[_road(lanes, layout, road, entered) for road in range(len(rows))], junctions=[])
    for contact in direct:
        _link_directly(network, contact, seats)
    road_count = len(rows) + sum(len(contact.passages) for contact in junctions)
    for junction, contact in enumerate(junctions, start=road_count):
        network.junctions.append(junction)
        network.roads.extend(connecting_roads(lanes, contact, layout, junction))
        for end in contact.ends:
            _link_road(network, end, to=JunctionLink(junction))
    return network


def _face_to_face(
    contact: Contact, seats: dict[int, Seat], ribbons: list[list[Ribbon]]
) -> dict[RoadEnd, CrossSection] | None:
    """The cross-sections with which two roads can be linked directly, if they can."""
    if not contact.is_one_to_one:
        return None
    one, other = contact.ends
    # Both are turned, where need be, so that `one` leads up to the contact and `other` leads away.
    turned = {one: one.at_start, other: not other.at_start}

    def place_of(seat: Seat, end: RoadEnd) -> int:
        return len(ribbons[seat.road]) - 1 - seat.place if turned[end] else seat.place

    pairs = []
    for passage in contact.passages:
        incoming = seats[passage.incoming]
        outgoing = seats[passage.outgoing]
        if incoming.exit == outgoing.entry:
            return None
        places = {incoming.exit: place_of(incoming, incoming.exit), outgoing.entry: place_of(outgoing, outgoing.entry)}
        pairs.append((places[one], places[other]))
    unturned = {end: lane_ends(ribbons[end.road], end.at_start) for end in contact.ends}
    facing = {end: ends.reversed() if turned[end] else ends for end, ends in unturned.items()}
    shared = shared_cross_sections(before=facing[one], after=facing[other], pairs=pairs)
    if shared is None:
        return None
    return {end: section.reversed() if turned[end] else section for end, section in zip(contact.ends, shared)}


def _bodies(layout: Layout, row: Row) -> list[Ribbon]:
    """What the junctions leave of a row's lanes, running the road's way."""
    bodies = [layout.parts[member.lane].body for member in row.members]
    return [body if member.forward else body.reversed() for body, member in zip(bodies, row.members)]


def _road(lanes: Sequence[Lane], layout: Layout, road: int, entered: set[int]) -> Road:
    """Without its links. `entered` are the lanes that follow another."""
    row = layout.rows[road]
    road_lanes = []
    for place, member in enumerate(row.members):
        parts = layout.parts[member.lane]
        lost_head = 0.0 if member.lane in entered else parts.head.length
        lost_tail = 0.0 if lanes[member.lane].successors else parts.tail.length
        data = replace(data_of(lanes, member.lane), lost_head=lost_head, lost_tail=lost_tail)
        road_lanes.append(RoadLane(row.lane_id(place), data))
    start = layout.cross_sections[RoadEnd(road, at_start=True)]
    end = layout.cross_sections[RoadEnd(road, at_start=False)]
    return Road(row, shape_of(_bodies(layout, row), start=start, end=end), sections=[Section(0.0, road_lanes)])


def _link_road(network: Network, end: RoadEnd, to: RoadEnd | JunctionLink) -> None:
    if end.at_start:
        network.roads[end.road].predecessor = to
    else:
        network.roads[end.road].successor = to


def _link_directly(network: Network, contact: Contact, seats: dict[int, Seat]) -> None:
    one, other = contact.ends
    _link_road(network, one, to=other)
    _link_road(network, other, to=one)
    for passage in contact.passages:
        incoming = seats[passage.incoming]
        outgoing = seats[passage.outgoing]
        before = network.roads[incoming.road].sections[0].lanes[incoming.place]
        after = network.roads[outgoing.road].sections[0].lanes[outgoing.place]
        if incoming.forward:
            before.successor = after.id
        else:
            before.predecessor = after.id
        if outgoing.forward:
            after.predecessor = before.id
        else:
            after.successor = before.id
