"""The car's motion: a kinematic bicycle with limits on steering, its rate and grip, and actuators that lag."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.traffic.ego.car import USUAL_CAR, Car

MAX_SPEED_M_S = 70.0


@dataclass(frozen=True)
class EgoState:
    """At the middle of the rear axle, in the drive frame."""

    x: float
    y: float
    heading: float
    speed: float
    steering: float = 0.0
    acceleration: float = 0.0
    """What the motor and the brakes give now."""
    car: Car = USUAL_CAR

    @property
    def direction(self) -> np.ndarray:
        return np.array([math.cos(self.heading), math.sin(self.heading)])

    @property
    def footprint(self) -> np.ndarray:
        x = self.x + self.car.middle * math.cos(self.heading)
        y = self.y + self.car.middle * math.sin(self.heading)
        return np.array([x, y, self.heading, self.car.length, self.car.width])

    def after(self, distance: float, turn: float) -> "EgoState":
        """At the end of an arc of so many metres and radians."""
        half_turn = turn / 2
        chord = distance * (math.sin(half_turn) / half_turn if half_turn else 1.0)
        x = self.x + chord * math.cos(self.heading + half_turn)
        y = self.y + chord * math.sin(self.heading + half_turn)
        return EgoState(x, y, self.heading + turn, self.speed, self.steering, self.acceleration, self.car)


def advance(state: EgoState, acceleration: float, steering: float, seconds: float) -> EgoState:
    """Along an arc. Braking stops the car, and never reverses it."""
    car = state.car
    steering = _clip(steering, -car.max_steering, car.max_steering)
    _, steering = _lagged(state.steering, steering, car.steering_lag, seconds)
    turn = car.max_steering_rate * seconds
    steering = _clip(steering, state.steering - turn, state.steering + turn)

    acceleration = _clip(acceleration, -car.max_braking, car.max_acceleration)
    acceleration, last_acceleration = _lagged(state.acceleration, acceleration, car.acceleration_lag, seconds)
    speed = _clip(state.speed + acceleration * seconds, 0.0, MAX_SPEED_M_S)
    distance = (state.speed + speed) / 2 * seconds
    if speed == 0 and acceleration < 0:
        distance = state.speed**2 / (-2 * acceleration)

    spare_grip = math.sqrt(max(car.grip**2 - acceleration**2, 0.0))
    max_curvature = spare_grip / max(state.speed**2, speed**2, 1e-6)
    curvature = _clip(math.tan(steering) / car.wheelbase, -max_curvature, max_curvature)
    moved = state.after(distance, curvature * distance)
    return replace(moved, speed=speed, steering=steering, acceleration=last_acceleration)


def _lagged(value: float, wanted: float, lag: float, seconds: float) -> tuple[float, float]:
    """The mean and the last value of v over those seconds, where dv/dt = (wanted - v) / lag."""
    if lag == 0:
        return wanted, wanted
    gained = -math.expm1(-seconds / lag)
    return wanted - (wanted - value) * gained * lag / seconds, value + (wanted - value) * gained


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
