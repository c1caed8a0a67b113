"""Which ends of lanes touch, by the links of lanes, of roads and of junctions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.road.opendrive.reading.document import Node
from nerfdrive_plugin.road.opendrive.reading.roads import RoadRecord

DANGLING = "Remove the link, or export the map again with all that it refers to."
CONTACT_POINTS = ("start", "end")


@dataclass(frozen=True)
class SectionEnd:
    road: str
    section: int
    at_start: bool


@dataclass(frozen=True)
class LaneEnd:
    where: SectionEnd
    lane_id: int


@dataclass(frozen=True)
class Touch:
    """Which of the two leads into the other depends on their traffic."""

    one: LaneEnd
    other: LaneEnd
    line: int
    """Of the file, where it is stated."""


class Links:
    """Of the roads within reach. A link to one that is further away is checked only for naming a road."""

    def __init__(self, root: Node, nodes: dict[str, Node], roads: dict[str, RoadRecord]) -> None:
        self._nodes = nodes
        self._roads = roads
        self._junctions = {node.word("id"): node for node in root.all("junction")}
        self.touches: list[Touch] = []
        self.virtual: list[int] = []
        """Lines of links into the middle of a road, as virtual junctions have them. Lanes meet only at their ends."""
        for road_id in roads:
            self.touches += self._within(road_id)
            self.touches += self._beyond(road_id, at_start=True)
            self.touches += self._beyond(road_id, at_start=False)
        for junction in self._junctions.values():
            for connection in junction.all("connection"):
                self.touches += self._through(junction, connection)

    def _within(self, road_id: str) -> Iterator[Touch]:
        for index in range(1, len(self._roads[road_id].sections)):
            before = SectionEnd(road_id, section=index - 1, at_start=False)
            after = SectionEnd(road_id, section=index, at_start=True)
            yield from self._lane_links(before, to=after)
            yield from self._lane_links(after, to=before)

    def _beyond(self, road_id: str, at_start: bool) -> Iterator[Touch]:
        link = self._road_link(road_id, at_start)
        if link is None:
            return
        if link.choice("elementType", ("road", "junction"), default="road") == "junction":
            if link.word("elementId") not in self._junctions:
                raise link.error(f"names junction {link.word('elementId')}, which the file lacks", DANGLING)
        elif other := self._road_named(link, "elementId"):
            if "elementS" in link.attributes and "contactPoint" not in link.attributes:
                self.virtual.append(link.line)
            else:
                to = self._road_end(other, at_start=link.choice("contactPoint", CONTACT_POINTS) == "start")
                yield from self._lane_links(self._road_end(road_id, at_start), to=to)

    def _through(self, junction: Node, connection: Node) -> Iterator[Touch]:
        if "virtual" in (junction.attributes.get("type"), connection.attributes.get("type")):
            return  # Its connecting roads have links of their own.
        name = "linkedRoad" if "linkedRoad" in connection.attributes else "connectingRoad"
        if connection.word(name) not in self._roads and connection.word("incomingRoad") not in self._roads:
            return
        incoming = self._road_named(connection, "incomingRoad")
        connecting = self._road_named(connection, name)
        if incoming is None or connecting is None:
            return
        to = self._road_end(connecting, at_start=connection.choice("contactPoint", CONTACT_POINTS) == "start")
        source = self._road_end(incoming, at_start=self._enters_by_its_start(incoming, junction, to))
        for link in connection.all("laneLink"):
            one = LaneEnd(source, link.whole_number("from"))
            other = LaneEnd(to, link.whole_number("to"))
            yield from self._touch(link, one, other)

    def _enters_by_its_start(self, incoming: str, junction: Node, to: SectionEnd) -> bool:
        """A connection does not say which end of its incoming road it means."""
        back = self._road_link(to.road, to.at_start)
        if back and _names(back, "road", incoming) and "contactPoint" in back.attributes:
            return back.choice("contactPoint", CONTACT_POINTS) == "start"
        links = {at_start: self._road_link(incoming, at_start) for at_start in (True, False)}
        ends = [at_start for at_start, link in links.items() if link and _names(link, "junction", junction.word("id"))]
        target = self._point(to.road, to.at_start)
        return min(ends or links, key=lambda at_start: abs(self._point(incoming, at_start) - target))

    def _lane_links(self, end: SectionEnd, to: SectionEnd) -> Iterator[Touch]:
        for lane_id, lane in self._roads[end.road].sections[end.section].lanes.items():
            if lane.directions:
                for other_id in lane.predecessors if end.at_start else lane.successors:
                    yield from self._touch(lane.node, LaneEnd(end, lane_id), LaneEnd(to, other_id))

    def _touch(self, node: Node, one: LaneEnd, other: LaneEnd) -> Iterator[Touch]:
        if 0 in (one.lane_id, other.lane_id):
            return  # The centre lane has no width.
        lanes = [self._roads[end.where.road].sections[end.where.section].lanes.get(end.lane_id) for end in (one, other)]
        if any(lane is not None and not lane.directions for lane in lanes):
            return  # No car takes it. Real maps link borders and pavements to lanes that they lack.
        for end, lane in zip((one, other), lanes):
            if lane is None:
                raise node.error(f"is linked to lane {end.lane_id}, which road {end.where.road} lacks there", DANGLING)
        yield Touch(one, other, line=node.line)

    def _road_named(self, node: Node, attribute: str) -> str | None:
        """None if it is out of reach."""
        road_id = node.word(attribute)
        if road_id not in self._nodes:
            raise node.error(f"names road {road_id}, which the file lacks", DANGLING)
        return road_id if road_id in self._roads else None

    def _road_link(self, road_id: str, at_start: bool) -> Node | None:
        return self._nodes[road_id].first("link", "predecessor" if at_start else "successor")

    def _road_end(self, road_id: str, at_start: bool) -> SectionEnd:
        last = len(self._roads[road_id].sections) - 1
        return SectionEnd(road_id, section=0 if at_start else last, at_start=at_start)

    def _point(self, road_id: str, at_start: bool) -> complex:
        plan_view = self._roads[road_id].plan_view
        points, _ = plan_view.at(np.array([0.0 if at_start else plan_view.length]))
        return points[0]


def _names(link: Node, element_type: str, element_id: str) -> bool:
    return link.word("elementType", default="road") == element_type and link.word("elementId") == element_id
