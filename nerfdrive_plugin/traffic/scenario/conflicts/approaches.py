"""The straight stretches on which the ego can run up to a conflict."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.ego.car import Car

MAX_STRAY_M = 0.55
"""A driver who does nothing goes straight. So far may that take the ego from the recorded path."""
END_ROOM_M = 1.5
"""After the conflict, so much of the route is left at least."""
START_STEP_M = 1.0
MAX_STARTS = 120
"""On a long street, the seed picks so many to choose among."""
STRAY_SAMPLES = 12


@dataclass(frozen=True, eq=False)
class Approach:
    along: float
    """Metres along the route at which the body's origin starts."""
    start: np.ndarray
    """(2,) of the ego's middle."""
    direction: np.ndarray
    """(2,) of unit length."""
    speed: float
    seconds: float
    car: Car

    @property
    def impact(self) -> np.ndarray:
        """Where the bumper is at the conflict."""
        return self.start + (self.speed * self.seconds + self.car.length / 2) * self.direction

    @property
    def left(self) -> np.ndarray:
        return np.array([-self.direction[1], self.direction[0]])

    @property
    def end(self) -> float:
        """Metres along the route at which the body's origin is at the conflict."""
        return self.along + self.speed * self.seconds


def find_approaches(course: Course, speed: float, seconds: float, random: np.random.Generator) -> list[Approach]:
    starts = np.arange(0, course.route.length - speed * seconds - END_ROOM_M, START_STEP_M)
    if len(starts) > MAX_STARTS:
        starts = random.choice(starts, MAX_STARTS, replace=False)
    return approaches_from(course, starts, speed, seconds)


def past_the_end(course: Course, speed: float, seconds: float) -> list[Approach]:
    """For a street that has no approach: from its start, however far that leads."""
    return approaches_from(course, np.zeros(1), speed, seconds, max_stray=np.inf)


def approaches_from(
    course: Course, starts: np.ndarray, speed: float, seconds: float, max_stray: float = MAX_STRAY_M
) -> list[Approach]:
    """From those of the `starts`, in metres along the route, at which it is straight enough."""
    ahead, left = course.middle
    along = starts[:, None] + ahead + np.linspace(0, speed * seconds + course.car.length / 2, STRAY_SAMPLES)
    points = course.route.points(along.ravel(), left)[:, :2].reshape(*along.shape, 2)
    offsets = points - points[:, :1]
    directions = offsets[:, -1] / np.linalg.norm(offsets[:, -1], axis=1, keepdims=True)
    strays = offsets[..., 1] * directions[:, :1] - offsets[..., 0] * directions[:, 1:]
    straight = np.flatnonzero(np.abs(strays).max(axis=1) <= max_stray)
    return [Approach(float(starts[i]), points[i, 0], directions[i], speed, seconds, course.car) for i in straight]
