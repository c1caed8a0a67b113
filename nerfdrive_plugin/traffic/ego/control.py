"""From what a policy returns to an acceleration and a steering angle."""

import math
from typing import Any

import numpy as np

from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.support.answers import array_from
from nerfdrive_plugin.traffic.ego.bicycle import WHEELBASE_M
from nerfdrive_plugin.traffic.ego.plans import check_answer

SPEED_HORIZON_S = 0.5
"""The car accelerates so as to be where its plan is by then."""
LOOKAHEAD_S = 0.6
MIN_LOOKAHEAD_M = 2.5
MIN_PLAN_M = 0.3
"""A shorter plan gives no direction."""


def action_from(answer: Any, speed: float, rear_axle: np.ndarray) -> tuple[float, float]:
    """`answer` is an action, or a plan of rows of seconds, x and y. `rear_axle` is (2,) in the body frame."""
    values = array_from(answer)
    check_answer(values, speed)
    if values.ndim == 1:
        return float(values[0]), float(values[1])
    return _follow(values, speed, rear_axle)


def steering_towards(target: np.ndarray, rear_axle: np.ndarray) -> float:
    """Pure pursuit: the angle that takes the body's origin to a `target` (2,) of the body frame."""
    x, y = target
    back, aside = rear_axle
    # The car turns about a point abreast of its rear axle, which is equally far from the origin and from the target.
    curvature = 2 * y / max(x * x + y * y - 2 * (x * back + y * aside), 1e-3)
    return math.atan(WHEELBASE_M * curvature)


def _follow(plan: np.ndarray, speed: float, rear_axle: np.ndarray) -> tuple[float, float]:
    plan = np.vstack([np.zeros(3), plan[plan[:, 0] > 0]])
    distances = distances_along(plan[:, 1:])
    horizon = min(SPEED_HORIZON_S, plan[-1, 0])
    goes_ahead = plan[min(plan[:, 0].searchsorted(horizon), len(plan) - 1), 1] > 0 or plan[-1, 1] > 0
    wanted = np.interp(horizon, plan[:, 0], distances) if goes_ahead else 0.0
    acceleration = float(2 * (wanted - speed * horizon) / horizon**2)
    if distances[-1] < MIN_PLAN_M:
        return acceleration, 0.0
    lookahead = max(LOOKAHEAD_S * speed, MIN_LOOKAHEAD_M)
    target = interpolate(np.array([lookahead]), distances, plan[:, 1:])[0]
    return acceleration, steering_towards(target, rear_axle)
