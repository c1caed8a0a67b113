"""Lens models: from a direction in the camera's OpenCV axes to a pixel, and back."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Lens:
    """OpenCV's pinhole or, with `xi`, Mei's unified model. Integer coordinates are pixel centres.

    A unit direction goes to m = (x, y) / (z + xi), then through OpenCV's distortion, then to f m + c.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = (0.0,) * 8
    """k1, k2, p1, p2, k3, k4, k5, k6."""
    xi: float | None = None

    def resized(self, width: int, height: int) -> "Lens":
        """The same lens, for its whole picture resampled to another size."""
        sx, sy = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * sx - 0.5, (self.cy + 0.5) * sy - 0.5
        return replace(self, width=width, height=height, fx=self.fx * sx, fy=self.fy * sy, cx=cx, cy=cy)

    def project(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Directions (..., 3) -> pixels (..., 2), and whether each is seen: in the picture and short of the fold."""
        xi = self.xi or 0.0
        x, y, z = np.moveaxis(directions, -1, 0)
        length = np.sqrt(x * x + y * y + z * z)
        ahead = z > (1e-6 - (1 / xi if xi > 1 else xi)) * length
        scale = 1 / np.where(ahead, z + xi * length, 1.0)
        x, y = x * scale, y * scale
        ahead &= x * x + y * y < self._radii[0][-1] ** 2
        x, y = self._distort(x * ahead, y * ahead)
        u, v = self.fx * x + self.cx, self.fy * y + self.cy
        inside = (u >= -0.5) & (u <= self.width - 0.5) & (v >= -0.5) & (v <= self.height - 0.5)
        return np.stack([u, v], axis=-1), ahead & inside

    def unproject(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixels (..., 2) -> unit directions (..., 3), and whether any direction lands on each."""
        xi = self.xi or 0.0
        xd, yd = (pixels[..., 0] - self.cx) / self.fx, (pixels[..., 1] - self.cy) / self.fy
        x, y = np.zeros_like(xd), np.zeros_like(yd)
        for _ in range(8 if any(self.distortion[2:4]) else 1):
            shift_x, shift_y = self._tangential(x, y)
            x, y = xd - shift_x, yd - shift_y
            distorted = np.maximum(np.hypot(x, y), 1e-12)
            gain = np.interp(distorted, self._radii[1], self._radii[0]) / distorted
            x, y = x * gain, y * gain
        r2 = x * x + y * y
        lift = (xi + np.sqrt(np.maximum(1 + (1 - xi * xi) * r2, 0))) / (1 + r2)
        directions = np.stack([lift * x, lift * y, lift - xi], axis=-1)
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
        back, seen = self.project(directions)
        return directions, seen & (np.abs(back - pixels).max(-1) < 0.05)

    def sample_pixels(self, across: int = 160) -> np.ndarray:
        """An even grid of pixel positions (rows, columns, 2) over the picture, from edge to edge."""
        down = max(2, round(across * self.height / self.width))
        return np.stack(np.meshgrid(np.linspace(0, self.width - 1, across), np.linspace(0, self.height - 1, down)), -1)

    @cached_property
    def field_of_view(self) -> tuple[float, float]:
        """Degrees across and down, through the principal point."""
        spans = []
        for axis, size in enumerate((self.width, self.height)):
            pixels = np.tile([self.cx, self.cy], (400, 1)).astype(np.float64)
            pixels[:, axis] = np.linspace(-0.49, size - 0.51, 400)
            directions, seen = self.unproject(pixels)
            angles = np.arctan2(directions[seen, axis], directions[seen, 2])
            spans.append(float(np.degrees(np.ptp(angles))) if seen.any() else 0.0)
        return spans[0], spans[1]

    @property
    def is_fisheye(self) -> bool:
        """Too wide for one pinhole."""
        return self.xi is not None and max(self.field_of_view) > 150

    @cached_property
    def _radii(self) -> tuple[np.ndarray, np.ndarray]:
        """|m| before and after radial distortion, from the axis out to where the polynomial folds back."""
        radius = np.tan(np.linspace(0, np.radians(88), 20000))
        distorted = radius * self._radial(radius**2)
        rising = np.diff(distorted) > 0
        end = len(radius) if rising.all() else max(int(rising.argmin()), 2)
        return radius[:end], distorted[:end]

    def _radial(self, r2: np.ndarray) -> np.ndarray:
        k1, k2, _, _, k3, k4, k5, k6 = self.distortion
        return (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))

    def _tangential(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p1, p2 = self.distortion[2:4]
        return 2 * p1 * x * y + p2 * (3 * x * x + y * y), p1 * (x * x + 3 * y * y) + 2 * p2 * x * y

    def _distort(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gain = self._radial(x * x + y * y)
        shift_x, shift_y = self._tangential(x, y)
        return x * gain + shift_x, y * gain + shift_y
