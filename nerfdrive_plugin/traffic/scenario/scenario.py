"""A scenario, once it is staged on a street with a seed's values."""

from dataclasses import dataclass, field

import numpy as np

from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.scenario.background import Start
from nerfdrive_plugin.traffic.scenario.conflicts.approaches import Approach
from nerfdrive_plugin.traffic.scenario.triggers import Trigger

ROUTE_STEP_S = 0.02
AFTERWARDS_S = 20.0
"""Routes go on past the end, for a closed loop that takes longer."""


@dataclass(eq=False)
class Scenario:
    ego_path: Trajectory
    """drive_from_body, where no policy drives."""
    duration: float
    has_duration: bool
    """Whether that is the scenario's own, and not the drive's."""
    start_along: float = 0.0
    """Metres along the route at which the ego starts."""
    cruising_speed: float | None = None
    """Metres a second that it wants of the ego, if not the recording's."""
    scripted: set[str] = field(default_factory=set)
    """The actors with a route. They do not react to the ego."""
    triggers: dict[str, Trigger] = field(default_factory=dict)
    background: dict[str, Start] = field(default_factory=dict)
    is_conflict: bool = False
    """Whether it is meant to catch a driver who does not react."""
    approach: Approach | None = None
    synchronised: str | None = None
    """The actor that hurries if the ego does."""
    flaws: list[str] = field(default_factory=list)
    """What the file asks for and does not get."""
    notes: tuple[str, ...] = ()
    """What was guessed or left out in reading its models."""

    @staticmethod
    def recorded(course: Course) -> "Scenario":
        return Scenario(course.path, course.duration, has_duration=False)

    @property
    def times(self) -> np.ndarray:
        """Those at which routes are laid out."""
        return np.arange(-10, (self.duration + AFTERWARDS_S) / ROUTE_STEP_S) * ROUTE_STEP_S
