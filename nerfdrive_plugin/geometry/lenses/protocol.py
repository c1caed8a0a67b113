"""The protocol of a lens model: two methods, and all that follows from them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

L = TypeVar("L", bound="Lens")
FISHEYE_DEGREES = 150.0


@dataclass(frozen=True)
class Lens(ABC):
    """A model takes a direction to a point m of the normalised image plane; its pixel is f m + c.

    Integer coordinates are pixel centres. A model defines `to_plane` and `from_plane`, and inherits the rest.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    model: ClassVar[str] = ""
    is_perspective: ClassVar[bool] = False
    """Whether it is a pinhole but for its distortion."""

    @abstractmethod
    def to_plane(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(..., 3) -> the x and y of m, and whether each direction is short of where the model folds back."""

    @abstractmethod
    def from_plane(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Directions (..., 3) of any length. Where none lands on m, anything finite."""

    @property
    def central_focal(self) -> np.ndarray:
        """(2,) pixels a radian at the principal point."""
        return np.array([self.fx, self.fy])

    def project(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Directions (..., 3) -> pixels (..., 2), and whether each is seen: in the picture and short of the fold."""
        x, y, ahead = self.to_plane(directions)
        u = self.fx * x + self.cx
        v = self.fy * y + self.cy
        inside = (u >= -0.5) & (u <= self.width - 0.5) & (v >= -0.5) & (v <= self.height - 0.5)
        return np.stack([u, v], axis=-1), ahead & inside

    def unproject(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixels (..., 2) -> unit directions (..., 3), and whether any direction lands on each."""
        directions = self.from_plane((pixels[..., 0] - self.cx) / self.fx, (pixels[..., 1] - self.cy) / self.fy)
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
        back, seen = self.project(directions)
        return directions, seen & (np.abs(back - pixels).max(-1) < 0.05)

    def resized(self: L, width: int, height: int) -> L:
        """The same lens, for its whole picture resampled to another size."""
        sx = width / self.width
        sy = height / self.height
        cx = (self.cx + 0.5) * sx - 0.5
        cy = (self.cy + 0.5) * sy - 0.5
        return replace(self, width=width, height=height, fx=self.fx * sx, fy=self.fy * sy, cx=cx, cy=cy)

    def downscaled(self: L, factor: float) -> L:
        return self.resized(max(1, int(self.width / factor)), max(1, int(self.height / factor)))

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
        return not self.is_perspective and max(self.field_of_view) > FISHEYE_DEGREES


def rising_part(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A table of a radial function, cut where it folds back, so that `np.interp` inverts it."""
    rising = np.diff(after) > 0
    end = len(before) if rising.all() else max(int(rising.argmin()), 2)
    return before[:end], after[:end]
