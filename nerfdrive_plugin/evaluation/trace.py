"""What happened at each step of an episode."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nerfdrive_plugin.traffic.episode import STEP_S, Episode
from nerfdrive_plugin.traffic.others.table import footprints_of, is_present

MIN_TIME_TO_COLLISION_S = 1.0
NEAR_THE_PATH_M = 25.0
"""The report draws the actors that came this near."""
EDGE_REACH_M = 12.0
"""It draws the drivable ground's edges to this far from the route."""
EDGE_STEP_M = 0.25


@dataclass
class Trace:
    step: float = STEP_S
    latencies: list[float] = field(default_factory=list)
    """Seconds, for each of the policy's answers."""
    cars: list[np.ndarray] = field(default_factory=list)
    """Footprints (5,)."""
    speeds: list[float] = field(default_factory=list)
    near_misses: list[bool] = field(default_factory=list)
    actors: list[np.ndarray] = field(default_factory=list)
    """Footprints (K, 5), which are NaN for an actor that is not there."""

    def add(self, episode: Episode) -> None:
        others = episode.traffic.rows[1:]
        self.cars.append(episode.ego.footprint)
        self.speeds.append(episode.ego.speed)
        self.actors.append(np.where(is_present(others)[:, None], footprints_of(others), np.nan))
        self.near_misses.append(is_about_to_collide(episode))

    def drawn(self, episode: Episode) -> dict[str, Any]:
        """What the report's pictures need."""
        cars = np.array(self.cars)
        actors = []
        for own in np.array(self.actors).transpose(1, 0, 2):
            there = ~np.isnan(own[:, 0])
            if (np.linalg.norm(own[there, :2] - cars[there, :2], axis=1) < NEAR_THE_PATH_M).any():
                actors.append({"path": own[there, :2][::3].round(2).tolist(), "last": own[there][-1].round(2).tolist()})
        return {
            "step": self.step,
            "car": {"path": cars[:, :2].round(2).tolist(), "last": cars[-1].round(2).tolist()},
            "speeds": np.round(self.speeds, 2).tolist(),
            "actors": actors,
            "edges": [_edge(episode, side)[:, :2].round(2).tolist() for side in (-1, 1)],
        }


def _edge(episode: Episode, side: int) -> np.ndarray:
    """(N, 3) where the drivable ground first ends on that side of the route."""
    route = episode.course.route
    along = np.arange(episode.first_along - 5, episode.along + 15, 1.0)
    lefts = side * np.arange(0, EDGE_REACH_M, EDGE_STEP_M)
    points = route.points(np.repeat(along, len(lefts)), np.tile(lefts, len(along)))
    is_off = episode.course.road.ground.beyond_the_edge(points).reshape(len(along), len(lefts)) > 0
    is_off[:, -1] = True
    return route.points(along, lefts[is_off.argmax(axis=1)])


def is_about_to_collide(episode: Episode) -> bool:
    """With an actor or the street, at any moment of the next second."""
    cars, touched = episode.extrapolated(MIN_TIME_TO_COLLISION_S)
    return bool(touched.any()) or bool(episode.course.road.obstacles.are_hit_by(cars).any())
