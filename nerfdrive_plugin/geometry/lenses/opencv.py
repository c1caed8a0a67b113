"""OpenCV's pinhole camera, with its radial, rational, tangential, thin-prism and tilt terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nerfdrive_plugin.geometry.lenses.protocol import Lens, rising_part
from nerfdrive_plugin.geometry.poses import rotation_from_vector

USUAL_TERMS = 8
ALL_TERMS = 14


@dataclass(frozen=True)
class OpenCvLens(Lens):
    """`distortion` is the first of k1, k2, p1, p2, k3, k4, k5, k6, s1, s2, s3, s4, tau x, tau y.

    >>> lens = OpenCvLens(640, 480, fx=500, fy=500, cx=320, cy=240)
    >>> lens.project(np.array([0.1, 0.0, 1.0]))[0].tolist()
    [370.0, 240.0]
    """

    model = "opencv_pinhole"
    is_perspective = True

    def __post_init__(self) -> None:
        terms = tuple(map(float, self.distortion)) + (0.0,) * ALL_TERMS
        object.__setattr__(self, "distortion", terms[: ALL_TERMS if any(terms[USUAL_TERMS:]) else USUAL_TERMS])

    def to_plane(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y, z = np.moveaxis(directions, -1, 0)
        ahead = z > 1e-6 * np.sqrt(x * x + y * y + z * z)
        scale = 1 / np.where(ahead, z, 1.0)
        return self.distort(x * scale, y * scale, ahead)

    def from_plane(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.stack([*self.undistort(x, y), np.ones_like(x)], axis=-1)

    def distort(self, x: np.ndarray, y: np.ndarray, ahead: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ahead = ahead & (x * x + y * y < self._radii[0][-1] ** 2)
        x = x * ahead
        y = y * ahead
        gain = self._radial(x * x + y * y)
        shift_x, shift_y = self._decentring(x, y)
        return *self._tilted(x * gain + shift_x, y * gain + shift_y, inverse=False), ahead

    def undistort(self, xd: np.ndarray, yd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The radial part is inverted by its table, and the small remainder by iteration."""
        xd, yd = self._tilted(xd, yd, inverse=True)
        x = np.zeros_like(xd)
        y = np.zeros_like(yd)
        for _ in range(8 if any(self.distortion[2:4] + self.distortion[8:12]) else 1):
            shift_x, shift_y = self._decentring(x, y)
            x = xd - shift_x
            y = yd - shift_y
            distorted = np.maximum(np.hypot(x, y), 1e-12)
            gain = np.interp(distorted, self._radii[1], self._radii[0]) / distorted
            x = x * gain
            y = y * gain
        return x, y

    @cached_property
    def _radii(self) -> tuple[np.ndarray, np.ndarray]:
        """|m| before and after radial distortion."""
        radius = np.tan(np.linspace(0, np.radians(88), 20000))
        return rising_part(radius, radius * self._radial(radius**2))

    def _radial(self, r2: np.ndarray) -> np.ndarray:
        k1, k2, _, _, k3, k4, k5, k6 = self.distortion[:USUAL_TERMS]
        return (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))

    def _decentring(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tangential and the thin-prism terms."""
        p1, p2 = self.distortion[2:4]
        shift_x = 2 * p1 * x * y + p2 * (3 * x * x + y * y)
        shift_y = p1 * (x * x + 3 * y * y) + 2 * p2 * x * y
        if len(self.distortion) == USUAL_TERMS:
            return shift_x, shift_y
        s1, s2, s3, s4 = self.distortion[8:12]
        r2 = x * x + y * y
        return shift_x + r2 * (s1 + s2 * r2), shift_y + r2 * (s3 + s4 * r2)

    def _tilted(self, x: np.ndarray, y: np.ndarray, inverse: bool) -> tuple[np.ndarray, np.ndarray]:
        """The homography of a sensor that is not square to the lens's axis."""
        if not any(self.distortion[12:]):
            return x, y
        about_x, about_y = rotation_from_vector(-np.diag([*self.distortion[12:], 0.0])[:2])
        r = about_y @ about_x
        tilt = np.array([[r[2, 2], 0, -r[0, 2]], [0, r[2, 2], -r[1, 2]], [0, 0, 1]]) @ r
        u, v, w = (row[0] * x + row[1] * y + row[2] for row in (np.linalg.inv(tilt) if inverse else tilt))
        return u / w, v / w
