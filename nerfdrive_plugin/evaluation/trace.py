"""What happened at each step of an episode."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nerfdrive_plugin.traffic.episode import Episode

MIN_TIME_TO_COLLISION_S = 1.0
NEAR_THE_PATH_M = 25.0
"""The report draws the actors that came this near."""


@dataclass
class Trace:
    cars: list[np.ndarray] = field(default_factory=list)
    """Footprints (5,)."""
    speeds: list[float] = field(default_factory=list)
    near_misses: list[bool] = field(default_factory=list)
    actors: list[np.ndarray] = field(default_factory=list)
    """Footprints (K, 5), which are NaN for an actor that is not there."""

    def add(self, episode: Episode) -> None:
        actors = episode.actors
        self.cars.append(episode.ego.footprint)
        self.speeds.append(episode.ego.speed)
        self.actors.append(np.where(actors.exists[:, None], actors.footprints, np.nan))
        self.near_misses.append(is_about_to_collide(episode))

    def drawn(self, episode: Episode) -> dict[str, Any]:
        """What the report's pictures need."""
        cars = np.array(self.cars)
        actors = []
        for own in np.array(self.actors).transpose(1, 0, 2):
            there = ~np.isnan(own[:, 0])
            if (np.linalg.norm(own[there, :2] - cars[there, :2], axis=1) < NEAR_THE_PATH_M).any():
                actors.append({"path": own[there, :2][::3].round(2).tolist(), "last": own[there][-1].round(2).tolist()})
        street = episode.course.street
        near = (street.rows > episode.first_along - 5) & (street.rows < episode.along + 15)
        edges = [street.road.points(street.rows[near], sign * street.edges[near, i]) for i, sign in enumerate((-1, 1))]
        return {
            "car": {"path": cars[:, :2].round(2).tolist(), "last": cars[-1].round(2).tolist()},
            "speeds": np.round(self.speeds, 2).tolist(),
            "actors": actors,
            "edges": [edge[:, :2].round(2).tolist() for edge in edges],
        }


def is_about_to_collide(episode: Episode) -> bool:
    """With an actor or the street, at any moment of the next second."""
    cars, touched = episode.extrapolated(MIN_TIME_TO_COLLISION_S)
    return bool(touched.any()) or any(map(episode.course.street.hits, cars))
