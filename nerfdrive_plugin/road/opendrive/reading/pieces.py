"""The driving lanes of one stretch of a lane section, as points."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from nerfdrive_plugin.road.opendrive.plan_view import as_points
from nerfdrive_plugin.road.opendrive.reading.nearby import Stretch
from nerfdrive_plugin.road.opendrive.reading.roads import LaneRecord, RoadRecord
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon, stations
from nerfdrive_plugin.road.opendrive.user_data import LaneData

STEP_M = 0.25
"""Between the places at which a lane is computed. In a bend of radius 5 m, their chords are off by under 2 mm."""
INSET_M = 1e-4
"""A stretch is computed this far inside its ends, where records that begin or end with it may be off by rounding."""
NO_WIDTH_M = 0.1
"""A lane that is nowhere wider is a placeholder or a line of paint. The lanes on both sides of it are neighbours."""
MAX_WIDTH_M = 100.0
"""No lane is wider, nor any lane offset larger. Test grounds are drawn as single lanes of tens of metres."""
MIN_WIDTH_M = -1.0
"""A cubic may undershoot a lane's narrow end a little. A width below this is a wrong sign."""
MAX_ELEVATION_M = 20_000.0
"""No road is higher or lower, whatever its heights count from."""


@dataclass(eq=False)
class Piece:
    """A lane while it is being linked."""

    ribbon: Ribbon
    """In the direction of travel."""
    data: LaneData
    stretch: Stretch
    lane_id: int
    forward: bool
    """Whether it runs with rising s."""
    left: "Piece | None" = None
    right: "Piece | None" = None
    successors: list["Piece"] = field(default_factory=list, repr=False)
    predecessors: list["Piece"] = field(default_factory=list, repr=False)

    def lead_to(self, other: "Piece") -> None:
        if other not in self.successors:
            self.successors.append(other)
            other.predecessors.append(self)


def pieces_of(road: RoadRecord, stretch: Stretch) -> list[Piece]:
    """With their neighbours. A lane for both directions gives two, and the unusual one has no neighbours."""
    lanes = road.sections[stretch.section].lanes
    if not any(lane.directions for lane in lanes.values()):
        return []
    ribbons = _ribbons(road, lanes, stretch)
    pieces = []
    row: list[Piece | None] = []
    for lane_id in sorted(lanes):
        ribbon = ribbons[lane_id]
        lane = lanes[lane_id]
        is_ours = lane.data.index is not None
        if ribbon.widths.max() < NO_WIDTH_M and not is_ours:
            continue
        own = [
            Piece(ribbon if forward else ribbon.reversed(), lane.data, stretch, lane_id=lane_id, forward=forward)
            for forward in lane.directions
        ]
        pieces += own
        row.append(own[0] if own else None)
    for right, left in pairwise(row):
        if right is not None and left is not None:
            _set_beside(right, left, to_the_roads_left=True)
            _set_beside(left, right, to_the_roads_left=False)
    return pieces


def _set_beside(piece: Piece, neighbour: Piece, to_the_roads_left: bool) -> None:
    if piece.forward == to_the_roads_left:
        piece.left = neighbour
    else:
        piece.right = neighbour


def _ribbons(road: RoadRecord, lanes: dict[int, LaneRecord], stretch: Stretch) -> dict[int, Ribbon]:
    """Of all lanes, by id, with rising s."""
    inset = min(INSET_M, (stretch.end - stretch.start) / 4)
    s = stations(stretch.start + inset, stretch.end - inset, STEP_M)
    line, headings = road.plan_view.at(s)
    leftwards = 1j * np.exp(1j * headings)
    elevation = road.elevation.at(s)
    superelevation = road.superelevation.at(s)
    offset = road.lane_offset.at(s)
    if np.abs(offset).max() > MAX_WIDTH_M:
        raise road.node.error(f"has a lane offset of {np.abs(offset).max():g} m")

    ribbons = {}
    for sign in (1, -1):
        inner_t = offset
        aside = offset * np.cos(superelevation)
        height = elevation + offset * np.sin(superelevation)
        for lane_id in sorted((lane_id for lane_id in lanes if lane_id * sign > 0), key=abs):
            lane = lanes[lane_id]
            widths = _widths(lane, s, inner_t=inner_t, sign=sign)
            roll = 0.0 if lane.level else superelevation
            across = sign * widths * np.cos(roll)
            rise = sign * widths * np.sin(roll)
            heights = height + rise / 2 + road.lateral_shape.at(s, t=inner_t + sign * widths / 2)
            if np.abs(heights).max() > MAX_ELEVATION_M:
                raise road.node.error(f"has an elevation of {np.abs(heights).max():g} m")
            centre = as_points(line + (aside + across / 2) * leftwards, heights)
            ribbons[lane_id] = Ribbon(centre, np.maximum(sign * across, 0.0))
            inner_t = inner_t + sign * widths
            aside = aside + across
            height = height + rise
    return ribbons


def _widths(lane: LaneRecord, s: np.ndarray, inner_t: np.ndarray, sign: int) -> np.ndarray:
    if len(lane.widths.starts) or not len(lane.borders.starts):
        widths = lane.widths.at(s)
    else:
        widths = sign * (lane.borders.at(s) - inner_t)
    for extreme in (widths.min(), widths.max()):
        if not MIN_WIDTH_M <= extreme <= MAX_WIDTH_M:
            raise lane.node.error(f"becomes {extreme:g} m wide")
    return widths
