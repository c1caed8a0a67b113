"""An actor that moves along the ego's route: ahead of it, towards it, or into its lane from the next."""

from functools import partial

import numpy as np

from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.traffic.scenario.conflicts.approaches import Approach
from nerfdrive_plugin.traffic.scenario.conflicts.keys import Conflict
from nerfdrive_plugin.traffic.scenario.conflicts.sites import Hindrances, Option, Site, footprints_at
from nerfdrive_plugin.traffic.scenario.routes import RoutePlan

OVERSHOOT_S = 0.4
"""Without an `overshoot`, an oncoming actor brakes so long after the meeting."""
EMERGENCY_BRAKING_M_S2 = 7.0
"""An oncoming actor's. It comes to a stand, so braking in time avoids it on any street."""
STANDING_S = 0.5
"""An actor that brakes ahead stands so long before the meeting. At 50 km/h that gives a gap of about 1.5 s."""
MERGE_SHARES = (0.1, 0.55)
"""Between these shares of the time to the meeting, an actor from beside changes its lane."""
MIN_SIDE_GAP_M = 0.45
"""Where the map has no lane beside the ego's, an actor starts this far from its side."""
SWEEP_TIMES = np.linspace(0, 1, 16)
"""As shares of the time to the meeting."""
MERITS = {"same way": 1.0, "oncoming": 0.7, "no lane": 0.4}
"""Of where an actor from beside starts."""


def in_line(approaches: list[Approach], conflict: Conflict, size: np.ndarray, hindrances: Hindrances) -> list[Option]:
    road = hindrances.road
    options = []
    for approach in approaches:
        place = approach.impact + size[0] / 2 * approach.direction + conflict.offset * approach.left
        (along,), (left,) = road.route.follow(place[None], approach.end)
        speed = conflict.actor_speed(approach.speed)
        speeds, way = _oncoming(conflict, speed) if conflict.direction == "oncoming" else _leading(conflict, speed)
        start = along + way if conflict.direction == "oncoming" else along - way
        asides = [(left, 1.0)]
        if conflict.direction == "beside":
            asides = _lanes_beside(road, start, approach.car.width, size)
        for aside, merit in asides:
            lane = np.column_stack([np.multiply(MERGE_SHARES, conflict.seconds), [aside, left]])
            plan = RoutePlan(start, speeds, lane, keeps_direction=False)
            sweep = _sweep(road, plan, conflict.seconds, size)
            if not hindrances.are_met_by(sweep).any():
                options.append(Option(approach, merit, partial(Site, approach, plan, sweep)))
    return options


def _lanes_beside(road: Road, along: float, ego_width: float, size: np.ndarray) -> list[tuple[float, float]]:
    """Metres to the left at which an actor could start, and the merit of each."""
    nearest = (ego_width + size[1]) / 2 + MIN_SIDE_GAP_M
    offsets = {name: float(road.lane_offsets(name, np.array([along]))[0]) for name in ("left", "right", "oncoming")}
    found = [(nearest, MERITS["no lane"]), (-nearest, MERITS["no lane"])]
    for name in ("left", "right"):
        if abs(offsets[name]) >= nearest:
            found.append((offsets[name], MERITS["oncoming" if offsets[name] == offsets["oncoming"] else "same way"]))
    return found


def _sweep(road: Road, plan: RoutePlan, seconds: float, size: np.ndarray) -> np.ndarray:
    assert plan.start is not None and plan.speed is not None and plan.lane is not None
    times = SWEEP_TIMES * seconds
    speeds = np.interp(times, *plan.speed.T)
    along = plan.start + np.append(0.0, (np.diff(times) * (speeds[1:] + speeds[:-1]) / 2).cumsum())
    places = road.route.points(along, np.interp(times, *plan.lane.T))
    return footprints_at(places[:, :2], road.route.headings(along), size)


def _leading(conflict: Conflict, speed: float) -> tuple[np.ndarray, float]:
    """Rows of seconds and speed, and the metres that they give until the meeting."""
    if conflict.braking is None or speed == 0:
        return np.array([[0.0, speed]]), speed * conflict.seconds
    stands = max(conflict.seconds - STANDING_S, conflict.seconds / 2)
    brakes = max(stands - speed / conflict.braking, 0.0)
    return np.array([[brakes, speed], [stands, 0.0]]), speed * (brakes + stands) / 2


def _oncoming(conflict: Conflict, speed: float) -> tuple[np.ndarray, float]:
    """Rows of seconds and speed, and the metres that they give until the meeting."""
    stopping_time = speed / EMERGENCY_BRAKING_M_S2
    stopping_way = speed * stopping_time / 2
    overshoot = speed * OVERSHOOT_S + stopping_way if conflict.overshoot is None else conflict.overshoot
    if overshoot >= stopping_way:
        brakes = conflict.seconds + (overshoot - stopping_way) / speed
    else:
        brakes = conflict.seconds + np.sqrt(2 * overshoot / EMERGENCY_BRAKING_M_S2) - stopping_time
    speeds = np.array([[brakes, -speed], [brakes + stopping_time, 0.0]])
    missed = EMERGENCY_BRAKING_M_S2 * min(brakes, 0.0) ** 2 / 2  # It may be braking already at the start.
    return speeds, speed * brakes + missed + stopping_way - overshoot
