"""Placing an actor so that it meets a driver who does nothing, on whatever street there is."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M
from nerfdrive_plugin.sim.scenario.conflict import Conflict
from nerfdrive_plugin.sim.scenario.routes import RoutePlan
from nerfdrive_plugin.sim.scenario.street import Street

RECORDED_SPEEDS_M_S = (6.0, 14.0)
"""Where a scenario names no speed, the car goes as fast as it was recorded, within these."""
SLOWING = 0.85
"""Where no stretch is long and straight enough, the car's speed is multiplied by this, again and again."""
MIN_SPEED_M_S = 1.5
"""A meeting at a walking pace tests nothing."""
MAX_STRAY_M = 0.55
"""A driver who does nothing goes straight. So far may that take the car from the recorded path."""
END_ROOM_M = 1.5
"""After the meeting, so much of the street is left at least."""
START_STEP_M = 1.0
OVERSHOOT_S = 0.4
"""Without an `overshoot`, an oncoming actor brakes so long after the meeting."""
EMERGENCY_BRAKING_M_S2 = 7.0
"""An oncoming actor's. It comes to a stand, so braking in time avoids it on any street."""
STANDING_S = 0.5
"""An actor that brakes ahead stands so long before the meeting. At 50 km/h that gives a gap of about 1.5 s."""
MERGE_SHARES = (0.1, 0.55)
"""Between these shares of the time to the meeting, an actor from beside changes its lane."""
LANE_WIDTH_M = 3.2
MIN_SIDE_GAP_M = 0.9
"""Between the car's side and an actor that waits to cross."""
USEFUL_ROOM_M = 7.0
"""More room to the side than this makes a place no better for a crossing."""
CLEARED_M = 2.5
"""A crossing actor goes on until its tail is this far beyond the car's line."""


@dataclass(frozen=True, eq=False)
class Approach:
    """The straight stretch on which the car runs up to a meeting. Places are those of the car's middle."""

    start: np.ndarray
    direction: np.ndarray
    """(2,) of unit length."""
    speed: float
    seconds: float
    side: int
    """Where there is more room: -1 on the right, and 1 on the left."""
    room: float

    @property
    def impact(self) -> np.ndarray:
        """Where the bumper is at the meeting."""
        return self.start + (self.speed * self.seconds + CAR_SIZE_M[0] / 2) * self.direction

    @property
    def left(self) -> np.ndarray:
        return np.array([-self.direction[1], self.direction[0]])


def find_approach(
    street: Street, middle: np.ndarray, recorded_speed: float, conflict: Conflict, random: np.random.Generator
) -> Approach | None:
    """`middle` is the car's, from the ground beneath its body. None if the street is too short."""
    speed = conflict.ego_speed or float(np.clip(recorded_speed, *RECORDED_SPEEDS_M_S))
    while speed >= MIN_SPEED_M_S:
        length = speed * conflict.seconds
        starts = np.arange(0, street.road.length - length - END_ROOM_M, START_STEP_M) + middle[0]
        if found := [one for start in starts if (one := _stretch(street, start, middle[1], speed, conflict, random))]:
            if conflict.direction in ("side", "beside"):
                best = min(max(one.room for one in found), USEFUL_ROOM_M)
                found = [one for one in found if one.room >= best - 0.5]
            return found[random.integers(len(found))]
        speed *= SLOWING
    return None


def _stretch(
    street: Street, start: float, lane: float, speed: float, conflict: Conflict, random: np.random.Generator
) -> Approach | None:
    along = start + np.linspace(0, speed * conflict.seconds + CAR_SIZE_M[0] / 2, 12)
    points = street.road.points(along, np.full(len(along), lane))[:, :2]
    direction = (points[-1] - points[0]) / np.linalg.norm(points[-1] - points[0])
    if np.abs((points - points[0]) @ [-direction[1], direction[0]]).max() > MAX_STRAY_M:
        return None
    first = along[3] if conflict.direction == "beside" else along[-1]
    is_used = (street.rows > first - 2.5) & (street.rows < along[-1] + 2.5)
    rooms = street.room[is_used].min(axis=0).clip(max=USEFUL_ROOM_M)
    side = int((rooms + random.uniform(0, 1, 2)).argmax())
    return Approach(points[0], direction, speed, conflict.seconds, 2 * side - 1, float(rooms[side]))


def plan_meeting(street: Street, approach: Approach, conflict: Conflict, size: np.ndarray) -> RoutePlan:
    """The route of an actor of that size."""
    speed = conflict.actor_speed(approach.speed)
    if conflict.direction == "side":
        return _crossing(approach, conflict, speed, size)
    place = approach.impact + size[0] / 2 * approach.direction + conflict.offset * approach.left
    (along,), (left,) = street.road.coordinates(place[None])
    lane = np.array([[0.0, left]])
    if conflict.direction == "oncoming":
        speeds, way = _oncoming(conflict, speed)
        return RoutePlan(along + way, speeds, lane, keeps_direction=False)
    if conflict.direction == "beside":
        nearest = (CAR_SIZE_M[1] + size[1]) / 2 + MIN_SIDE_GAP_M / 2
        aside = approach.side * np.clip(approach.room - size[1] / 2, nearest, max(LANE_WIDTH_M, nearest))
        lane = np.column_stack([np.multiply(MERGE_SHARES, conflict.seconds), [aside, left]])
    speeds, way = _leading(conflict, speed)
    return RoutePlan(along - way, speeds, lane, keeps_direction=False)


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


def _crossing(approach: Approach, conflict: Conflict, speed: float, size: np.ndarray) -> RoutePlan:
    """It waits where there is room, and sets off in time. With little room, it goes more slowly."""
    nearest = CAR_SIZE_M[1] / 2 + MIN_SIDE_GAP_M + size[0] / 2
    run_up = max(min(speed * conflict.seconds, approach.room - size[0] / 2), nearest)
    speed = min(speed, run_up / (0.6 * conflict.seconds))
    place = approach.impact + size[1] / 2 * approach.direction + conflict.offset * approach.left
    run_out = CLEARED_M + size[0] / 2
    rows = [
        [conflict.seconds - run_up / speed, *(place + approach.side * run_up * approach.left)],
        [conflict.seconds + run_out / speed, *(place - approach.side * run_out * approach.left)],
    ]
    return RoutePlan(waypoints=np.array(rows))
