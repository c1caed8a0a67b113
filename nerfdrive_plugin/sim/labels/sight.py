"""How a camera sees a 3D box: when it is exposed, which rays meet it, and how much of it the picture cuts off."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.geometry.trajectory import Trajectory

FACE_SAMPLES = 32
"""Along each edge of a box. That gives its truncation to about 0.01."""

Window = tuple[slice, slice]
"""Rows and columns."""


@dataclass(frozen=True, eq=False)
class Eye:
    """A camera while it takes one picture."""

    lens: Lens
    directions: np.ndarray
    """(H, W, 3) each pixel's unit ray, and zeros outside the lens."""
    body_from_camera: np.ndarray
    body: Trajectory
    time: float
    """The frame's."""
    offset: float
    """Seconds from the frame's time to the exposure of the picture's middle."""
    readout: Readout

    def delays(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Seconds from the picture's middle to the exposure of those pixels."""
        share = (columns + 0.5) / self.lens.width if self.readout.by_columns else (rows + 0.5) / self.lens.height
        return self.readout.seconds * (share - 0.5)


class Rays(NamedTuple):
    """Those of a window's pixels, in an object's frame, each at the moment of its exposure."""

    window: Window
    origins: np.ndarray
    """(h, w, 3)."""
    directions: np.ndarray
    enters: np.ndarray
    """(h, w) metres to the box with its margin, or inf for a ray that misses it."""

    def at(self, distances: np.ndarray) -> np.ndarray:
        return self.origins + distances[..., None] * self.directions


@dataclass(frozen=True, eq=False)
class Sight:
    eye: Eye
    track: Track

    def camera_from_object(self, delay: float) -> np.ndarray:
        """So many seconds after the picture's middle."""
        time = self.eye.time + self.eye.offset + delay
        return invert(self.eye.body.at(time) @ self.eye.body_from_camera) @ self.track.trajectory.at(time)

    @cached_property
    def delay(self) -> float:
        """Seconds from the picture's middle to the exposure of the box's centre, or of the pixel nearest to that."""
        lens = self.eye.lens
        pixel, _ = lens.project(self.camera_from_object(0.0)[:3, 3])
        column, row = np.nan_to_num(pixel).clip(0, [lens.width - 1, lens.height - 1])
        return float(self.eye.delays(column, row))

    @cached_property
    def in_picture(self) -> np.ndarray:
        """For each patch of the box's faces, its share of the box's solid angle, or 0 if it is outside the picture."""
        camera_from_object = self.camera_from_object(self.delay)
        size = self.track.size
        points = transform(camera_from_object, _FACE_POINTS * size)
        areas = (_FACE_NORMALS * size.prod() / size) @ camera_from_object[:3, :3].T
        distances = np.maximum(np.linalg.norm(points, axis=1), 1e-3)
        angles = np.abs((areas * points).sum(axis=1)) / distances**3
        _, is_inside = self.eye.lens.project(points / distances[:, None])
        return np.where(is_inside, angles / angles.sum(), 0.0)

    def rays(self, margin: float, margin_beneath: float) -> Rays | None:
        """Of the smallest window that holds the box, grown by so many metres. None if the picture has nothing of it."""
        high = self.track.size / 2 + margin
        low = -self.track.size / 2 - [margin, margin, margin_beneath]
        if (around := self._window_around(float(np.linalg.norm(high)))) is None:
            return None
        origins, directions = self._rays_in(around)
        enters = distances_to_box(origins, directions, low, high)
        if (part := window_of(np.isfinite(enters))) is None:
            return None
        return Rays(within(around, part), origins[part], directions[part], enters[part])

    def _window_around(self, radius: float) -> Window | None:
        """That of a sphere around the object's origin, wherever that goes during the readout."""
        centre = self.camera_from_object(0.0)[:3, 3]
        radius += float(np.linalg.norm(self.camera_from_object(self.eye.readout.seconds / 2)[:3, 3] - centre))
        tangent_squared = centre @ centre - radius**2
        if tangent_squared <= 0:
            return slice(0, self.eye.lens.height), slice(0, self.eye.lens.width)
        return window_of(self.eye.directions @ centre.astype(np.float32) > np.sqrt(tangent_squared))

    def _rays_in(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The motion is taken as steady from the first line to the last."""
        in_camera = self.eye.directions[window]
        middle = invert(self.camera_from_object(0.0)).astype(np.float32)
        origins = np.broadcast_to(middle[:3, 3], in_camera.shape)
        directions = in_camera @ middle[:3, :3].T
        if not (seconds := self.eye.readout.seconds):
            return origins, directions
        change = invert(self.camera_from_object(seconds / 2)) - invert(self.camera_from_object(-seconds / 2))
        rows, columns = np.mgrid[window]
        shares = (self.eye.delays(columns, rows) / seconds)[..., None]
        return origins + shares * change[:3, 3], directions + shares * (in_camera @ change[:3, :3].T)


def distances_to_box(origins: np.ndarray, directions: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Along rays (..., 3) to the box between two corners. It is inf for a ray that misses, or has no direction."""
    enters = np.zeros(origins.shape[:-1], np.float32)
    leaves = np.full_like(enters, np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        for axis in range(3):
            one, other = ((float(side[axis]) - origins[..., axis]) / directions[..., axis] for side in (low, high))
            enters = np.fmax(enters, np.fmin(one, other))
            leaves = np.fmin(leaves, np.fmax(one, other))
    return np.where((leaves > enters) & np.isfinite(leaves), enters, np.inf)


def window_of(mask: np.ndarray) -> Window | None:
    """The smallest that holds all of a mask."""
    left, top, width, height = cv2.boundingRect(mask.astype(np.uint8))
    return (slice(top, top + height), slice(left, left + width)) if width else None


def within(outer: Window, inner: Window) -> Window:
    """A window of a window, as one of the picture."""
    rows, columns = (slice(out.start + part.start, out.start + part.stop) for out, part in zip(outer, inner))
    return rows, columns


def _face_samples() -> tuple[np.ndarray, np.ndarray]:
    """(N, 3) points spread evenly over a unit cube, and the axis of each one's face."""
    steps = (np.arange(FACE_SAMPLES) + 0.5) / FACE_SAMPLES - 0.5
    top_and_bottom = np.stack(np.meshgrid(steps, steps, [-0.5, 0.5]), axis=-1).reshape(-1, 3)
    up = np.broadcast_to([0.0, 0.0, 1.0], top_and_bottom.shape)
    points, normals = (np.vstack([np.roll(part, turn, axis=1) for turn in range(3)]) for part in (top_and_bottom, up))
    return points, normals


_FACE_POINTS, _FACE_NORMALS = _face_samples()
