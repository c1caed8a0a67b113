"""An episode's scores, after NeuroNCAP (Ljungbergh et al. 2024) and HUGSIM (Zhou et al. 2024), and their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.signal import savgol_filter

from nerfdrive_plugin.geometry.footprints import separation
from nerfdrive_plugin.sim.loop.episode import STEP_S, Episode

NO_COLLISION_STARS = 5.0
COLLISION_STARS = 4.0
"""For an impact at no speed. They fall to none at the speed at which a driver who does nothing would hit."""
HORIZON_S = 2.0
"""HUGSIM judges each step by its plan. Here the plan is what the car then did, for this long."""
TIMES_TO_COLLISION_S = (0.5, 1.0)
TTC_WEIGHT = 5.0
COMFORT_WEIGHT = 2.0
ACCELERATIONS_M_S2 = (-4.05, 2.4)
MAX_LATERAL_M_S2 = 4.89
MAX_JERK_M_S3 = 8.37
MAX_YAW_RATE_RAD_S = 0.95
MAX_YAW_ACCELERATION_RAD_S2 = 1.93
SMOOTHING_STEPS = 7
"""Rates are taken over so many steps, as HUGSIM's are between the points of a plan."""
PARTS = ("no_collision", "drivable_area", "time_to_collision", "comfort", "route_completion")
Z_95 = 1.96


@dataclass
class Trace:
    """What happened at each step."""

    cars: list[np.ndarray] = field(default_factory=list)
    speeds: list[float] = field(default_factory=list)
    near_misses: list[bool] = field(default_factory=list)
    actors: list[np.ndarray] = field(default_factory=list)
    """Footprints (K, 5), which are NaN for an actor that is not there."""

    def add(self, episode: Episode) -> None:
        actors = episode.actors
        self.cars.append(episode.car.footprint)
        self.speeds.append(episode.car.speed)
        self.actors.append(np.where(actors.exists[:, None], actors.footprints, np.nan))
        self.near_misses.append(any(_would_collide(episode, seconds) for seconds in TIMES_TO_COLLISION_S))


def _would_collide(episode: Episode, seconds: float) -> bool:
    """If all kept their velocities for so long."""
    car = episode.car.footprint
    car[:2] += seconds * episode.car.speed * episode.car.direction
    others = episode.actors.footprints.copy()
    others[:, :2] += seconds * episode.actors.velocities[:, :2]
    return bool(((separation(car, others) < -episode.allowances) & episode.actors.exists).any())


def ncap_score(impact_speed: float | None, reference_speed: float) -> float:
    if impact_speed is None:
        return NO_COLLISION_STARS
    return COLLISION_STARS * max(0.0, 1 - impact_speed / max(reference_speed, 1e-6))


def hd_score(trace: Trace, ended: str | None, route_completion: float) -> dict[str, float]:
    """`hd_score` = route completion * mean(NC * DAC * (5 TTC + 2 comfort) / 7), and the mean of each part."""
    steps = len(trace.speeds)
    is_last = np.arange(steps) >= steps - 1 - round(HORIZON_S / STEP_S)
    no_collision = ~(is_last & (ended == "collision"))
    drivable = ~(is_last & (ended == "off road"))
    in_time = ~np.array(trace.near_misses)
    comfortable = _is_comfortable(np.array(trace.speeds), np.array(trace.cars)[:, 2])
    weighted = (TTC_WEIGHT * in_time + COMFORT_WEIGHT * comfortable) / (TTC_WEIGHT + COMFORT_WEIGHT)
    parts = no_collision.mean(), drivable.mean(), in_time.mean(), comfortable.mean(), route_completion
    total = route_completion * (no_collision * drivable * weighted).mean()
    return {"hd_score": float(total)} | dict(zip(PARTS, map(float, parts)))


def _is_comfortable(speeds: np.ndarray, headings: np.ndarray) -> np.ndarray:
    if len(speeds) < SMOOTHING_STEPS:
        return np.ones(len(speeds), bool)

    def rate(values: np.ndarray, order: int) -> np.ndarray:
        return savgol_filter(values, SMOOTHING_STEPS, 2, deriv=order, delta=STEP_S)

    acceleration = rate(speeds, 1)
    yaw_rate = rate(headings, 1)
    return (
        (acceleration > ACCELERATIONS_M_S2[0])
        & (acceleration < ACCELERATIONS_M_S2[1])
        & (np.abs(rate(speeds, 2)) < MAX_JERK_M_S3)
        & (np.abs(speeds * yaw_rate) < MAX_LATERAL_M_S2)
        & (np.abs(yaw_rate) < MAX_YAW_RATE_RAD_S)
        & (np.abs(rate(headings, 2)) < MAX_YAW_ACCELERATION_RAD_S2)
    )


def summary(episodes: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Means with their 95% `intervals`. A failed episode scores nothing, and has no part in the rates."""
    driven = [episode for episode in episodes if episode["error"] is None]
    rates = {
        "collision_rate": [episode["ended"] == "collision" for episode in driven],
        "at_fault_collision_rate": [
            bool(episode["collision"] and episode["collision"]["at_fault"]) for episode in driven
        ],
        "off_road_rate": [episode["ended"] == "off road" for episode in driven],
        "unseen_rate": [episode["ended"] == "unseen" for episode in driven],
    }
    means = {name: [episode[name] for episode in episodes] for name in ("ncap_score", "hd_score", *PARTS)}
    intervals = {name: wilson_interval(sum(values), len(values)) for name, values in rates.items()}
    intervals |= {name: _bootstrap_interval(values) for name, values in means.items()}
    values = {name: float(np.mean(values)) if values else None for name, values in (rates | means).items()}
    return values | {"intervals": intervals, "count": len(episodes), "failed": len(episodes) - len(driven)}


def wilson_interval(successes: int, count: int) -> list[float]:
    if not count:
        return [0.0, 1.0]
    middle = (successes + Z_95**2 / 2) / (count + Z_95**2)
    half = Z_95 * np.sqrt(successes * (count - successes) / count + Z_95**2 / 4) / (count + Z_95**2)
    return [max(0.0, float(middle - half)), min(1.0, float(middle + half))]


def _bootstrap_interval(values: list[float]) -> list[float]:
    means = np.random.default_rng(0).choice(values, (2000, len(values))).mean(axis=1)
    return np.quantile(means, [0.025, 0.975]).tolist()
