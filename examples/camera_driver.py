"""A driver that has only the front camera: it follows the route, and brakes for what DETR finds on it.

pip install ".[detector]"
nerfdrive evaluate street.nerfdrive --policy examples/camera_driver.py:Driver --no-lidar --scenarios stationary
"""

from functools import cache
from typing import Any

import numpy as np
from lidar_driver import MIN_CRUISE_M_S, STEP_S, acceleration_for, steering_for

MODEL = "facebook/detr-resnet-50"
MIN_SCORE = 0.7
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


@cache
def detector() -> tuple[Any, Any]:
    from transformers import AutoConfig, AutoImageProcessor, AutoModelForObjectDetection, logging

    logging.set_verbosity_error()
    config = AutoConfig.from_pretrained(MODEL, use_pretrained_backbone=False)
    return AutoImageProcessor.from_pretrained(MODEL), AutoModelForObjectDetection.from_pretrained(MODEL, config=config)


def detect(picture: np.ndarray) -> list[tuple[str, list[float], float]]:
    """Each object's name, its left, top, right and bottom in pixels, and the detector's confidence."""
    import torch

    prepare, model = detector()
    with torch.no_grad():
        outputs = model(
            **prepare(images=picture, size={"shortest_edge": 300, "longest_edge": 700}, return_tensors="pt")
        )
    (found,) = prepare.post_process_object_detection(outputs, MIN_SCORE, [picture.shape[:2]])
    names = [model.config.id2label[label] for label in found["labels"].tolist()]
    return list(zip(names, found["boxes"].tolist(), found["scores"].tolist()))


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
