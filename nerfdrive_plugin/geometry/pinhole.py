"""An ideal pinhole camera: all that anything after the dataparser knows."""

from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_vector


@dataclass(frozen=True)
class Pinhole:
    """Pixel (column, row) looks along ((column + 0.5 - cx) / fx, (row + 0.5 - cy) / fy, 1), as in nerfstudio."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    turn: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """How a virtual view is turned within its real camera, as a rotation vector."""

    @property
    def camera_from_view(self) -> np.ndarray:
        return pose_from(rotation_from_vector(np.array(self.turn)))

    def downscaled(self, factor: float) -> "Pinhole":
        """Pixels `factor` times as wide. Rows and columns that do not fill a new pixel are dropped."""
        width = max(1, int(self.width / factor))
        height = max(1, int(self.height / factor))
        return Pinhole(width, height, self.fx / factor, self.fy / factor, self.cx / factor, self.cy / factor, self.turn)

    def upscaled(self, factor: int) -> "Pinhole":
        fx, fy, cx, cy = (factor * value for value in (self.fx, self.fy, self.cx, self.cy))
        return Pinhole(self.width * factor, self.height * factor, fx, fy, cx, cy, self.turn)

    def window(self, left: int, top: int, width: int, height: int) -> "Pinhole":
        return replace(self, width=width, height=height, cx=self.cx - left, cy=self.cy - top)

    def directions_at(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(..., 3) with z = 1, in the view's own axes."""
        x, y = np.broadcast_arrays((columns + 0.5 - self.cx) / self.fx, (rows + 0.5 - self.cy) / self.fy)
        return np.stack([x, y, np.ones_like(x)], axis=-1)

    def directions(self) -> np.ndarray:
        """(height, width, 3): every pixel's direction."""
        return self.directions_at(np.arange(self.width), np.arange(self.height)[:, None])

    def sample_directions(self, across: int, down: int) -> np.ndarray:
        """(down, across, 3): an even grid from the first pixel to the last."""
        return self.directions_at(
            np.linspace(0, self.width - 1, across), np.linspace(0, self.height - 1, down)[:, None]
        )

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points (..., 3) -> (column, row), with integers at pixel centres, and whether each is in the picture."""
        depth = np.maximum(points[..., 2], 1e-9)
        u = self.fx * points[..., 0] / depth + self.cx
        v = self.fy * points[..., 1] / depth + self.cy
        inside = (points[..., 2] > 1e-9) & (u > 0) & (u < self.width) & (v > 0) & (v < self.height)
        return np.stack([u, v], axis=-1) - 0.5, inside

    def bounds(self, corners: np.ndarray) -> tuple[slice, slice]:
        """Rows and columns beyond which nothing shows of a convex body, given by its corners (N, 3)."""
        x, y, z = corners.T
        # Pixel positions times depth: their signs tell the side of the frustum behind the camera too.
        u = self.fx * x + self.cx * z
        v = self.fy * y + self.cy * z
        if any((side <= 0).all() for side in (z, u, v, self.width * z - u, self.height * z - v)):
            return slice(0, 0), slice(0, 0)
        if z.min() < 1e-6:
            return slice(0, self.height), slice(0, self.width)
        rows, columns = (slice(max(0, int(at.min())), int(at.max()) + 1) for at in (v / z, u / z))
        return rows, columns
