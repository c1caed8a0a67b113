"""Mei's unified model, as in OpenCV's omnidir module."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.lenses.opencv import OpenCvLens


@dataclass(frozen=True)
class MeiLens(OpenCvLens):
    """A unit direction goes to (x, y) / (z + xi), and then through OpenCV's distortion.

    >>> lens = MeiLens(1000, 1000, fx=400, fy=400, cx=500, cy=500, xi=1.0)
    >>> lens.project(np.array([1.0, 0.0, 0.0]))[0].tolist()
    [900.0, 500.0]
    """

    xi: float = 0.0
    model = "mei"
    is_perspective = False

    @property
    def central_focal(self) -> np.ndarray:
        return np.array([self.fx, self.fy]) / (1 + self.xi)

    def to_plane(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y, z = np.moveaxis(directions, -1, 0)
        length = np.sqrt(x * x + y * y + z * z)
        ahead = z > (1e-6 - (1 / self.xi if self.xi > 1 else self.xi)) * length
        scale = 1 / np.where(ahead, z + self.xi * length, 1.0)
        return self.distort(x * scale, y * scale, ahead)

    def from_plane(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x, y = self.undistort(x, y)
        r2 = x * x + y * y
        lift = (self.xi + np.sqrt(np.maximum(1 + (1 - self.xi**2) * r2, 0))) / (1 + r2)
        return np.stack([lift * x, lift * y, lift - self.xi], axis=-1)
