"""An actor that crosses from behind a parked vehicle."""

from dataclasses import replace
from functools import partial

import numpy as np

from nerfdrive_plugin.geometry.boxes import is_vehicle
from nerfdrive_plugin.geometry.footprints import corners_of, footprints_of
from nerfdrive_plugin.traffic.cast import Cast
from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.scenario.conflicts.approaches import END_ROOM_M, Approach, approaches_from
from nerfdrive_plugin.traffic.scenario.conflicts.crossing import (
    MIN_RUN_UP_M,
    can_clear,
    crossing,
    crossing_place,
    rooms_beside,
)
from nerfdrive_plugin.traffic.scenario.conflicts.keys import Conflict
from nerfdrive_plugin.traffic.scenario.conflicts.sites import Hindrances, Option, Site, footprints_at

MAX_PARKED_ASIDE_M = 7.0
"""A vehicle whose middle is further from the route is not parked along it."""
GAP_BEHIND_M = 0.5
"""Between the vehicle's far end and the actor."""
VAN_GAPS_M = (1.0, 1.6, 2.4)
"""Those that are tried between the ego's side and a van that is put there. Euro NCAP's is the first."""


def parked_along(course: Course, cast: Cast, side: int) -> list[np.ndarray]:
    """The footprints of the vehicles that are parked on that side, in the order in which the route passes them."""
    tracks = [actor.track for actor in cast if actor.stands and is_vehicle(actor.track.size)]
    footprints = np.array([footprints_of(track.resting_pose, track.size) for track in tracks]).reshape(-1, 5)
    along, left = course.route.coordinates(footprints)
    is_beside = (side * left > course.car.width) & (side * left < MAX_PARKED_ASIDE_M)
    is_passed = (along > 0) & (along < course.route.length)
    return [footprints[i] for i in np.argsort(along) if is_beside[i] and is_passed[i]]


def from_behind(
    vehicle: np.ndarray, course: Course, speed: float, conflict: Conflict, size: np.ndarray, hindrances: Hindrances
) -> list[Option]:
    """Behind the vehicle with that footprint. There is one option at most."""
    along, _ = course.route.coordinates(corners_of(vehicle))
    end = along.max() + GAP_BEHIND_M - course.middle[0] - course.car.length / 2
    start = end - speed * conflict.seconds
    if start < 0 or end > course.route.length - END_ROOM_M:
        return []
    approaches = approaches_from(course, np.array([start]), speed, conflict.seconds)
    if not approaches:
        return []
    (approach,) = approaches
    (room,) = rooms_beside(approaches, size, hindrances)
    left = float((vehicle[:2] - crossing_place(approach, size)) @ approach.left)
    side = 1 if left > 0 else -1
    if room[side] < abs(left) + size[0] / 2 or not can_clear(approach, room[-side], size):
        return []
    return [Option(approach, 1.0, partial(_screened, approach, conflict, size, left, room[-side]))]


def from_behind_a_van(
    approaches: list[Approach], van_size: np.ndarray, conflict: Conflict, size: np.ndarray, hindrances: Hindrances
) -> list[Option]:
    options = []
    for approach, room in zip(approaches, rooms_beside(approaches, size, hindrances)):
        middle = approach.impact - (GAP_BEHIND_M + van_size[0] / 2) * approach.direction
        heading = np.arctan2(approach.direction[1], approach.direction[0])
        for side in conflict.sides:
            lefts = side * ((approach.car.width + van_size[1]) / 2 + np.array(VAN_GAPS_M))
            vans = footprints_at(middle + np.outer(lefts, approach.left), heading, van_size)
            has_room = room[side] >= np.abs(lefts) + size[0] / 2
            fits = has_room & ~hindrances.are_met_by(vans)
            if fits.any() and can_clear(approach, room[-side], size):
                i = fits.argmax()
                left = lefts[i]
                options.append(
                    Option(approach, 1.0, partial(_screened, approach, conflict, size, left, room[-side], vans[i]))
                )
    return options


def _screened(
    approach: Approach,
    conflict: Conflict,
    size: np.ndarray,
    left: float,
    far_room: float,
    van: np.ndarray | None = None,
) -> Site:
    """It waits so far to the left, abreast of the vehicle's middle."""
    side = 1 if left > 0 else -1
    run_up = max(side * (left - conflict.offset), MIN_RUN_UP_M)
    speed = max(conflict.actor_speed(approach.speed), run_up / conflict.seconds)
    return replace(crossing(approach, conflict, size, side, run_up, speed, far_room), screen=van)
