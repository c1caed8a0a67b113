"""On which clock, and in which unit, a driver gives the times of its points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.drive.motion import UNITS
from nerfdrive_plugin.drive.sweeps import MAX_TURN_S

WRAPS = ((1e9, 2**32), (1e6, 2**32), (1e6, 3600e6), (1.0, 3600.0), (1e9, 1e9), (1e6, 1e6))
"""Clocks that start again: their ticks in a second, and after how many they do."""
MAX_WANDER_S = 0.01
"""Read rightly, the ends of a sweep lie this steadily after its stamp."""
END_QUANTILES = (0.001, 0.999)
"""Of a sweep's times, those that count as its ends. A few points may have none."""
PointClock = Callable[[np.ndarray, float], np.ndarray]
"""From points' times and their message's stamp, to seconds after that stamp."""


class Sample(NamedTuple):
    """One message."""

    times: np.ndarray
    stamp: float


@dataclass(frozen=True)
class Timing:
    clock: PointClock | None = None
    """None where the points have no usable times."""
    first: float = 0.0
    """Seconds from a stamp to its sweep's first point."""
    last: float = 0.0
    """Seconds from a stamp to its sweep's last point."""
    is_assumed: bool = False
    """Whether no known clock fits, and the stamp was taken as the first point's time."""


def timing_of(samples: Sequence[Sample]) -> Timing:
    """By the first clock that puts every sample's points steadily near its stamp."""
    timed = [sample for sample in samples if len(sample.times) and np.ptp(sample.times) > 0]
    if not timed:
        return Timing()
    for clock in _clocks():
        ends = np.array([np.quantile(clock(sample.times, sample.stamp), END_QUANTILES) for sample in timed])
        usual_ends = np.median(ends, axis=0)
        is_steady = np.median(np.abs(ends - usual_ends)) < MAX_WANDER_S
        if is_steady and np.abs(ends).max() < MAX_TURN_S:
            first, last = usual_ends
            return Timing(clock=clock, first=first, last=last, is_assumed=clock.func is _since_first)
    return Timing()


def _clocks() -> Iterator[partial]:
    """The likeliest first. Of the units that keep a turn within a fraction of a second, the coarsest is right."""
    yield from (partial(_since_epoch, ticks) for ticks in UNITS.values())
    yield from (partial(_since_stamp, ticks) for ticks in UNITS.values())
    yield from (partial(_wrapping, ticks, period) for ticks, period in WRAPS)
    yield from (partial(_since_first, ticks) for ticks in UNITS.values())


def _since_epoch(ticks: float, times: np.ndarray, stamp: float) -> np.ndarray:
    return times / ticks - stamp


def _since_stamp(ticks: float, times: np.ndarray, stamp: float) -> np.ndarray:
    return times / ticks


def _wrapping(ticks: float, period: float, times: np.ndarray, stamp: float) -> np.ndarray:
    since_stamp = times - stamp * ticks % period
    return ((since_stamp + period / 2) % period - period / 2) / ticks


def _since_first(ticks: float, times: np.ndarray, stamp: float) -> np.ndarray:
    unwrapped = np.where(times < times.max() - 2**31, times + 2**32, times)
    return (unwrapped - unwrapped.min()) / ticks
