"""Placing an actor so that it meets a driver who does nothing, on whatever street there is."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M
from nerfdrive_plugin.sim.scenario.routes import RoutePlan
from nerfdrive_plugin.sim.scenario.street import Street

DIRECTIONS = ("ahead", "oncoming", "side")
SPEEDS_M_S = (6.0, 14.0)
"""The car goes as fast as it was recorded, within these. Euro NCAP's urban tests end at 50 km/h."""
SLOWING = 0.85
MIN_SPEED_M_S = 1.5
"""Where no stretch is long and straight enough, it slows by that factor, again and again, down to this."""
MAX_STRAY_M = 0.55
"""A driver who does nothing goes straight. So far may that take the car from the recorded path."""
END_ROOM_M = 1.5
"""After the meeting, so much of the street is left at least."""
START_STEP_M = 1.0
OVERSHOOT_S = 0.4
BRAKING_M_S2 = 7.0
"""An oncoming actor brakes that long after the meeting, and this hard. So braking in time avoids it on any street."""
MIN_SIDE_GAP_M = 0.9
"""Between the car's side and an actor that waits to cross."""
USEFUL_ROOM_M = 7.0
"""More room to the side than this makes a place no better for a crossing."""
CLEARED_M = 2.5
"""A crossing actor goes on until its tail is this far beyond the car's line."""


@dataclass(frozen=True)
class Meeting:
    """With the seed's values."""

    direction: str
    seconds: float
    speed: float
    """The actor's, in metres a second."""
    offset: float
    """Metres by which it misses the middle of the car's bumper."""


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
    street: Street, middle: np.ndarray, recorded_speed: float, meeting: Meeting, random: np.random.Generator
) -> Approach | None:
    """`middle` is the car's, from the ground beneath its body. None if the street is too short."""
    speed = float(np.clip(recorded_speed, *SPEEDS_M_S))
    while speed > MIN_SPEED_M_S:
        length = speed * meeting.seconds
        starts = np.arange(0, street.road.length - length - END_ROOM_M, START_STEP_M) + middle[0]
        if found := [one for start in starts if (one := _stretch(street, start, middle[1], speed, meeting, random))]:
            if meeting.direction == "side":
                best = min(max(one.room for one in found), USEFUL_ROOM_M)
                found = [one for one in found if one.room >= best - 0.5]
            return found[random.integers(len(found))]
        speed *= SLOWING
    return None


def _stretch(
    street: Street, start: float, lane: float, speed: float, meeting: Meeting, random: np.random.Generator
) -> Approach | None:
    along = start + np.linspace(0, speed * meeting.seconds + CAR_SIZE_M[0] / 2, 12)
    points = street.road.points(along, np.full(len(along), lane))[:, :2]
    direction = (points[-1] - points[0]) / np.linalg.norm(points[-1] - points[0])
    if np.abs((points - points[0]) @ [-direction[1], direction[0]]).max() > MAX_STRAY_M:
        return None
    rooms = street.room[np.abs(street.rows - along[-1]) < 2.5].min(axis=0).clip(max=USEFUL_ROOM_M)
    side = int((rooms + random.uniform(0, 1, 2)).argmax())
    return Approach(points[0], direction, speed, meeting.seconds, 2 * side - 1, float(rooms[side]))


def plan_meeting(street: Street, approach: Approach, meeting: Meeting, size: np.ndarray) -> RoutePlan:
    """The route of an actor of that size."""
    if meeting.direction == "side":
        return _crossing(approach, meeting, size)
    place = approach.impact + size[0] / 2 * approach.direction + meeting.offset * approach.left
    (along,), (left,) = street.road.coordinates(place[None])
    lane = np.array([[0.0, left]])
    travel = meeting.speed * meeting.seconds
    if meeting.direction == "ahead":
        return RoutePlan(along - travel, np.array([[0.0, meeting.speed]]), lane, keeps_direction=False)
    braking = meeting.seconds + OVERSHOOT_S
    speed = np.array([[braking, -meeting.speed], [braking + meeting.speed / BRAKING_M_S2 + 1e-3, 0.0]])
    return RoutePlan(along + travel, speed, lane, keeps_direction=False)


def _crossing(approach: Approach, meeting: Meeting, size: np.ndarray) -> RoutePlan:
    """It waits where there is room, and sets off in time. With little room, it goes more slowly."""
    nearest = CAR_SIZE_M[1] / 2 + MIN_SIDE_GAP_M + size[0] / 2
    run_up = max(min(meeting.speed * meeting.seconds, approach.room - size[0] / 2), nearest)
    speed = min(meeting.speed, run_up / (0.6 * meeting.seconds))
    place = approach.impact + size[1] / 2 * approach.direction + meeting.offset * approach.left
    run_out = CLEARED_M + size[0] / 2
    rows = [
        [meeting.seconds - run_up / speed, *(place + approach.side * run_up * approach.left)],
        [meeting.seconds + run_out / speed, *(place - approach.side * run_out * approach.left)],
    ]
    return RoutePlan(waypoints=np.array(rows))
