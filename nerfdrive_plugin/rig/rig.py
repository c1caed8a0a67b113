"""What a policy is told about its car."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nerfdrive_plugin.rig.camera import Camera
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.traffic.ego.car import USUAL_CAR, Car

LIDAR = "lidar"
"""Its name in an observation."""


@dataclass(frozen=True, eq=False)
class Rig:
    """Sensors, observations and plans share one body frame, with x ahead, y left and z up."""

    cameras: Mapping[str, Camera] = field(default_factory=dict)
    lidar: Beams | None = None
    vehicle: Car = USUAL_CAR
    rates: Mapping[str, float] = field(default_factory=dict)
    """Readings a second, by a sensor's name. Any other sensor is read at each step."""
    step: float = 0.1
    """Seconds from one observation to the next."""
    body_from_axle: np.ndarray = field(default_factory=lambda: np.eye(4))
    """The ground beneath the middle of the rear axle. That is a rig file's origin, and may not be a recording's."""


def time_key(sensor: str) -> str:
    """The observation that says when a sensor with a rate of its own was read."""
    return f"{sensor}_time"
