"""From what a policy returns to an acceleration and a steering angle."""

import math
from typing import Any

import numpy as np

from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.sim.loop.bicycle import WHEELBASE_M

SPEED_HORIZON_S = 0.5
"""The car accelerates so as to be where its plan is by then."""
LOOKAHEAD_S = 0.6
MIN_LOOKAHEAD_M = 2.5
MIN_PLAN_M = 0.3
"""A shorter plan gives no direction."""


def action_from(answer: Any, speed: float, rear_axle: np.ndarray) -> tuple[float, float]:
    """`answer` is an action, or a plan of rows of seconds, x and y. `rear_axle` is (2,) in the body frame."""
    try:
        values = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"an action must be numbers, and this is {answer!r:.80}") from None
    is_plan = values.ndim == 2 and values.shape[1] == 3 and len(values) > 0
    if values.shape != (2,) and not is_plan:
        raise ValueError(f"an action has the shape (2,) and a plan (N, 3), and this has {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError("the action holds NaN or infinity")
    return _follow(values, speed, rear_axle) if is_plan else (float(values[0]), float(values[1]))


def _follow(plan: np.ndarray, speed: float, rear_axle: np.ndarray) -> tuple[float, float]:
    """Pure pursuit, for the body's origin."""
    plan = np.vstack([np.zeros(3), plan[plan[:, 0] > 0]])
    if len(plan) < 2 or (np.diff(plan[:, 0]) <= 0).any():
        raise ValueError("a plan's seconds must rise, and reach beyond 0")
    distances = distances_along(plan[:, 1:])
    horizon = min(SPEED_HORIZON_S, plan[-1, 0])
    wanted = np.interp(horizon, plan[:, 0], distances) * (plan[-1, 1] > 0)
    acceleration = 2 * (wanted - speed * horizon) / horizon**2
    if distances[-1] < MIN_PLAN_M:
        return float(acceleration), 0.0

    lookahead = max(LOOKAHEAD_S * speed, MIN_LOOKAHEAD_M)
    x, y = interpolate(np.array([lookahead]), distances, plan[:, 1:])[0]
    # The car turns about a point abreast of its rear axle, which is equally far from the origin and from the target.
    back, aside = rear_axle
    curvature = 2 * y / max(x * x + y * y - 2 * (x * back + y * aside), 1e-3)
    return float(acceleration), math.atan(WHEELBASE_M * curvature)
