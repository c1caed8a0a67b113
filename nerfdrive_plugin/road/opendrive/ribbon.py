"""A lane's shape alone, to be cut, turned round and joined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nerfdrive_plugin.geometry.curves import distances_along, interpolate


@dataclass(frozen=True, eq=False)
class Ribbon:
    centre: np.ndarray
    """(N, 3)."""
    widths: np.ndarray
    """(N,) metres, seen from above."""

    @cached_property
    def progress(self) -> np.ndarray:
        """(N,) metres from its start, seen from above."""
        return distances_along(self.centre[:, :2])

    @property
    def length(self) -> float:
        return float(self.progress[-1])

    def at(self, progress: np.ndarray) -> "Ribbon":
        centre = interpolate(progress, self.progress, self.centre)
        return Ribbon(centre, np.interp(progress, self.progress, self.widths))

    def between(self, start: float, end: float) -> "Ribbon":
        inner = self.progress[(self.progress > start) & (self.progress < end)]
        return self.at(np.concatenate([[start], inner, [end]]))

    def evenly(self, step: float, min_steps: int = 1) -> "Ribbon":
        """With its points about `step` metres apart."""
        steps = max(round(self.length / step), min_steps)
        return self.at(np.linspace(0.0, self.length, steps + 1))

    def reversed(self) -> "Ribbon":
        return Ribbon(self.centre[::-1], self.widths[::-1])


def joined(ribbons: Sequence[Ribbon]) -> Ribbon:
    centre = np.concatenate([ribbon.centre for ribbon in ribbons])
    return Ribbon(centre, np.concatenate([ribbon.widths for ribbon in ribbons]))


def stations(start: float, end: float, max_step: float) -> np.ndarray:
    """Even steps from `start` to `end`, with both."""
    steps = max(math.ceil((end - start) / max_step), 1)
    return np.linspace(start, end, steps + 1)
