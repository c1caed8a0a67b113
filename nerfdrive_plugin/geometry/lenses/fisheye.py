"""OpenCV's fisheye model (Kannala and Brandt 2006), which ROS calls `equidistant`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nerfdrive_plugin.geometry.lenses.protocol import Lens, rising_part


@dataclass(frozen=True)
class FisheyeLens(Lens):
    """A direction at the angle t from the axis goes to |m| = t (1 + k1 t^2 + k2 t^4 + k3 t^6 + k4 t^8).

    >>> lens = FisheyeLens(1000, 1000, fx=200, fy=200, cx=500, cy=500)
    >>> lens.project(np.array([1.0, 0.0, 0.0]))[0].round().tolist()
    [814.0, 500.0]
    """

    model = "opencv_fisheye"

    def __post_init__(self) -> None:
        object.__setattr__(self, "distortion", (tuple(map(float, self.distortion)) + (0.0,) * 4)[:4])

    def to_plane(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y, z = np.moveaxis(directions, -1, 0).copy()
        across = np.maximum(np.hypot(x, y), 1e-12)
        angle = np.arctan2(across, z)
        gain = self._radius(angle) / across
        return x * gain, y * gain, angle < self._table[0][-1]

    def from_plane(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        radius = np.maximum(np.hypot(x, y), 1e-12)
        angle = np.interp(radius, self._table[1], self._table[0])
        return np.stack([x / radius * np.sin(angle), y / radius * np.sin(angle), np.cos(angle)], axis=-1)

    def _radius(self, angle: np.ndarray) -> np.ndarray:
        k1, k2, k3, k4 = self.distortion
        t2 = angle * angle
        return angle * (1 + t2 * (k1 + t2 * (k2 + t2 * (k3 + t2 * k4))))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        angles = np.linspace(0, np.radians(170), 20000)
        return rising_part(angles, self._radius(angles))
