"""What a policy may answer, and the likely cause where it answers something else."""

import numpy as np

from nerfdrive_plugin.geometry.poses import wrapped
from nerfdrive_plugin.traffic.ego.bicycle import MAX_SPEED_M_S

FORM = "A plan's rows are seconds from now, then x and y in metres in the body frame."
MIN_PLAN_S = 0.01
"""A plan that ends sooner says nothing about a step."""
MAX_PLAN_SPEED_M_S = 2 * MAX_SPEED_M_S
MAX_CLOCK_S = 10.0
"""Planners look no further ahead than this, so a column that rises higher is likely to be metres."""
CLOCK_TICK_S = 0.01
"""A planner's times are multiples of this, or are even steps at a whole number of hertz."""
MAX_ROW_INTERVAL_S = 1.1
"""Between the rows of a planner that gives no times."""
MAX_START_M = 2.0
"""So far can a standing car get by the first of those rows."""
HEADING_TOLERANCE_RAD = 0.15
MIN_ROWS = 3
"""Fewer rows do not show what their columns are."""


def check_answer(values: np.ndarray, speed: float) -> None:
    """Raises ValueError unless `values` are an action (2,) or a plan (N, 3) for a car at that speed."""
    is_plan = values.ndim == 2 and values.shape[1] == 3 and len(values) > 0
    if values.shape != (2,) and not is_plan:
        cause = f"an action has the shape (2,) and a plan (N, 3), and this has {values.shape}."
        raise ValueError(f"{cause}{_advice_on_shape(values.shape)}")
    if not np.isfinite(values).all():
        raise ValueError("the action holds NaN or infinity")
    if is_plan:
        with np.errstate(all="ignore"):  # Huge or tiny values are refused, and need no warning too.
            fault = _fault_of(values, speed)
        if fault:
            raise ValueError(f"{fault}. {FORM}")


def _advice_on_shape(shape: tuple[int, ...]) -> str:
    if len(shape) > 1 and shape[0] == 1:
        return " Take away the batch's dimension."
    if len(shape) == 2 and shape[1] == 2:
        return " If these are x and y, put a column of seconds before them."
    return f" {FORM}" if len(shape) == 2 else ""


def _fault_of(plan: np.ndarray, speed: float) -> str | None:
    if len(plan) >= MIN_ROWS and not _is_a_clock(plan[:, 0]):
        if _has_headings(plan, speed):  # First, since the headings of a steady bend rise as a clock does.
            return "this plan seems to be rows of x, y and heading, as NAVSIM's agents give"
        if _is_a_clock(plan[:, 2]):
            return "this plan seems to be rows of x, y and seconds"
    rows = np.vstack([np.zeros(3), plan[plan[:, 0] > 0]])
    intervals = np.diff(rows[:, 0])
    if rows[-1, 0] < MIN_PLAN_S or (intervals <= 0).any():
        return f"a plan's seconds must rise, and reach {MIN_PLAN_S} at least"
    speeds = np.hypot(rows[1:, 1], rows[1:, 2]) / np.maximum(rows[1:, 0], 10 * MIN_PLAN_S)
    if speeds.max() > MAX_PLAN_SPEED_M_S:
        return f"this plan asks for {speeds.max():.3g} m/s, so it may be in another frame or unit"
    if _is_a_clock(rows[1:, 0] / 1000) and 0.5 * speed < 1000 * speeds[0] < 2 * speed:
        return "this plan seems to count in milliseconds"
    return None


def _is_a_clock(column: np.ndarray) -> bool:
    intervals = np.diff(column)
    if column[0] < 0 or not MIN_PLAN_S <= column[-1] <= MAX_CLOCK_S or (intervals <= 0).any():
        return False
    is_even = len(intervals) > 0 and np.allclose(intervals, intervals[0], rtol=1e-4)
    return _is_whole(column / CLOCK_TICK_S) or (is_even and _is_whole(1 / intervals[:1]))


def _is_whole(values: np.ndarray) -> bool:
    return bool(np.abs(values - values.round()).max() < 1e-3)


def _has_headings(plan: np.ndarray, speed: float) -> bool:
    """Whether the first two columns are a way that the car could drive, and the third is that way's direction."""
    steps = np.diff(plan[:, :2], axis=0, prepend=np.zeros((1, 2)))
    lengths = np.hypot(steps[:, 0], steps[:, 1])
    if lengths[0] > speed * MAX_ROW_INTERVAL_S + MAX_START_M or not lengths.sum() > 0:
        return False
    midway_headings = plan[:, 2] - wrapped(np.diff(plan[:, 2], prepend=0.0)) / 2
    errors = wrapped(np.arctan2(steps[:, 1], steps[:, 0]) - midway_headings)
    return bool(np.average(np.abs(errors), weights=lengths) < HEADING_TOLERANCE_RAD)
