"""From what a policy has answered, now or a while ago, to an acceleration and a steering angle."""

import math
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.geometry.footprints import in_frame_of
from nerfdrive_plugin.traffic.ego.bicycle import EgoState

SPEED_HORIZON_S = 0.5
"""The car accelerates so as to be where its plan is by then."""
LOOKAHEAD_S = 0.6
MIN_LOOKAHEAD_M = 2.5
MIN_PLAN_M = 0.3
"""A shorter plan gives no direction."""
SAME_MOMENT_S = 1e-6
"""Times that differ by less differ by rounding."""


@dataclass(frozen=True, eq=False)
class Command:
    values: np.ndarray
    """An action (2,), or a plan (N, 3) of seconds, x and y."""
    observed: float
    """The time of the observation that it answers."""
    ego: EgoState
    """As it was then."""
    due: float
    """The time at which it takes hold."""


def action_from(command: Command, time: float, ego: EgoState, rear_axle: np.ndarray) -> tuple[float, float]:
    """`rear_axle` is (2,) in the body frame."""
    if command.values.ndim == 1:
        return float(command.values[0]), float(command.values[1])
    plan = np.vstack([np.zeros(3), command.values[command.values[:, 0] > 0]])
    if time - command.observed > SAME_MOMENT_S:
        plan = _rest_of(plan, time - command.observed, command.ego, ego, rear_axle)
    return _follow(plan, ego, rear_axle)


def steering_towards(target: np.ndarray, rear_axle: np.ndarray, wheelbase: float) -> float:
    """Pure pursuit: the angle that takes the body's origin to a `target` (2,) of the body frame."""
    x, y = target
    back, aside = rear_axle
    # The car turns about a point abreast of its rear axle, which is equally far from the origin and from the target.
    curvature = 2 * y / max(x * x + y * y - 2 * (x * back + y * aside), 1e-3)
    return math.atan(wheelbase * curvature)


def _follow(plan: np.ndarray, ego: EgoState, rear_axle: np.ndarray) -> tuple[float, float]:
    """The plan's first row is here and now."""
    distances = distances_along(plan[:, 1:])
    horizon = min(SPEED_HORIZON_S, plan[-1, 0])
    goes_ahead = plan[min(plan[:, 0].searchsorted(horizon), len(plan) - 1), 1] > 0 or plan[-1, 1] > 0
    wanted = np.interp(horizon, plan[:, 0], distances) if goes_ahead else 0.0
    acceleration = float(2 * (wanted - ego.speed * horizon) / horizon**2)
    if distances[-1] < MIN_PLAN_M:
        return acceleration, 0.0
    lookahead = max(LOOKAHEAD_S * ego.speed, MIN_LOOKAHEAD_M)
    target = interpolate(np.array([lookahead]), distances, plan[:, 1:])[0]
    return acceleration, steering_towards(target, rear_axle, ego.car.wheelbase)


def _rest_of(plan: np.ndarray, age: float, then: EgoState, now: EgoState, rear_axle: np.ndarray) -> np.ndarray:
    """An old plan from here and now. It runs on at its last speed, and what the car has passed says to stop."""
    horizon = age + SPEED_HORIZON_S
    if plan[-1, 0] < horizon:
        last_rates = (plan[-1] - plan[-2]) / (plan[-1, 0] - plan[-2, 0])
        plan = np.vstack([plan, plan[-1] + (horizon - plan[-1, 0]) * last_rates])
    times = np.append(horizon, plan[plan[:, 0] > horizon + SAME_MOMENT_S, 0])
    ahead, left = (interpolate(times, plan[:, 0], plan[:, 1:]) - rear_axle).T

    cos, sin = then.direction
    places = np.column_stack([then.x + cos * ahead - sin * left, then.y + sin * ahead + cos * left])
    points = in_frame_of(np.array([now.x, now.y, now.heading]), places) + rear_axle
    is_passed = ~np.logical_or.accumulate(points[:, 0] > 0)
    points[is_passed] = 0.0
    return np.vstack([np.zeros(3), np.column_stack([times - age, points])])
