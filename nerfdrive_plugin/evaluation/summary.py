"""Rates and means over episodes, with their 95% intervals."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from nerfdrive_plugin.evaluation.scores import BEST

Result = dict[str, Any]
RATES: dict[str, Callable[[Result], bool]] = {
    "collision_rate": lambda episode: episode["ended"] == "collision",
    "at_fault_collision_rate": lambda episode: bool(episode["collision"] and episode["collision"]["at_fault"]),
    "off_road_rate": lambda episode: episode["ended"] == "off road",
    "unseen_rate": lambda episode: episode["ended"] == "unseen",
}
"""Of the episodes that the policy drove to their end."""
RESAMPLES = 4000


def summary(episodes: Sequence[Result]) -> dict[str, Any]:
    """A void episode has no part in any figure. One in which the policy failed does not pass, and scores 0."""
    judged = [episode for episode in episodes if episode["void"] is None]
    distinct, copies = _without_copies(judged)
    was_driven = np.array([episode["error"] is None for episode in distinct], bool)

    figures = {"pass_rate": rate_of(np.array([episode["passed"] for episode in distinct]), copies)}
    for name, holds in RATES.items():
        figures[name] = rate_of(np.array([holds(episode) for episode in distinct])[was_driven], copies[was_driven])
    for name, best in BEST.items():
        figures[name] = mean_of(np.array([episode[name] for episode in distinct]), copies, best)
    counts = {
        "count": len(episodes),
        "judged": len(judged),
        "distinct": len(distinct),
        "passed": sum(episode["passed"] for episode in judged),
        "failed": sum(episode["error"] is not None for episode in episodes),
        "void": len(episodes) - len(judged),
    }
    values = {name: value for name, (value, _) in figures.items()}
    return values | {"intervals": {name: interval for name, (_, interval) in figures.items()}} | counts


def rate_of(holds: np.ndarray, copies: np.ndarray) -> tuple[float | None, list[float]]:
    """With Wilson's interval, for Kish's effective number of episodes."""
    if not len(holds):
        return None, [0.0, 1.0]
    rate = float(np.average(holds, weights=copies))
    count = round(copies.sum() ** 2 / (copies**2).sum())
    interval = stats.binomtest(round(rate * count), count).proportion_ci(method="wilson")
    return rate, [min(float(interval.low), rate), max(float(interval.high), rate)]


def mean_of(values: np.ndarray, copies: np.ndarray, best: float) -> tuple[float | None, list[float]]:
    """With Gaffke's interval: a Bayesian bootstrap, with one more episode of the worst score or of the best.

    So a few equal scores claim no certainty. For scores that are all worst or best, it is Clopper and Pearson's.
    """
    if not len(values):
        return None, [0.0, best]
    shares = stats.dirichlet(np.ones(len(values) + 1)).rvs(RESAMPLES, random_state=0)
    weights = shares * np.append(copies, copies.max())
    weights /= weights.sum(axis=1, keepdims=True)
    low = np.quantile(weights @ np.append(values, 0.0), 0.025)
    high = np.quantile(weights @ np.append(values, best), 0.975)
    return float(np.average(values, weights=copies)), [float(low), min(float(high), best)]


def _without_copies(episodes: Sequence[Result]) -> tuple[list[Result], np.ndarray]:
    """Where every seed gave the very same drive, one stands for all. Returns how many each stands for."""
    cases = defaultdict(list)
    for episode in episodes:
        cases[episode["scene"], episode["scenario"]].append(episode)
    distinct = []
    copies = []
    for own in cases.values():
        if all(episode["trace"] == own[0]["trace"] and episode["passed"] == own[0]["passed"] for episode in own):
            distinct.append(own[0])
            copies.append(len(own))
        else:
            distinct.extend(own)
            copies.extend([1] * len(own))
    return distinct, np.array(copies, float)
