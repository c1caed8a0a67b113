"""Connectors: short lanes that lead on from a loose end, or round a corner where two lanes cross."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.road_map import lines
from nerfdrive_plugin.finish.road_map.flow import Flow, FlowIndex
from nerfdrive_plugin.finish.road_map.overhead import MIN_CLEARANCE_M, Overhead
from nerfdrive_plugin.geometry.curves import CAR_TURNING_RADIUS_M

LENGTH_RANGE_M = (1.0, 30.0)
"""Of a connector, from end to end. The longest one crosses a large junction."""
TURN_RANGE_RAD = np.radians([35, 125])
"""Of a turn. A connector that bends less goes straight on. One that would bend more is a U-turn, and is not made."""
MAX_WEAVING = 0.06
"""The deviation of the curvature, in radians a metre, of a connector that nobody drove. More would cut across lanes."""
CURVE_POINTS = 48
"""At which a curve is checked: less than a metre apart."""
BENDING_M2 = 50.0
"""A metre of a connector costs 1, plus this times its squared curvature. A turn then has a radius of about 7 m."""
WEAVING_M2 = 600.0
"""Plus this times the variance of its curvature. A change of lane then takes about 23 m."""
ASTRAY_COST = 15.0
"""In metres of length, for each metre by which a connector lies beside the nearest path, on average."""
MAX_ASTRAY_M = 2.0
"""A path that is further off was in another lane."""
PATH_POINTS = 8
"""The nearest points of the paths, among which one along the connector is looked for."""
DRIVEN_M = 0.6
"""A connector that lies nearer to a path, on average, was driven."""
LOOSE_END_REWARD = 40.0
"""In metres of length, for a connector that ties up two loose ends at once."""
STUB_STATIONS = 12
"""A lane that is entered so near its start needs no second way in."""
TURN_STATIONS = 9
"""A turn starts at least so far before the crossing, and ends within twice as far after it."""
BESIDE_M = (2.0, 5.0)
"""A lane whose middle lies this far to one side is the next one."""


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


class Linker:
    """Lanes are in the direction of travel, and each has its own place in the list as its line's number."""

    def __init__(
        self, lanes: list[Flow], ports: list[np.ndarray], is_driven: list[bool], overhead: Overhead, traffic: FlowIndex
    ) -> None:
        """`ports` are the stations of each lane at which another may leave it or join it, with both of its ends."""
        self._lanes = lanes
        self._lasts = np.array([len(lane) - 1 for lane in lanes])
        self._stations = ports
        self._is_driven = np.array(is_driven)
        self._overhead = overhead
        self._traffic = traffic
        self._ports = FlowIndex()
        for lane, stations in zip(lanes, ports):
            self._ports.add(lane[stations])

    def connectors(self) -> list[Connector]:
        """No connector is made only to lead traffic into a lane in which nobody drove. It may be a shoulder."""
        found = [connector for lane in self._lanes for connector in self._out_of(lane)]
        entered = {connector.end.lane for connector in found if connector.end.station <= STUB_STATIONS}
        driven = [lane for lane, chosen in zip(self._lanes, self._is_driven) if chosen]
        found += [connector for lane in driven if lane.lines[0] not in entered for connector in self._into(lane)]
        return found + self._turns(driven, found)

    def _out_of(self, lane: Flow) -> list[Connector]:
        ends = self._ports.near(lane.points[-1:])
        return self._onward(lane[-1:], ends, is_loose=ends.stations == 0)

    def _into(self, lane: Flow) -> list[Connector]:
        starts = self._ports.near(lane.points[:1])
        starts = starts[self._is_driven[starts.lines]]
        is_loose = starts.stations == self._lasts[starts.lines]
        backwards = self._onward(_reversed(lane[:1]), _reversed(starts), is_loose)
        return [replace(found, start=found.end, end=found.start, centre=found.centre[::-1]) for found in backwards]

    def _onward(self, start: Flow, ends: Flow, is_loose: np.ndarray) -> list[Connector]:
        """The best connector that goes straight on or, without one, the best turn. There may be neither."""
        turns = np.abs(_turns_between(start.directions, ends.directions))
        for limit in TURN_RANGE_RAD:
            if connector := self._best(start, ends[turns < limit], is_loose[turns < limit]):
                return [connector]
        return []

    def _turns(self, driven: list[Flow], made: list[Connector]) -> list[Connector]:
        """From one lane into another that crosses it, unless a connector there links the two already."""
        starts_by_lanes = defaultdict(list)
        for connector in made:
            starts_by_lanes[connector.start.lane, connector.end.lane].append(connector.start.station)

        # A connector is the end of the lane that it leaves, and the beginning of the one that it joins.
        across = [connector for connector in made if connector.is_driven]
        leaving = Flow.joined(driven + [_as_part_of(each.start, each.centre, index=0) for each in across])
        joining = Flow.joined(driven + [_as_part_of(each.end, each.centre, index=-1) for each in across])
        pairs = KDTree(leaving.points).query_pairs(lines.STEP_M, output_type="ndarray")
        pairs = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)
        turns = _turns_between(leaving.directions[pairs[:, 0]], joining.directions[pairs[:, 1]])
        is_crossing = (np.abs(turns) > TURN_RANGE_RAD[0]) & (np.abs(turns) < TURN_RANGE_RAD[1])

        found = []
        for (one, other), turn in zip(pairs[is_crossing], turns[is_crossing]):
            start = _port(leaving, one)
            end = _port(joining, other)
            known = starts_by_lanes[start.lane, end.lane]
            if all(abs(station - start.station) > LENGTH_RANGE_M[1] / lines.STEP_M for station in known):
                known.append(start.station)
                found += self._turn(start, end, side=np.sign(turn))
        return found

    def _turn(self, leaving: Port, joining: Port, side: float) -> list[Connector]:
        """At the crossing of those two ports, to the left if `side` is 1. Only the outermost lane turns."""
        before = self._stations[leaving.lane][self._stations[leaving.lane] <= leaving.station - TURN_STATIONS]
        if not len(before):
            return []
        start = self._lanes[leaving.lane][before[-1:]]
        near = self._ports.near(start.points)
        offsets = near.points - start.points
        aside = side * lines.dot(offsets, lines.to_the_left(start.directions))
        is_abreast = np.abs(lines.dot(offsets, start.directions)) < lines.SECTION_STATIONS * lines.STEP_M
        is_same_way = lines.dot(near.directions, start.directions) > lines.PARALLEL_COSINE
        if (is_abreast & is_same_way & (aside > BESIDE_M[0]) & (aside < BESIDE_M[1])).any():
            return []
        after = near.stations - joining.station
        ends = near[(near.lines == joining.lane) & (after > 0) & (after < 2 * TURN_STATIONS)]
        connector = self._best(start, ends, is_loose=np.zeros(len(ends), bool))
        return [connector] if connector else []

    def _best(self, start: Flow, ends: Flow, is_loose: np.ndarray) -> Connector | None:
        """The shortest, gentlest and most driven of the free curves from the one point of `start` to the `ends`."""
        chords = ends.points - start.points
        lengths = np.linalg.norm(chords, axis=1)
        is_ahead = (lines.dot(chords, start.directions) > 0) & (lines.dot(chords, ends.directions) > 0)
        is_possible = is_ahead & (lengths > LENGTH_RANGE_M[0]) & (lengths < LENGTH_RANGE_M[1])
        if not is_possible.any():
            return None
        ends = ends[is_possible]

        curves = _curves(start, ends)
        curvatures = lines.curvatures_of(curves)
        astray = _astray(curves, self._traffic.near(start.points))
        per_metre = 1 + BENDING_M2 * curvatures.mean(axis=1) ** 2 + WEAVING_M2 * curvatures.var(axis=1)
        costs = lengths[is_possible] * per_metre + ASTRAY_COST * astray
        costs[is_loose[is_possible]] -= LOOSE_END_REWARD
        costs[np.abs(curvatures).max(axis=1) > 1 / CAR_TURNING_RADIUS_M] = np.inf
        costs[self._overhead.clearance_at(curves).min(axis=1) < MIN_CLEARANCE_M] = np.inf
        is_driven = astray < DRIVEN_M
        costs[~is_driven & (curvatures.std(axis=1) > MAX_WEAVING)] = np.inf
        best = int(costs.argmin())
        if np.isinf(costs[best]):
            return None
        centre = lines.resampled(curves[best])
        return Connector(_port(start, 0), _port(ends, best), centre, is_driven=bool(is_driven[best]))


