"""The keys of a route: `start`, `speed`, `lane` and `waypoints`."""

import numpy as np

from nerfdrive_plugin.geometry.curves import distances_along
from nerfdrive_plugin.sim.scenario.entries import Entry
from nerfdrive_plugin.sim.scenario.road import Road
from nerfdrive_plugin.sim.scenario.routes import RoutePlan

ROUTE = ("start", "speed", "lane", "waypoints")
MAX_SPEED_M_S = 1000.0
"""Far past any vehicle's. It bounds the time that looking for collisions takes."""
MAX_LENGTH_M = 100_000.0
"""Of a route. It bounds the time and the memory that laying it out takes."""
MAX_LANE_M = 1000.0


def read_route(keys: dict[str, Entry], road: Road, seconds: float, random: np.random.Generator) -> RoutePlan:
    """For a route that lasts so many `seconds`."""
    if "waypoints" in keys:
        if len(keys) > 1:
            raise keys["waypoints"].fault("stands in place of start, speed and lane", "Give the one or the others.")
        waypoints = keys["waypoints"].table(random, "seconds", "x", "y")
        distances = distances_along(waypoints[:, 1:])
        speeds = np.diff(distances) / np.diff(waypoints[:, 0])
        length = np.ptp(np.interp([0.0, seconds], waypoints[:, 0], distances))
        _check_limits(keys["waypoints"], speeds.max(initial=0.0), length)
        return RoutePlan(waypoints=waypoints)

    start = keys["start"].drawn(random, road.along[0], road.along[-1]) if "start" in keys else None
    speed = keys["speed"].profile(random, "metres a second") if "speed" in keys else None
    lane = keys["lane"].profile(random, "metres to the left") if "lane" in keys else None
    if speed is not None:
        speeds = np.abs(np.interp(np.linspace(0, seconds, 1000), *speed.T))
        _check_limits(keys["speed"], np.abs(speed[:, 1]).max(), speeds.mean() * seconds)
    if lane is not None and np.abs(lane[:, 1]).max() > MAX_LANE_M:
        raise keys["lane"].fault(f"is over {MAX_LANE_M:g} m from the road", "Give metres left of the recorded path.")
    return RoutePlan(start, speed, lane)


def flaw_of(plan: RoutePlan, keys: dict[str, Entry]) -> str | None:
    """What a route asks for and cannot do. Such files have always opened, so it is no error."""
    stands = plan.speed is not None and not plan.speed[:, 1].any()
    if stands and plan.lane is not None and np.ptp(plan.lane[:, 1]) > 0:
        where = f"{keys['lane'].path.name}, line {keys['lane'].line}"
        return f"{where}: lane changes at a speed of 0, and nothing moves sideways at rest. Give waypoints"
    return None


def _check_limits(entry: Entry, speed: float, length: float) -> None:
    if speed > MAX_SPEED_M_S:
        raise entry.fault(f"asks for {speed:,.0f} m/s", "Give metres and seconds, at a speed that a vehicle can go.")
    if length > MAX_LENGTH_M:
        cause = f"makes a route of {length / 1000:,.0f} km, and the limit is {MAX_LENGTH_M / 1000:g}"
        raise entry.fault(cause, "Give a lower speed, or a shorter duration.")
