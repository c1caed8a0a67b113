"""The size of the car that a policy drives, and what it can do."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M

GRIP_M_S2 = 8.0
"""Of a dry road. Braking has the first call on it, and the car runs wide if too little is left for the bend."""


@dataclass(frozen=True)
class Car:
    """In metres, seconds and radians."""

    wheelbase: float = 2.7
    length: float = float(CAR_SIZE_M[0])
    width: float = float(CAR_SIZE_M[1])
    rear_overhang: float = (float(CAR_SIZE_M[0]) - 2.7) / 2
    """From the rear axle to the rear bumper."""
    max_steering: float = 0.6
    """Of the front wheels."""
    max_steering_rate: float = 0.8
    max_acceleration: float = 3.5
    max_braking: float = GRIP_M_S2
    steering_lag: float = 0.0
    """The time constant with which the wheels follow a command."""
    acceleration_lag: float = 0.0
    """The time constant with which the motor and the brakes follow a command."""

    @property
    def size(self) -> np.ndarray:
        """Its length and its width."""
        return np.array([self.length, self.width])

    @property
    def front(self) -> float:
        """From the rear axle to the front bumper."""
        return self.length - self.rear_overhang

    @property
    def middle(self) -> float:
        """From the rear axle to the middle of its outline."""
        return self.length / 2 - self.rear_overhang

    @property
    def grip(self) -> float:
        """For braking and turning together."""
        return max(GRIP_M_S2, self.max_braking, self.max_acceleration)


USUAL_CAR = Car()
