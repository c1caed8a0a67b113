"""A driver that has only the LiDAR: it follows the route, and brakes for whatever stands on it or is about to.

nerfdrive evaluate street.nerfdrive --policy examples/lidar_driver.py:Driver --scenarios stationary pedestrian
"""

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.rig.rig import Rig

SIDE_GAP_M = 0.25
WATCHED_HALF_WIDTH_M = 3.0
"""Within this, the driver watches for things that move towards the lane."""
CROSSING_M_S = 3.0
"""What could not reach the lane before the car at this speed is left alone. Most of it has only come into view."""
OBSTACLE_HEIGHTS_M = (0.45, 1.7)
MIN_POINTS = 3
NEW_M = 0.35
MEMORY_S = 0.5
"""A return is something moving if none lay this near to it so long before."""
STANDING_GAP_M = 3.0
BRAKING_M_S2 = 3.0
"""The driver starts to brake once stopping takes more than this."""
MIN_CRUISE_M_S = 4.0


def steering_for(route: np.ndarray, speed: float, wheelbase: float) -> float:
    """Pure pursuit."""
    x, y = route[min(int(2 + 0.5 * speed), len(route) - 1)]
    return float(np.arctan(2 * wheelbase * y / (x * x + y * y)))


def acceleration_for(gap: float, closing_speed: float, speed: float, cruise: float) -> float:
    room = gap - STANDING_GAP_M
    if room < 0.3:
        return -8.0
    needed = closing_speed**2 / (2 * room)
    if needed > BRAKING_M_S2:
        return -1.2 * needed
    return float(np.clip(min(cruise, np.sqrt(BRAKING_M_S2 * room)) - speed, -2.0, 2.0))


class Driver:
    def __init__(self) -> None:
        self.start(Rig())

    def start(self, rig: Rig) -> None:
        self.rig = rig
        self.bumper = rig.body_from_axle[0, 3] + rig.vehicle.front
        """Metres ahead of the body's origin."""
        self.cruise: float | None = None
        self.gap = np.inf
        self.memory_steps = max(round(MEMORY_S / rig.step), 1)
        self.earlier: list[np.ndarray] = []
        """The last steps' obstacles, carried along into the present body frame."""

    def __call__(self, observation: dict[str, np.ndarray]) -> tuple[float, float]:
        speed = float(observation["speed"][0])
        route = observation["route"]
        self.cruise = self.cruise or max(speed, MIN_CRUISE_M_S)
        obstacles, along, aside = self.obstacles(observation["lidar"], route)

        beside = aside - self.rig.vehicle.width / 2 - SIDE_GAP_M
        in_the_way = beside < 0
        if len(self.earlier) == self.memory_steps:
            is_new = KDTree(self.earlier[0]).query(obstacles)[0] > NEW_M
            can_get_there = beside < CROSSING_M_S * (along - self.bumper) / self.cruise
            in_the_way |= is_new & can_get_there & (aside < WATCHED_HALF_WIDTH_M) & (along < self.bumper + 2.5 * speed)
        distances = np.sort(along[in_the_way & (along > self.bumper)])
        gap = distances[MIN_POINTS - 1] - self.bumper if len(distances) >= MIN_POINTS else np.inf
        shrinking = (self.gap - gap) / self.rig.step if gap < np.inf and self.gap < np.inf else speed
        self.gap = gap

        steering = steering_for(route, speed, self.rig.vehicle.wheelbase)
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
        turn = speed * self.rig.step * np.tan(steering) / self.rig.vehicle.wheelbase
        rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        kept = [*self.earlier, obstacles][-self.memory_steps :]
        self.earlier = [(points - [speed * self.rig.step, 0]) @ rotation for points in kept]
