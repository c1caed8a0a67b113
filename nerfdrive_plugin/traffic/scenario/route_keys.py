"""The keys of a route: `start` or `ahead`, `speed`, `lane` and `waypoints`."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nerfdrive_plugin.geometry.curves import distances_along
from nerfdrive_plugin.road.road import LANE_NAMES
from nerfdrive_plugin.road.route import BEYOND_M, Route
from nerfdrive_plugin.support.messages import suggest
from nerfdrive_plugin.traffic.scenario.entries import Entry
from nerfdrive_plugin.traffic.scenario.routes import NoSuchLane, RoutePlan

ROUTE = ("start", "speed", "lane", "waypoints")
MAX_SPEED_M_S = 1000.0
"""Far past any vehicle's. It bounds the time that looking for collisions takes."""
MAX_LENGTH_M = 100_000.0
"""Of a route. It bounds the time and the memory that laying it out takes."""
MAX_LANE_M = 1000.0


def read_route(
    keys: dict[str, Entry], route: Route, ego_start: float, seconds: float, random: np.random.Generator
) -> RoutePlan:
    """For a route that lasts so many `seconds`. The ego starts at `ego_start`, in metres along its own."""
    if "waypoints" in keys:
        if len(keys) > 1:
            raise keys["waypoints"].fault("stands in place of start, speed and lane", "Give the one or the others.")
        return RoutePlan(waypoints=_waypoints(keys["waypoints"], seconds, random))
    if "start" in keys and "ahead" in keys:
        raise keys["ahead"].fault("stands in place of start", "Give the one or the other.")
    start = keys["start"].drawn(random, route.along[0], route.along[-1]) if "start" in keys else None
    if "ahead" in keys:
        start = ego_start + keys["ahead"].drawn(random, -BEYOND_M, BEYOND_M)
    speed = _speed(keys["speed"], seconds, random) if "speed" in keys else None
    lane, lane_names = _lane(keys["lane"], random) if "lane" in keys else (None, ())
    return RoutePlan(start, speed, lane, lane_names=lane_names)


@contextmanager
def naming_missing_lanes(keys: dict[str, Entry]) -> Iterator[None]:
    try:
        yield
    except NoSuchLane as missing:
        remedy = "Give metres to the left, or a map that has that lane. `nerfdrive report` draws the scene's own."
        raise keys["lane"].misfit(f"is {missing}, and the map has no such lane there", remedy) from None


def _waypoints(entry: Entry, seconds: float, random: np.random.Generator) -> np.ndarray:
    rows = entry.rows("seconds", "x", "y")
    times = entry.times(rows, random)
    places = np.array([[value.drawn(random) for value in row[1:]] for row in rows])
    distances = distances_along(places)
    speeds = np.diff(distances) / np.diff(times)
    _check_limits(entry, speeds.max(initial=0.0), np.ptp(np.interp([0.0, seconds], times, distances)))
    return np.column_stack([times, places])


def _speed(entry: Entry, seconds: float, random: np.random.Generator) -> np.ndarray:
    times, values = entry.profile(random, "metres a second")
    speeds = np.array([value.drawn(random) for value in values])
    mean = np.abs(np.interp(np.linspace(0, seconds, 1000), times, speeds)).mean()
    _check_limits(entry, np.abs(speeds).max(), mean * seconds)
    return np.column_stack([times, speeds])


def _lane(entry: Entry, random: np.random.Generator) -> tuple[np.ndarray, tuple[str | None, ...]]:
    times, values = entry.profile(random, "metres to the left")
    names = tuple(value.word() for value in values)
    for value, name in zip(values, names):
        if name not in (None, *LANE_NAMES):
            remedy = f"{suggest(str(name), LANE_NAMES)}Give metres to the left, or one of: {', '.join(LANE_NAMES)}."
            raise value.fault(f"is {name!r}", remedy)
    metres = [0.0 if name else value.drawn(random, -MAX_LANE_M, MAX_LANE_M) for value, name in zip(values, names)]
    return np.column_stack([times, metres]), names


def flaw_of(plan: RoutePlan, keys: dict[str, Entry]) -> str | None:
    """What a route asks for and cannot do. Such files have always opened, so it is no error."""
    stands = plan.speed is not None and not plan.speed[:, 1].any()
    if stands and plan.lane is not None and len(set(zip(plan.lane[:, 1], plan.lane_names))) > 1:
        where = f"{keys['lane'].path.name}, line {keys['lane'].line}"
        return f"{where}: lane changes at a speed of 0, and nothing moves sideways at rest. Give waypoints"
    return None


def _check_limits(entry: Entry, speed: float, length: float) -> None:
    if speed > MAX_SPEED_M_S:
        raise entry.fault(f"asks for {speed:,.0f} m/s", "Give metres and seconds, at a speed that a vehicle can go.")
    if length > MAX_LENGTH_M:
        cause = f"makes a route of {length / 1000:,.0f} km, and the limit is {MAX_LENGTH_M / 1000:g}"
        raise entry.fault(cause, "Give a lower speed, or a shorter duration.")
