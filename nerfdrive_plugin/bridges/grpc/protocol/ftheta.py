"""NVIDIA's f-theta lens, in which a polynomial ties a direction's angle to its distance from the principal point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval

from nerfdrive_plugin.geometry.lenses.protocol import Lens, rising_part

WIDEST_RAD = np.radians(170)
"""From the axis. It holds for a lens that names no limit of its own."""
TABLE_STEPS = 20_000
"""In which the polynomial is tabulated, to be inverted. That is right to a thousandth of a pixel."""


@dataclass(frozen=True)
class FthetaLens(Lens):
    """A direction at the angle t from the axis, towards the unit vector u, goes to m = [[c, d], [e, 1]] r(t) u.

    `distortion` holds the coefficients of r(t), from the constant up, or those of t(r). r is in pixels of the size that
    the lens was calibrated at, so fx and fy are 1 until it is resized.

    >>> lens = FthetaLens(1000, 1000, fx=1, fy=1, cx=500, cy=500, distortion=(0, 200))
    >>> lens.project(np.array([1.0, 0.0, 0.0]))[0].round().tolist()
    [814.0, 500.0]
    """

    gives_angles: bool = False
    """Whether the polynomial is t(r)."""
    cde: tuple[float, float, float] = (1.0, 0.0, 0.0)
    max_angle: float = WIDEST_RAD
    model = "ftheta"

    @property
    def central_focal(self) -> np.ndarray:
        slope = 1 / self.distortion[1] if self.gives_angles else self.distortion[1]
        return slope * np.array([self.fx * self.cde[0], self.fy])

    def to_plane(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y, z = np.moveaxis(directions, -1, 0).copy()
        across = np.maximum(np.hypot(x, y), 1e-12)
        angle = np.arctan2(across, z)
        angles, radii = self._table
        gain = np.interp(angle, angles, radii) / across
        c, d, e = self.cde
        return gain * (c * x + d * y), gain * (e * x + y), angle < min(angles[-1], self.max_angle)

    def from_plane(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        c, d, e = self.cde
        x, y = (x - d * y) / (c - d * e), (c * y - e * x) / (c - d * e)
        radius = np.maximum(np.hypot(x, y), 1e-12)
        angles, radii = self._table
        angle = np.interp(radius, radii, angles)
        return np.stack([x / radius * np.sin(angle), y / radius * np.sin(angle), np.cos(angle)], axis=-1)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Angles and their radii, as far as both rise."""
        if not self.gives_angles:
            angles = np.linspace(0, WIDEST_RAD, TABLE_STEPS)
            return rising_part(angles, polyval(angles, self.distortion))
        # A lens that stretches its rim reaches further than its slope at the centre says.
        radii = np.linspace(0, 2 * WIDEST_RAD / self.distortion[1], TABLE_STEPS)
        radii, angles = rising_part(radii, polyval(radii, self.distortion))
        return angles, radii
