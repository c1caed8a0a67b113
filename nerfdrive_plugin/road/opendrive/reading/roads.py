"""A <road>, with its lane sections and their lanes."""

from dataclasses import dataclass, replace
from typing import Any

from nerfdrive_plugin.road.lanes import SOURCES
from nerfdrive_plugin.road.opendrive.cubics import Cubics
from nerfdrive_plugin.road.opendrive.plan_view import PlanView
from nerfdrive_plugin.road.opendrive.reading.document import Node
from nerfdrive_plugin.road.opendrive.reading.geometries import LENGTH_SLACK_M, cubics_of
from nerfdrive_plugin.road.opendrive.reading.lateral_shape import LateralShape, lateral_shape_of
from nerfdrive_plugin.road.opendrive.user_data import PARTS, PREFIX, LaneData

DRIVING_TYPES = frozenset(
    (
        "driving",
        "bidirectional",
        "entry",
        "exit",
        "onramp",
        "offramp",
        "connectingramp",
        "sliplane",
        "mwyentry",
        "mwyexit",
    )
)
"""The types of lane in which any car may drive, in lower case."""
MAX_LOST_M = 100.0
"""No junction of ours takes more from a lane's end."""


@dataclass(frozen=True, eq=False)
class LaneRecord:
    node: Node
    directions: tuple[bool, ...]
    """For each way in which cars drive in it, whether that is with rising s. The usual one is first."""
    widths: Cubics
    """By the road's s."""
    borders: Cubics
    """t of its outer border. It counts where there are no widths."""
    level: bool
    """Whether the road's superelevation leaves it flat."""
    predecessors: tuple[int, ...]
    """Ids of lanes at lower s, whichever way its traffic runs."""
    successors: tuple[int, ...]
    data: LaneData


@dataclass(frozen=True, eq=False)
class SectionRecord:
    start: float
    end: float
    lanes: dict[int, LaneRecord]
    """By id, without the centre lane."""


@dataclass(frozen=True, eq=False)
class RoadRecord:
    node: Node
    plan_view: PlanView
    elevation: Cubics
    superelevation: Cubics
    lateral_shape: LateralShape
    lane_offset: Cubics
    sections: list[SectionRecord]


def road_of(node: Node, plan_view: PlanView) -> RoadRecord:
    return RoadRecord(
        node=node,
        plan_view=plan_view,
        elevation=cubics_of(node.all("elevationProfile", "elevation")),
        superelevation=cubics_of(node.all("lateralProfile", "superelevation")),
        lateral_shape=lateral_shape_of(node),
        lane_offset=cubics_of(node.all("lanes", "laneOffset")),
        sections=_sections(node, plan_view.length),
    )


def _sections(road: Node, length: float) -> list[SectionRecord]:
    left_hand = road.choice("rule", ("RHT", "LHT"), default="RHT") == "LHT"
    nodes = sorted(road.all("lanes", "laneSection"), key=lambda node: node.number("s"))
    if not nodes:
        raise road.error("has no <laneSection>")
    starts = [node.number("s", low=-LENGTH_SLACK_M, high=length + LENGTH_SLACK_M) for node in nodes]
    sections: list[SectionRecord] = []
    for node, start, end in zip(nodes, starts, [*starts[1:], length]):
        lanes = _lanes(node, start, left_hand)
        if sections and node.flag("singleSide"):
            lanes |= _carry_on(sections[-1].lanes, into=node)
        sections.append(SectionRecord(start=start, end=max(start, end), lanes=lanes))
    return sections


def _carry_on(before: dict[int, LaneRecord], into: Node) -> dict[int, LaneRecord]:
    """The lanes of the side that a one-sided section leaves out. In `before`, they are linked to these copies."""
    copies = {}
    for lane_id, lane in before.items():
        if into.first("left" if lane_id > 0 else "right") is None:
            copies[lane_id] = replace(lane, predecessors=(lane_id,))
            before[lane_id] = replace(lane, successors=(lane_id,))
    return copies


def _lanes(section: Node, start: float, left_hand: bool) -> dict[int, LaneRecord]:
    lanes = {}
    for side, sign in (("left", 1), ("right", -1)):
        for node in section.all(side, "lane"):
            lane_id = node.whole_number("id")
            if lane_id * sign <= 0:
                raise node.error(f"has the id {lane_id}, which cannot be on the {side}")
            if lane_id in lanes:
                raise node.error(f"has the id {lane_id}, as another of its section has")
            lanes[lane_id] = _lane(node, start, usually_forward=(side == "left") == left_hand)
    return lanes


def _lane(node: Node, start: float, usually_forward: bool) -> LaneRecord:
    kind = node.word("type").lower()
    direction = node.choice("direction", ("standard", "reversed", "both"), default="standard")
    directions: tuple[bool, ...]
    if kind not in DRIVING_TYPES:
        directions = ()
    elif kind == "bidirectional" or direction == "both":
        directions = (usually_forward, not usually_forward)
    elif direction == "reversed":
        directions = (not usually_forward,)
    else:
        directions = (usually_forward,)
    if directions and not node.first("width") and not node.first("border"):
        raise node.error("has neither a <width> nor a <border>")
    return LaneRecord(
        node=node,
        directions=directions,
        widths=cubics_of(node.all("width"), start_name="sOffset", origin=start),
        borders=cubics_of(node.all("border"), start_name="sOffset", origin=start),
        level=node.flag("level"),
        predecessors=tuple(link.whole_number("id") for link in node.all("link", "predecessor")),
        successors=tuple(link.whole_number("id") for link in node.all("link", "successor")),
        data=_lane_data(node),
    )


def _lane_data(lane: Node) -> LaneData:
    values: dict[str, Any] = {}
    for node in lane.all("userData"):
        before, _, name = node.word("code", default="").partition(PREFIX)
        if before:
            continue
        if name == "confidence":
            values[name] = node.number("value", low=0.0, high=1.0)
        elif name == "source":
            values[name] = node.choice("value", SOURCES)
        elif name == "index":
            values[name] = node.whole_number("value")
        elif name == "part":
            values[name] = node.choice("value", PARTS)
        elif name in ("lost_head", "lost_tail"):
            values[name] = node.number("value", low=0.0, high=MAX_LOST_M)
    return LaneData(**values)
