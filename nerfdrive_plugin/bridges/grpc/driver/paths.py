"""Routes and plans, between our form and AlpaSim's. Its `rig` frame lies on the ground beneath the rear axle."""

import math

import numpy as np

from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.geometry.poses import about_z, pose_from
from nerfdrive_plugin.traffic.ego.bicycle import EgoState, advance
from nerfdrive_plugin.traffic.ego.car import Car
from nerfdrive_plugin.traffic.ego.plans import MAX_CLOCK_S

THEIR_ROUTE_M = np.linspace(0.0, 80.0, 20)
"""Where the waypoints of AlpaSim's runtime lie. Its drivers expect just these."""
OUR_ROUTE_M = np.arange(1.0, 41.0)
"""Where those of an observation lie."""
TICK_S = 0.1
"""Between the rows of a plan that is handed on."""
MIN_HORIZON_S = 3.0
"""Of a trajectory for AlpaSim, whose controller looks 2 s ahead."""
MIN_HEADING_M = 0.01
"""A shorter step of a plan has no direction."""
MIN_STEERING_SPEED_M_S = 0.5
"""Below this, a yaw rate does not tell how the wheels stand."""


def waypoints_from(route: np.ndarray) -> np.ndarray:
    """(20, 3) from an observation's route (40, 2), and straight on past it. NaN would tell a driver to stop there."""
    points = _carried_on(THEIR_ROUTE_M, OUR_ROUTE_M, route)
    return np.column_stack([points, 0 * points[:, 0]])


def route_from(waypoints: np.ndarray) -> np.ndarray:
    """The reverse. The runtime pads a short route with NaN."""
    points = waypoints[np.isfinite(waypoints).all(axis=1), :2]
    if len(points) < 2 or distances_along(points)[-1] < MIN_HEADING_M:
        return np.outer(OUR_ROUTE_M, [1, 0]).astype(np.float32)
    distances, distinct = np.unique(distances_along(points), return_index=True)
    return _carried_on(OUR_ROUTE_M, distances, points[distinct]).astype(np.float32)


def plan_from(seconds: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Rows of seconds, x and y at even ticks, from places (N, 2) of the body at any seconds from now."""
    if (np.diff(seconds) <= 0).any():
        raise ValueError("its trajectory's timestamps do not rise")
    ticks = math.floor(min(seconds[-1], MAX_CLOCK_S) / TICK_S + 1e-6)
    if ticks < 1:
        raise ValueError(f"its trajectory ends {seconds[-1]:+.2f} s from time_now_us, and must reach +{TICK_S} s")
    is_ahead = seconds > 0
    times = TICK_S * np.arange(1, ticks + 1)
    points = interpolate(times, np.append(0, seconds[is_ahead]), np.vstack([[0, 0], places[is_ahead]]))
    return np.column_stack([times, points])


def cruising_plan(route: np.ndarray, speed: float) -> np.ndarray:
    """Along an observation's route, at that speed."""
    times = TICK_S * np.arange(1, round(MIN_HORIZON_S / TICK_S) + 1)
    points = _carried_on(speed * times, np.append(0, OUR_ROUTE_M), np.vstack([[0, 0], route]))
    return np.column_stack([times, points])


def poses_from_answer(answer: np.ndarray, speed: float, yaw_rate: float, car: Car) -> np.ndarray:
    """(N, 4, 4) of the rear axle in its present frame, now and at each tick, for an action or a plan."""
    if answer.ndim == 2:
        rows = _along_plan(answer)
    else:
        states = [EgoState(0.0, 0.0, 0.0, speed, _steering_from(speed, yaw_rate, car), car=car)]
        for _ in range(round(MIN_HORIZON_S / TICK_S)):
            states.append(advance(states[-1], answer[0], answer[1], TICK_S))
        rows = np.array([(state.x, state.y, state.heading) for state in states])
    return np.array([pose_from(about_z(heading), (x, y, 0.0)) for x, y, heading in rows])


def _steering_from(speed: float, yaw_rate: float, car: Car) -> float:
    return math.atan(car.wheelbase * yaw_rate / speed) if speed > MIN_STEERING_SPEED_M_S else 0.0


def _along_plan(plan: np.ndarray) -> np.ndarray:
    """Rows of x, y and heading. A short plan runs on at its last speed."""
    plan = np.vstack([np.zeros(3), plan[plan[:, 0] > 0]])
    horizon = np.clip(plan[-1, 0], MIN_HORIZON_S, MAX_CLOCK_S)
    points = _carried_on(TICK_S * np.arange(round(horizon / TICK_S) + 1), plan[:, 0], plan[:, 1:])
    headings = [0.0]
    for x, y in np.gradient(points, axis=0)[1:]:
        headings.append(math.atan2(y, x) if math.hypot(x, y) > MIN_HEADING_M else headings[-1])
    return np.column_stack([points, headings])


def _carried_on(wanted: np.ndarray, known: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolated, and straight on past both ends."""
    before = known[1:-1].searchsorted(wanted)
    shares = (wanted - known[before]) / np.diff(known)[before]
    return points[before] + shares[:, None] * np.diff(points, axis=0)[before]
