"""The car that carries the sensors."""

from dataclasses import dataclass, field

import numpy as np

from nerfdrive_plugin.geometry.poses import invert, transform

CAR_SIZE_M = np.array([4.5, 1.8])
"""The length and width of the car that a scenario or a policy drives. No format gives its own car's."""


@dataclass(frozen=True, eq=False)
class Vehicle:
    body_from_ground: np.ndarray = field(default_factory=lambda: np.eye(4))
    """The ground frame lies on the road beneath the body's origin, with z along the road's normal."""
    outline: tuple[float, float, float, float] = (-1.2, 3.8, -1.7, 1.7)
    """The least and most x, then y, of the car's own returns, in the ground frame."""

    @property
    def middle(self) -> np.ndarray:
        """(2,) of the car, in the ground frame."""
        return np.reshape(self.outline, (2, 2)).mean(axis=1)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which points (N, 3) of the body frame lie within the outline."""
        x, y, _ = transform(invert(self.body_from_ground), points).T
        back, front, right, left = self.outline
        return (x > back) & (x < front) & (y > right) & (y < left)
