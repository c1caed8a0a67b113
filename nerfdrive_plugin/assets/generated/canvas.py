"""Painting a texture, in the units of the surface that it is for."""

import cv2
import numpy as np
from numpy.typing import ArrayLike

from nerfdrive_plugin.assets.generated.parts import Bounds

SUBPIXEL_BITS = 4


class Canvas:
    """Colours are sRGB from 0 to 1, or one number for a grey. Lengths are in the units of the bounds."""

    def __init__(self, bounds: Bounds, pixels_per_unit: float, colour: ArrayLike = 1.0) -> None:
        left, bottom, right, top = bounds
        width = round((right - left) * pixels_per_unit)
        height = round((top - bottom) * pixels_per_unit)
        self.image = np.empty((height, width, 3), np.float32)
        self.image[:] = colour
        self.heights = np.linspace(top, bottom, height)[:, None]
        """Of each row."""
        self._origin = np.array([left, top])
        self._scales = np.array([width / (right - left), -height / (top - bottom)])

    def fill(self, outline: ArrayLike, colour: ArrayLike, blur: float = 0.0, strength: float = 1.0) -> None:
        mask = np.zeros(self.image.shape[:2], np.uint8)
        cv2.fillPoly(mask, [self._pixels(outline)], 255, cv2.LINE_AA, SUBPIXEL_BITS)
        self._through(mask, colour, blur, strength)

    def line(
        self, points: ArrayLike, width: float, colour: ArrayLike, blur: float = 0.0, strength: float = 1.0
    ) -> None:
        """One that is thinner than a pixel is fainter."""
        mask = np.zeros(self.image.shape[:2], np.uint8)
        pixels = width * self._scales[0]
        cv2.polylines(mask, [self._pixels(points)], False, 255, max(round(pixels), 1), cv2.LINE_AA, SUBPIXEL_BITS)
        self._through(mask, colour, blur, strength * min(pixels, 1.0))

    def write(self, text: str, bounds: Bounds, colour: ArrayLike) -> None:
        """Stretched to fill the bounds."""
        (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 1.0, 3)
        letters = np.zeros((height + 6, width), np.uint8)
        cv2.putText(letters, text, (0, height + 2), cv2.FONT_HERSHEY_SIMPLEX, 1.0, 255, 3, cv2.LINE_AA)
        (left, bottom), (right, top) = self._pixels(np.reshape(bounds, (2, 2))) >> SUBPIXEL_BITS
        mask = np.zeros(self.image.shape[:2], np.uint8)
        mask[top:bottom, left:right] = cv2.resize(letters, (right - left, bottom - top), interpolation=cv2.INTER_AREA)
        self._through(mask, colour, 0.0, 1.0)

    def noise(self, random: np.random.Generator, across: float, up: float) -> np.ndarray:
        """(H, W) with a deviation of about 1, in blots of that size."""
        height, width, _ = self.image.shape
        columns, rows = 2 + (np.array([width, height]) / np.abs(self._scales) / (across, up)).astype(int)
        blots = random.standard_normal((rows, columns), np.float32)
        return cv2.resize(blots, (width, height), interpolation=cv2.INTER_CUBIC)

    def cover(self, colour: ArrayLike, share: np.ndarray) -> None:
        """By a share for each pixel, or for each row."""
        self.image += np.clip(share, 0, 1)[..., None].astype(np.float32) * (np.asarray(colour, np.float32) - self.image)

    def texture(self) -> np.ndarray:
        return cv2.cvtColor((255 * self.image.clip(0, 1)).round().astype(np.uint8), cv2.COLOR_RGB2RGBA)

    def _pixels(self, points: ArrayLike) -> np.ndarray:
        return (((np.asarray(points) - self._origin) * self._scales - 0.5) * 2**SUBPIXEL_BITS).round().astype(np.int32)

    def _through(self, mask: np.ndarray, colour: ArrayLike, blur: float, strength: float) -> None:
        if blur:
            mask = cv2.GaussianBlur(mask, (0, 0), blur * self._scales[0])
        left, top, width, height = cv2.boundingRect(mask)
        window = np.s_[top : top + height, left : left + width]
        share = mask[window][..., None] * np.float32(strength / 255)
        self.image[window] += share * (np.asarray(colour, np.float32) - self.image[window])
