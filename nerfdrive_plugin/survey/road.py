"""How a camera's picture would change between two frames if all it saw were the road."""

from collections.abc import Sequence

import cv2
import numpy as np

from nerfdrive_plugin.drive.recording import Drive, RecordedCamera
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.sampling import partner_of, small_grey, small_lens, spread_frames

MAX_PIXELS = 50_000
"""The road is looked at in pictures of at most this size."""
BASELINE_M = 0.7
"""Short, so that the near road shows in both pictures."""


class RoadView:
    """Small pictures of one camera at a few frames, each with a partner from a little further on."""

    def __init__(self, drive: Drive, camera: RecordedCamera, frames: Sequence[int], count: int) -> None:
        self.drive = drive
        self.camera = camera
        self.lens = small_lens(camera.calibration.lens, MAX_PIXELS)
        self.frames = [frame for frame in frames if frame in camera.images]
        chosen = spread_frames(drive, self.frames, count)
        self.pictures = dict(zip(chosen, in_parallel(self._load, chosen)))
        pixels = np.stack(np.meshgrid(np.arange(self.lens.width), np.arange(self.lens.height)), -1)
        directions, self.seen = self.lens.unproject(pixels.astype(np.float64))
        self.rays = directions @ camera.calibration.body_from_camera[:3, :3].T
        """(height, width, 3) in the body's axes."""

    def pairs(self, most: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Two pictures, and the second camera's pose from the first body's frame, where the car has moved."""
        pairs = []
        for frame in list(self.pictures)[:: max(1, len(self.pictures) // most)]:
            if (other := partner_of(self.drive, self.frames, frame, BASELINE_M)) is not None:
                here, there = self.drive.egomotion.at(np.array([self.camera.images[f].time for f in (frame, other)]))
                if np.linalg.norm((there - here)[:3, 3]) > BASELINE_M / 2:
                    other_from_body = invert(there @ self.camera.calibration.body_from_camera) @ here
                    pairs.append((self.pictures[frame], self._load(other), other_from_body))
        return pairs

    def warped(self, other: np.ndarray, other_from_body: np.ndarray, height: float, region: np.ndarray) -> np.ndarray:
        """What `other` shows for the pixels of `region`, if they are road `height` below the camera. NaN if unseen."""
        rays = self.rays[region]
        points = self.camera.calibration.body_from_camera[:3, 3] + rays * (height / np.maximum(-rays[:, 2:], 1e-3))
        pixels, seen = self.lens.project(transform(other_from_body, points))
        columns, rows = np.where(seen[:, None], pixels, 0).round().astype(int).T
        return np.where(seen, other[rows.clip(0, len(other) - 1), columns.clip(0, other.shape[1] - 1)], np.nan)

    def _load(self, frame: int) -> np.ndarray:
        """Detail alone, whatever the exposure."""
        grey = np.log(small_grey(self.camera, frame, self.lens).astype(np.float32) + 12)
        return cv2.GaussianBlur(grey, (0, 0), 0.8) - cv2.GaussianBlur(grey, (0, 0), 6.0)
