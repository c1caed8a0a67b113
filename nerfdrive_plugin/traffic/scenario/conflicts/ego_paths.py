"""What the ego does in a conflict where no policy drives."""

import numpy as np

from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.scenario.conflicts.approaches import Approach
from nerfdrive_plugin.traffic.scenario.routes import RoutePlan

STOPPING_GAP_M = 6.0
BRAKING_M_S2 = 4.0
"""It brakes at least this hard."""
PASSING_SHARES = (0.25, 0.75, 1.35, 1.85)
"""Of the time to the conflict: when it pulls out, is out, pulls in, and is back."""


def stopping_short(course: Course, approach: Approach, times: np.ndarray) -> Trajectory:
    way = max(approach.speed * approach.seconds - STOPPING_GAP_M, approach.speed)
    stopping_way = min(approach.speed**2 / (2 * BRAKING_M_S2), way - 0.1 * approach.speed)
    stopping_time = 2 * stopping_way / approach.speed
    braking = (times - (way - stopping_way) / approach.speed).clip(max=stopping_time)
    metres = way - stopping_way + approach.speed * (braking - braking.clip(min=0) ** 2 / (2 * stopping_time))

    places = _origin(course, approach) + np.outer(metres, approach.direction)
    headings = np.full(len(metres), np.arctan2(approach.direction[1], approach.direction[0]))
    poses = course.road.poses(places, headings, *course.route.follow(places, approach.along))
    return Trajectory(times, poses @ course.ground_from_body)


def passing(course: Course, approach: Approach, aside: float, duration: float) -> RoutePlan:
    """It starts as in any other conflict, and goes by so many metres to the left."""
    manoeuvre = np.multiply(PASSING_SHARES, approach.seconds)
    times = np.array([-1.0, 0.0, *manoeuvre, max(duration, manoeuvre[-1]) + 1.0])
    straight = _origin(course, approach) + np.outer(approach.speed * times[:3], approach.direction)
    along, left = course.route.follow(straight, approach.along)
    along = np.append(along, along[-1] + approach.speed * (times[3:] - times[2]))
    left = np.append(left, [aside, aside, 0.0, 0.0])
    return RoutePlan(waypoints=np.column_stack([times, course.route.points(along, left)[:, :2]]))


def _origin(course: Course, approach: Approach) -> np.ndarray:
    """(2,) where the ground beneath the body's origin starts."""
    return approach.start - course.middle @ np.array([approach.direction, approach.left])
