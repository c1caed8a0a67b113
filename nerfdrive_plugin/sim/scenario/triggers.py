"""Manoeuvres that wait until the car comes near."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.footprints import separation


@dataclass(frozen=True, eq=False)
class Trigger:
    distance: float
    """Metres between the two outlines."""
    time_to_collision: float
    """That distance over the speed at which their centres approach each other."""
    track_from: Callable[[float], Track]
    """The actor's track, if its manoeuvre starts at that time."""

    def is_due(self, car: np.ndarray, actor: np.ndarray, relative_velocity: np.ndarray) -> bool:
        """Given both footprints, and the car's velocity (2,) less the actor's."""
        gap = float(separation(car, actor))
        towards = actor[:2] - car[:2]
        closing_speed = relative_velocity @ towards / max(np.hypot(*towards), 1e-6)
        return gap < self.distance or gap < self.time_to_collision * closing_speed
