"""A driver that has only the LiDAR: it follows the route, and brakes for whatever stands on it or is about to.

nerfdrive evaluate street.nerfdrive --policy examples/lidar_driver.py:Driver --scenarios stationary pedestrian
"""

import numpy as np
from scipy.spatial import KDTree

STEP_S = 0.1
WHEELBASE_M = 2.7
BUMPER_M = 3.6
"""Ahead of the body's origin."""
HALF_WIDTH_M = 1.15
WATCHED_HALF_WIDTH_M = 3.0
"""Within this, the driver watches for things that move towards the lane."""
OBSTACLE_HEIGHTS_M = (0.45, 1.7)
MIN_POINTS = 3
NEW_M = 0.35
MEMORY_STEPS = 5
"""A return is something moving if none lay this near to it so many steps before."""
STANDING_GAP_M = 3.0
BRAKING_M_S2 = 3.0
"""The driver starts to brake once stopping takes more than this."""
MIN_CRUISE_M_S = 4.0


def steering_for(route: np.ndarray, speed: float) -> float:
    """Pure pursuit."""
    x, y = route[min(int(2 + 0.5 * speed), len(route) - 1)]
    return float(np.arctan(2 * WHEELBASE_M * y / (x * x + y * y)))


def acceleration_for(gap: float, closing_speed: float, speed: float, cruise: float) -> float:
    room = gap - STANDING_GAP_M
    if room < 0.3:
        return -8.0
    needed = closing_speed**2 / (2 * room)
    if needed > BRAKING_M_S2:
        return -1.2 * needed
    return float(np.clip(min(cruise, np.sqrt(BRAKING_M_S2 * room)) - speed, -2.0, 1.5))


class Driver:
    def __init__(self) -> None:
        self.cruise: float | None = None
        self.gap = np.inf
        self.earlier: list[np.ndarray] = []
        """The last steps' obstacles, carried along into the present body frame."""

    def __call__(self, observation: dict[str, np.ndarray]) -> tuple[float, float]:
        speed = float(observation["speed"][0])
        route = observation["route"]
        self.cruise = self.cruise or max(speed, MIN_CRUISE_M_S)
        obstacles, along, aside = self.obstacles(observation["lidar"], route)

        in_the_way = aside < HALF_WIDTH_M
        if len(self.earlier) == MEMORY_STEPS:
            is_new = KDTree(self.earlier[0]).query(obstacles)[0] > NEW_M
            in_the_way |= is_new & (aside < WATCHED_HALF_WIDTH_M) & (along < BUMPER_M + 2.5 * speed)
        distances = np.sort(along[in_the_way & (along > BUMPER_M)])
        gap = distances[MIN_POINTS - 1] - BUMPER_M if len(distances) >= MIN_POINTS else np.inf
        shrinking = (self.gap - gap) / STEP_S if gap < np.inf and self.gap < np.inf else speed
        self.gap = gap

        steering = steering_for(route, speed)
        self.remember(obstacles, speed, steering)
        return acceleration_for(gap, float(np.clip(shrinking, 0.7 * speed, speed + 8)), speed, self.cruise), steering

    @staticmethod
    def obstacles(sweep: np.ndarray, route: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The returns near the route that stand above the road: their x and y, and metres along and beside it."""
        points = sweep[(sweep[:, 0] > 1) & (sweep[:, 0] < len(route)) & (np.abs(sweep[:, 1]) < 20), :3]
        fine = np.arange(1, len(route), 0.25)
        line = np.column_stack([np.interp(fine, np.arange(1, len(route) + 1), column) for column in route.T])
        aside, nearest = KDTree(line).query(points[:, :2], distance_upper_bound=WATCHED_HALF_WIDTH_M + 1)
        near = np.isfinite(aside)
        points = points[near]
        along = fine[nearest[near]]

        # The road is the line beneath the lowest returns, which also holds on a slope.
        lowest = np.full(len(route) // 2 + 1, np.inf)
        np.minimum.at(lowest, (along // 2).astype(int), points[:, 2])
        known = np.flatnonzero(np.isfinite(lowest[:10]))
        road = np.polyval(np.polyfit(2 * known + 1, lowest[known], 1), along) if len(known) > 2 else lowest.min()
        heights = points[:, 2] - road
        standing = (heights > OBSTACLE_HEIGHTS_M[0] + 0.01 * along) & (heights < OBSTACLE_HEIGHTS_M[1])
        return points[standing, :2], along[standing], aside[near][standing]

    def remember(self, obstacles: np.ndarray, speed: float, steering: float) -> None:
        turn = speed * STEP_S * np.tan(steering) / WHEELBASE_M
        rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        kept = [*self.earlier, obstacles][-MEMORY_STEPS:]
        self.earlier = [(points - [speed * STEP_S, 0]) @ rotation for points in kept]