def _port(flow: Flow, index: int) -> Port:
    return Port(int(flow.lines[index]), int(flow.stations[index]))


def _as_part_of(port: Port, points: np.ndarray, index: int) -> Flow:
    """The points with that port's lane, and with stations that are the port's at the `index`."""
    flow = Flow.along(points, line=port.lane)
    return replace(flow, stations=flow.stations - flow.stations[index] + port.station)


def _reversed(flow: Flow) -> Flow:
    return replace(flow, directions=-flow.directions)


def _turns_between(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Radians to the left, from one direction to another."""
    return np.arctan2(lines.dot(after, lines.to_the_left(before)), lines.dot(after, before))


def _astray(curves: np.ndarray, traffic: Flow) -> np.ndarray:
    """(N,) mean metres to a path along each. One that only crosses it does not count."""
    distances, nearest = KDTree(traffic.points).query(curves, k=PATH_POINTS, distance_upper_bound=MAX_ASTRAY_M)
    theirs = np.vstack([traffic.directions, np.zeros(2)])[nearest]  # The last answers where none is near.
    is_along = np.abs(lines.dot(theirs, lines.directions_of(curves)[:, :, None])) > lines.PARALLEL_COSINE
    return np.where(is_along, distances, MAX_ASTRAY_M).min(axis=2).mean(axis=1)


def _curves(start: Flow, ends: Flow) -> np.ndarray:
    """(N, CURVE_POINTS, 2) cubics. Where the two ends allow a circular arc, each is close to that arc."""
    turns = _turns_between(start.directions, ends.directions)
    speeds = (np.linalg.norm(ends.points - start.points, axis=1) / np.cos(turns / 4) ** 2)[:, None]
    places = np.broadcast_arrays(start.points, ends.points)
    spline = CubicHermiteSpline([0, 1], places, [speeds * start.directions, speeds * ends.directions])
    return spline(np.linspace(0, 1, CURVE_POINTS)).transpose(1, 0, 2)
