"""The car's motion: a kinematic bicycle with limits on steering, its rate and grip."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M

WHEELBASE_M = 2.7
MAX_STEERING_RAD = 0.6
MAX_STEERING_RATE_RAD_S = 0.8
MAX_ACCELERATION_M_S2 = 3.5
GRIP_M_S2 = 8.0
"""Of a dry road. Braking has the first call on it, and the car runs wide if too little is left for the bend."""
MAX_SPEED_M_S = 70.0


@dataclass(frozen=True)
class EgoState:
    """At the middle of the rear axle, in the drive frame."""

    x: float
    y: float
    heading: float
    speed: float
    steering: float = 0.0

    @property
    def direction(self) -> np.ndarray:
        return np.array([math.cos(self.heading), math.sin(self.heading)])

    @property
    def footprint(self) -> np.ndarray:
        """The axles lie equally far from the car's middle."""
        x = self.x + WHEELBASE_M / 2 * math.cos(self.heading)
        y = self.y + WHEELBASE_M / 2 * math.sin(self.heading)
        return np.array([x, y, self.heading, *CAR_SIZE_M])

    def after(self, distance: float, turn: float) -> "EgoState":
        """At the end of an arc of so many metres and radians."""
        half_turn = turn / 2
        chord = distance * (math.sin(half_turn) / half_turn if half_turn else 1.0)
        x = self.x + chord * math.cos(self.heading + half_turn)
        y = self.y + chord * math.sin(self.heading + half_turn)
        return EgoState(x, y, self.heading + turn, self.speed, self.steering)


def advance(state: EgoState, acceleration: float, steering: float, seconds: float) -> EgoState:
    """Along an arc. Braking stops the car, and never reverses it."""
    turn = MAX_STEERING_RATE_RAD_S * seconds
    steering = _clip(_clip(steering, -MAX_STEERING_RAD, MAX_STEERING_RAD), state.steering - turn, state.steering + turn)
    acceleration = _clip(acceleration, -GRIP_M_S2, MAX_ACCELERATION_M_S2)
    speed = _clip(state.speed + acceleration * seconds, 0.0, MAX_SPEED_M_S)
    distance = (state.speed + speed) / 2 * seconds
    if speed == 0 and acceleration < 0:
        distance = state.speed**2 / (-2 * acceleration)

    max_curvature = math.sqrt(GRIP_M_S2**2 - acceleration**2) / max(state.speed**2, speed**2, 1e-6)
    curvature = _clip(math.tan(steering) / WHEELBASE_M, -max_curvature, max_curvature)
    return replace(state.after(distance, curvature * distance), speed=speed, steering=steering)


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
