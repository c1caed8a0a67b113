"""An actor that crosses the ego's way. It waits where there is room, and sets off in time."""

from functools import partial

import numpy as np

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
MIN_RUN_UP_M = 0.5
"""However far its `offset` puts the meeting to its own side."""
PLAN_STEP_S = 0.2


def crossings(approaches: list[Approach], conflict: Conflict, size: np.ndarray, hindrances: Hindrances) -> list[Option]:
    rooms = rooms_beside(approaches, size, hindrances)
    options = []
    for approach, room in zip(approaches, rooms):
        speed = conflict.actor_speed(approach.speed)
        for side in conflict.sides:
            furthest = room[side] - size[0] / 2
            if furthest < nearest_wait(approach, size) or not can_clear(approach, room[-side], size):
                continue
            wait = max(min(speed * conflict.seconds + side * conflict.offset, furthest), nearest_wait(approach, size))
            run_up = max(wait - side * conflict.offset, MIN_RUN_UP_M)
            reachable = min(speed, run_up / (MIN_MOVING_SHARE * conflict.seconds))
            lay_out = partial(crossing, approach, conflict, size, side, run_up, reachable, room[-side])
            options.append(Option(approach, reachable / speed, lay_out))
    return options


def nearest_wait(approach: Approach, size: np.ndarray) -> float:
    """Metres from the ego's line to the middle of an actor that waits as near to it as may be."""
    return float(approach.car.width / 2 + MIN_SIDE_GAP_M + size[0] / 2)


def can_clear(approach: Approach, room: float, size: np.ndarray) -> bool:
    return bool(room >= approach.car.width / 2 + MIN_CLEARED_M + size[0])


def crossing_place(approach: Approach, size: np.ndarray) -> np.ndarray:
    """(2,) where the actor's middle crosses the ego's line."""
    return approach.impact + size[1] / 2 * approach.direction


def rooms_beside(approaches: list[Approach], size: np.ndarray, hindrances: Hindrances) -> list[dict[int, float]]:
    """For each approach, the free metres from the ego's line: to the right under -1, and to the left under 1."""
    places = np.array([crossing_place(approach, size) for approach in approaches])
    lefts = np.array([approach.left for approach in approaches])
    metres = np.arange(approaches[0].car.width / 2, MAX_ROOM_M, PROBE_M)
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
    """It starts `run_up` metres to that side of the meeting, and stands within the `far_room` on the other."""
    cleared = approach.car.width / 2 + CLEARED_M + size[0] / 2 + abs(conflict.offset)
    run_out = min(
        cleared + speed**2 / (2 * BRAKING_M_S2), max(far_room + side * conflict.offset - size[0] / 2, MIN_RUN_UP_M)
    )
    stopping_way = min(speed**2 / (2 * BRAKING_M_S2), run_out / 2)
    brakes = (run_out - stopping_way) / speed
    stopping_time = 2 * stopping_way / speed

    first = -run_up / speed
    last = brakes + stopping_time
    times = np.linspace(first, last, 3 + int((last - first) / PLAN_STEP_S))
    metres = speed * (times - (times - brakes).clip(min=0) ** 2 / (2 * stopping_time))
    places = crossing_place(approach, size) + np.outer(conflict.offset - side * metres, approach.left)
    plan = RoutePlan(waypoints=np.column_stack([conflict.seconds + times, places]))
    return Site(approach, plan, footprints_at(places, np.arctan2(approach.left[1], approach.left[0]), size))
