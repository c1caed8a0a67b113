"""Connectors: short lanes that lead from a loose end into the lane that goes on from there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.road_map.lanes import lines
from nerfdrive_plugin.finish.road_map.lanes.flow import Flow, FlowIndex
from nerfdrive_plugin.finish.road_map.lanes.overhead import Overhead
from nerfdrive_plugin.geometry.curves import CAR_TURNING_RADIUS_M

LENGTH_RANGE_M = (1.0, 30.0)
"""Of a connector, from end to end. The longest one crosses a large junction."""
MIN_CLEARANCE_M = 0.8
"""From an edge or an obstacle. Where only a vehicle's path is known to be free, no more is to be had."""
CURVE_POINTS = 48
"""At which a curve is checked: less than a metre apart."""
BENDING_COST = 60.0
"""Metres of length that are as bad as a bending energy, the integral of the squared curvature, of 1/m."""
ASTRAY_COST = 8.0
"""In metres of length, for each metre by which a connector lies beside the nearest path, on average."""
MAX_ASTRAY_M = 2.0
"""A path that is further off was in another lane."""
DRIVEN_M = 0.6
"""A connector that lies nearer to a path, on average, was driven."""
LOOSE_END_REWARD = 20.0
"""In metres of length, for a connector that ties up two loose ends at once."""
MAX_TURN_COSINE = np.cos(np.radians(110))
"""A connector may turn a corner, and makes no U-turn."""


@dataclass(frozen=True)
class Port:
    """A point of a lane."""

    lane: int
    station: int
    """Counted in the direction of travel."""


@dataclass(frozen=True, eq=False)
class Connector:
    start: Port
    end: Port
    centre: np.ndarray
    """(N, 2)."""
    is_driven: bool
    """Whether it keeps near the path of a vehicle."""

    @property
    def ports(self) -> tuple[Port, Port]:
        return self.start, self.end


def connectors_between(
    lanes: list[Flow], ports: list[np.ndarray], overhead: Overhead, traffic: FlowIndex
) -> list[Connector]:
    """`ports` are the stations of each lane at which another may leave it or join it, with both of its ends."""
    index = FlowIndex()
    for lane, stations in zip(lanes, ports):
        index.add(lane[stations])
    lasts = np.array([len(lane) - 1 for lane in lanes])

    connectors = []
    for lane in lanes:
        others = index.near(lane.points[-1:])
        if found := _best_curve(lane[-1:], others, others.stations == 0, overhead, traffic):
            connectors.append(found)

    entered = {connector.end for connector in connectors}
    for number, lane in enumerate(lanes):
        if Port(number, 0) in entered:
            continue
        others = index.near(lane.points[:1])
        is_loose = others.stations == lasts[others.lines]
        if found := _best_curve(_reversed(lane[:1]), _reversed(others), is_loose, overhead, traffic):
            connectors.append(replace(found, start=found.end, end=found.start, centre=found.centre[::-1]))
    return connectors


def _reversed(flow: Flow) -> Flow:
    return replace(flow, directions=-flow.directions)


def _best_curve(
    start: Flow, ends: Flow, is_loose: np.ndarray, overhead: Overhead, traffic: FlowIndex
) -> Connector | None:
    """The shortest and gentlest free curve from the one point of `start` to any of the `ends`."""
    chords = ends.points - start.points
    lengths = np.linalg.norm(chords, axis=1)
    is_ahead = (lines.dot(chords, start.directions) > 0) & (lines.dot(chords, ends.directions) > 0)
    is_near = (lengths > LENGTH_RANGE_M[0]) & (lengths < LENGTH_RANGE_M[1])
    is_possible = is_ahead & is_near & (lines.dot(ends.directions, start.directions) > MAX_TURN_COSINE)
    if not is_possible.any():
        return None
    ends = ends[is_possible]
    lengths = lengths[is_possible]

    curves = _curves(start, ends)
    curvatures = lines.curvatures_of(curves)
    costs = lengths * (1 + BENDING_COST * (curvatures**2).mean(axis=1))
    astray = KDTree(traffic.near(start.points).points).query(curves)[0].clip(max=MAX_ASTRAY_M).mean(axis=1)
    costs += ASTRAY_COST * astray
    costs[is_loose[is_possible]] -= LOOSE_END_REWARD
    costs[np.abs(curvatures).max(axis=1) > 1 / CAR_TURNING_RADIUS_M] = np.inf
    costs[overhead.clearance_at(curves).min(axis=1) < MIN_CLEARANCE_M] = np.inf
    best = np.argmin(costs)
    if np.isinf(costs[best]):
        return None
    return Connector(
        start=Port(int(start.lines[0]), int(start.stations[0])),
        end=Port(int(ends.lines[best]), int(ends.stations[best])),
        centre=lines.resampled(curves[best]),
        is_driven=bool(astray[best] < DRIVEN_M),
    )


def _curves(start: Flow, ends: Flow) -> np.ndarray:
    """(N, CURVE_POINTS, 2) cubics. Where the two ends allow a circular arc, each is close to that arc."""
    turns = np.arccos(lines.dot(start.directions, ends.directions).clip(-1, 1))
    speeds = (np.linalg.norm(ends.points - start.points, axis=1) / np.cos(turns / 4) ** 2)[:, None]
    places = np.broadcast_arrays(start.points, ends.points)
    spline = CubicHermiteSpline([0, 1], places, [speeds * start.directions, speeds * ends.directions])
    return spline(np.linspace(0, 1, CURVE_POINTS)).transpose(1, 0, 2)
