"""A driver that has only the front camera: it follows the route, and brakes for what DETR finds on it.

pip install ".[detector]"
nerfdrive evaluate street.nerfdrive --policy examples/camera_driver.py:Driver --no-lidar --scenarios stationary
"""

import numpy as np
from detection import detect
from lidar_driver import MIN_CRUISE_M_S, STEP_S, acceleration_for, steering_for

HEIGHTS_M = {"car": 1.5, "truck": 2.5, "bus": 3.0, "person": 1.75, "bicycle": 1.1}
"""An object's distance follows from its usual height."""
FOCAL_PER_WIDTH = 0.65
"""The observation holds no calibration. Cars' front cameras are about this wide."""
CAMERA_TO_BUMPER_M = 2.2
HALF_WIDTH_M = {"person": 2.6}
VEHICLE_HALF_WIDTH_M = 1.1
"""Of the lane that must be free. People may step into it."""
STEPS_PER_DETECTION = 3
"""The detector takes most of a second on a CPU."""


def gap_ahead(picture: np.ndarray, route: np.ndarray) -> float:
    width = picture.shape[1]
    focal = FOCAL_PER_WIDTH * width
    gaps = [np.inf]
    for name, (left, top, right, bottom), _ in detect(picture):
        if name in HEIGHTS_M:
            depth = focal * HEIGHTS_M[name] / max(bottom - top, 1.0)
            lane = np.interp(depth, *route.T)
            its_left, its_right = (width / 2 - np.array([left, right])) * depth / focal - lane
            half_width = HALF_WIDTH_M.get(name, VEHICLE_HALF_WIDTH_M)
            if its_right < half_width and its_left > -half_width:
                gaps.append(depth - CAMERA_TO_BUMPER_M)
    return min(gaps)


class Driver:
    def __init__(self) -> None:
        self.cruise: float | None = None
        self.gap = np.inf
        self.steps = 0

    def __call__(self, observation: dict[str, np.ndarray]) -> tuple[float, float]:
        speed = float(observation["speed"][0])
        self.cruise = self.cruise or max(speed, MIN_CRUISE_M_S)
        self.gap -= speed * STEP_S
        if self.steps % STEPS_PER_DETECTION == 0:
            picture = next(value for value in observation.values() if value.ndim == 3)
            self.gap = gap_ahead(picture, observation["route"])
        self.steps += 1
        return acceleration_for(self.gap, speed, speed, self.cruise), steering_for(observation["route"], speed)
