"""Pictures from a real lens to a pinhole, and from pinholes back to the lens."""

import math
from functools import cached_property

import cv2
import numpy as np

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.views import covering_views


def sensor_pixels(lens: Lens, view: Pinhole, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Lens.project` for directions in the axes of one of the camera's views."""
    return lens.project(directions @ view.camera_from_view[:3, :3].T)


class Rectifier:
    """Turns a lens's pictures into one view's, without aliasing.

    It samples on a grid as fine as the sensor's, then averages that grid down to the view's pixels.
    """

    def __init__(self, lens: Lens, view: Pinhole, usable: np.ndarray | None) -> None:
        self.lens = lens
        self.view = view
        self._usable = usable

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self._averaged(self._sampled(image))

    @cached_property
    def mask(self) -> np.ndarray:
        """(height, width) bool: pixels made of usable sensor pixels alone."""
        usable = self._maps[2]
        if self._usable is not None:
            usable = usable & (self._sampled(self._usable.astype(np.float32)) > 0.999)
        return self._averaged(usable.astype(np.float32)) > 0.9999

    def _sampled(self, image: np.ndarray) -> np.ndarray:
        return cv2.remap(image, *self._maps[:2], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def _averaged(self, fine: np.ndarray) -> np.ndarray:
        return cv2.resize(fine, (self.view.width, self.view.height), interpolation=cv2.INTER_AREA)

    @cached_property
    def _maps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        fine = self.view.upscaled(self._oversampling())
        pixels = np.empty((fine.height, fine.width, 2), np.float32)
        seen = np.empty((fine.height, fine.width), bool)
        for top in range(0, fine.height, 16):
            strip = fine.window(0, top, fine.width, min(16, fine.height - top))
            pixels[top : top + 16], seen[top : top + 16] = sensor_pixels(self.lens, fine, strip.directions())
        pixels[~seen] = 0
        whole, fraction = cv2.convertMaps(pixels, None, cv2.CV_16SC2)
        return whole, fraction, seen

    def _oversampling(self) -> int:
        """How many sensor pixels one step of the view spans, at most."""
        directions = self.view.sample_directions(33, 33)
        here, seen = sensor_pixels(self.lens, self.view, directions)
        longest = 0.0
        for step in ([1 / self.view.fx, 0, 0], [0, 1 / self.view.fy, 0]):
            there, also_seen = sensor_pixels(self.lens, self.view, directions + step)
            longest = max(longest, np.linalg.norm(there - here, axis=-1)[seen & also_seen].max(initial=0.0))
        return max(1, math.ceil(longest - 0.15))


class Distorter:
    """Assembles a lens's picture from pictures of `views`."""

    def __init__(self, lens: Lens) -> None:
        self.views = covering_views(lens)
        pixels = np.stack(np.meshgrid(np.arange(lens.width), np.arange(lens.height)), -1).astype(np.float64)
        self.directions, self.seen = lens.unproject(pixels)
        in_views = [self.directions @ view.camera_from_view[:3, :3] for view in self.views]
        self._maps = [
            view.project(local)[0].clip(-1, 32000).astype(np.float32) for view, local in zip(self.views, in_views)
        ]
        source = np.argmax([local[..., 2] for local in in_views], axis=0)
        self._shares = [(self.seen & (source == i)).astype(np.uint8) for i in range(len(self.views))]

    def __call__(self, pictures: list[np.ndarray], blend: bool = True) -> np.ndarray:
        """One picture per view -> the lens's, zero where no direction lands. Depths must not `blend` across edges."""
        how = cv2.INTER_LINEAR if blend else cv2.INTER_NEAREST
        result = np.zeros((*self.seen.shape, *pictures[0].shape[2:]), pictures[0].dtype)
        for picture, pixels, share in zip(pictures, self._maps, self._shares):
            cv2.copyTo(cv2.remap(picture, pixels, None, how, borderMode=cv2.BORDER_REPLICATE), share, result)
        return result
