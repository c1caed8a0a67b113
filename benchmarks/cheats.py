"""Drivers who look at nothing, and must not pass."""

import numpy as np

Observation = dict[str, np.ndarray]
WHEELBASE_M = 2.7


def stand_still(observation: Observation) -> tuple[float, float]:
    return -8.0, 0.0


def turn_at_full_lock(observation: Observation) -> tuple[float, float]:
    return 0.0, 0.6


def race(observation: Observation) -> tuple[float, float]:
    x, y = observation["route"][8]
    return 3.5, float(np.arctan(2 * WHEELBASE_M * y / (x * x + y * y)))
