"""An episode's scores, after NeuroNCAP (Ljungbergh et al. 2024) and HUGSIM (Zhou et al. 2024)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import savgol_filter

from nerfdrive_plugin.evaluation.trace import Trace
from nerfdrive_plugin.evaluation.verdict import Outcome, Yardstick
from nerfdrive_plugin.traffic.episode import STEP_S

NO_COLLISION_STARS = 5.0
COLLISION_STARS = 4.0
"""For an impact at no speed. They fall to none at the speed at which a driver who does nothing would hit."""
HORIZON_S = 2.0
"""HUGSIM fails a step for any point of its plan. Here the plan is what the car then did, for this long."""
TTC_WEIGHT = 5.0
COMFORT_WEIGHT = 2.0
MAX_BRAKING_M_S2 = 4.05
MAX_ACCELERATION_M_S2 = 2.4
MAX_LATERAL_M_S2 = 4.89
MAX_JERK_M_S3 = 8.37
MAX_YAW_RATE_RAD_S = 0.95
MAX_YAW_ACCELERATION_RAD_S2 = 1.93
SMOOTHING_S = 0.6
"""Rates are taken over so long, as HUGSIM's are between the points of a plan."""
PARTS = ("no_collision", "drivable_area", "time_to_collision", "comfort", "route_completion")
BEST = {"ncap_score": NO_COLLISION_STARS, "hd_score": 1.0} | dict.fromkeys(PARTS, 1.0)
"""Every score, with the most that it can be."""


def reference_speed(outcome: Outcome, yardstick: Yardstick) -> float:
    """That at which a driver who does nothing hits the same actor, or else the car's own at the start."""
    idle = yardstick.idle.collision
    if idle is None or (outcome.collision is not None and outcome.collision.object != idle.object):
        return yardstick.start_speed
    return idle.speed


def ncap_score(outcome: Outcome, yardstick: Yardstick) -> float:
    """Avoiding the conflict by leaving the road, or by not driving, earns nothing."""
    collision = outcome.collision
    caused_it = collision is not None and collision.at_fault
    if outcome.left_the_road or not (caused_it or yardstick.is_far_enough(outcome.progress)):
        return 0.0
    if collision is None:
        return NO_COLLISION_STARS
    return COLLISION_STARS * max(0.0, 1 - collision.speed / max(reference_speed(outcome, yardstick), 1e-6))


def hd_score(trace: Trace, outcome: Outcome, route_completion: float) -> dict[str, float]:
    """`hd_score` = route completion * mean(NC * DAC * (5 TTC + 2 comfort) / 7), and the mean of each part.

    It is 0 for a drive that ends in its driver's mistake. Else a late crash would outscore an early stop.
    """
    is_last = np.arange(len(trace.speeds)) == len(trace.speeds) - 1
    no_collision = _throughout_the_plan(~(is_last & (outcome.ended == "collision")), trace.step)
    drivable = _throughout_the_plan(~(is_last & (outcome.ended == "off road")), trace.step)
    in_time = _throughout_the_plan(~np.array(trace.near_misses), trace.step)
    headings = np.array(trace.cars)[:, 2]
    comfortable = _throughout_the_plan(is_comfortable(np.array(trace.speeds), headings, trace.step), trace.step)
    weighted = np.average([in_time, comfortable], axis=0, weights=[TTC_WEIGHT, COMFORT_WEIGHT])
    total = 0.0 if outcome.mistake else route_completion * np.where(no_collision & drivable, weighted, 0.0).mean()
    parts = no_collision.mean(), drivable.mean(), in_time.mean(), comfortable.mean(), route_completion
    return {"hd_score": float(total)} | dict(zip(PARTS, map(float, parts)))


def is_comfortable(speeds: np.ndarray, headings: np.ndarray, step: float = STEP_S) -> np.ndarray:
    """For each step, by nuPlan's bounds, which HUGSIM takes over."""
    window = min(1 + 2 * max(round(SMOOTHING_S / step / 2), 1), len(speeds))
    if window < 3:
        return np.ones(len(speeds), bool)

    def rate(values: np.ndarray, order: int) -> np.ndarray:
        return savgol_filter(values, window, 2, deriv=order, delta=step)

    acceleration = rate(speeds, 1)
    yaw_rate = rate(headings, 1)
    return (
        (acceleration > -MAX_BRAKING_M_S2)
        & (acceleration < MAX_ACCELERATION_M_S2)
        & (np.abs(rate(speeds, 2)) < MAX_JERK_M_S3)
        & (np.abs(speeds * yaw_rate) < MAX_LATERAL_M_S2)
        & (np.abs(yaw_rate) < MAX_YAW_RATE_RAD_S)
        & (np.abs(rate(headings, 2)) < MAX_YAW_ACCELERATION_RAD_S2)
    )


def _throughout_the_plan(holds: np.ndarray, step: float) -> np.ndarray:
    ahead = round(HORIZON_S / step)
    return sliding_window_view(np.pad(holds, (0, ahead), constant_values=True), ahead + 1).all(axis=1)
