"""An actor that crosses the ego's way. It waits where there is room, and sets off in time."""

from functools import partial

import numpy as np

from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M
from nerfdrive_plugin.traffic.scenario.conflicts.approaches import Approach
from nerfdrive_plugin.traffic.scenario.conflicts.keys import Conflict
from nerfdrive_plugin.traffic.scenario.conflicts.sites import Hindrances, Option, Site, footprints_at
from nerfdrive_plugin.traffic.scenario.routes import RoutePlan

PROBE_M = 0.5
"""Room is measured in slices of this thickness."""
MAX_ROOM_M = 30.0
MARGIN_M = 0.2
"""To each side of the actor."""
MIN_SIDE_GAP_M = 0.9
"""Between the ego's side and an actor that waits to cross."""
MIN_CLEARED_M = 0.6
"""Between the ego's side and an actor that has crossed."""
CLEARED_M = 1.6
"""Where there is room, it goes at full speed until that gap is so wide."""
BRAKING_M_S2 = 3.0
MIN_MOVING_SHARE = 0.6
"""It is on the move for this share of the time to the conflict at least. With little room, it goes more slowly."""
PLAN_STEP_S = 0.2


def crossings(approaches: list[Approach], conflict: Conflict, size: np.ndarray, hindrances: Hindrances) -> list[Option]:
    rooms = rooms_beside(approaches, conflict, size, hindrances)
    options = []
    for approach, room in zip(approaches, rooms):
        speed = conflict.actor_speed(approach.speed)
        for side in conflict.sides:
            run_up = min(speed * conflict.seconds, room[side] - size[0] / 2)
            if room[side] - size[0] / 2 < min_run_up(size) or not can_clear(room[-side], size):
                continue
            run_up = max(run_up, min_run_up(size))
            reachable = min(speed, run_up / (MIN_MOVING_SHARE * conflict.seconds))
            lay_out = partial(crossing, approach, conflict, size, side, run_up, reachable, room[-side])
            options.append(Option(approach, reachable / speed, lay_out))
    return options


def min_run_up(size: np.ndarray) -> float:
    return float(CAR_SIZE_M[1] / 2 + MIN_SIDE_GAP_M + size[0] / 2)


def can_clear(room: float, size: np.ndarray) -> bool:
    return bool(room >= CAR_SIZE_M[1] / 2 + MIN_CLEARED_M + size[0])


def crossing_place(approach: Approach, conflict: Conflict, size: np.ndarray) -> np.ndarray:
    """(2,) of the actor's middle at the conflict."""
    return approach.impact + size[1] / 2 * approach.direction + conflict.offset * approach.left


def rooms_beside(
    approaches: list[Approach], conflict: Conflict, size: np.ndarray, hindrances: Hindrances
) -> list[dict[int, float]]:
    """For each approach, the free metres from the actor's place: to the right under -1, and to the left under 1."""
    places = np.array([crossing_place(approach, conflict, size) for approach in approaches])
    lefts = np.array([approach.left for approach in approaches])
    metres = np.arange(CAR_SIZE_M[1] / 2, MAX_ROOM_M, PROBE_M)
    headings = np.arctan2(lefts[:, 1], lefts[:, 0])[:, None]
    rooms = {}
    for side in (-1, 1):
        centres = places[:, None] + side * (metres[:, None] + PROBE_M / 2) * lefts[:, None]
        met = hindrances.are_met_by(footprints_at(centres, headings, np.array([PROBE_M, size[1] + 2 * MARGIN_M])))
        rooms[side] = np.where(met.any(axis=1), metres[met.argmax(axis=1)], MAX_ROOM_M)
    return [{-1: float(right), 1: float(left)} for right, left in zip(rooms[-1], rooms[1])]


def crossing(
    approach: Approach, conflict: Conflict, size: np.ndarray, side: int, run_up: float, speed: float, far_room: float
) -> Site:
    """It starts `run_up` metres to that side, and stands before the `far_room` on the other side ends."""
    cleared = CAR_SIZE_M[1] / 2 + CLEARED_M + size[0] / 2 + abs(conflict.offset)
    run_out = min(cleared + speed**2 / (2 * BRAKING_M_S2), far_room - size[0] / 2)
    stopping_way = min(speed**2 / (2 * BRAKING_M_S2), run_out / 2)
    brakes = (run_out - stopping_way) / speed
    stopping_time = 2 * stopping_way / speed

    first = -run_up / speed
    last = brakes + stopping_time
    times = np.linspace(first, last, 3 + int((last - first) / PLAN_STEP_S))
    metres = speed * (times - (times - brakes).clip(min=0) ** 2 / (2 * stopping_time))
    places = crossing_place(approach, conflict, size) - np.outer(side * metres, approach.left)
    plan = RoutePlan(waypoints=np.column_stack([conflict.seconds + times, places]))
    return Site(approach, plan, footprints_at(places, np.arctan2(approach.left[1], approach.left[0]), size))
