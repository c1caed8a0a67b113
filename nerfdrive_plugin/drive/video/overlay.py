"""Text and logos that are burnt into a video: sharp edges that stay on their pixels while the world goes by."""

from collections.abc import Sequence

import cv2
import numpy as np

MIN_EDGE = 14.0
"""Grey levels for each pixel."""
MAX_FLICKER = 0.5
"""An edge's median deviation over time, as a share of its strength."""
BAND = 0.2
"""Text stands in this share of the height, at the top or the bottom."""
LETTER = 0.03
"""A letter's size, as a share of the height."""
MIN_DENSITY = 0.025
"""Of a letter's square. Text has edges that face all four ways, and a lane's line has not."""
MIN_LETTERS = 5
"""A line that crosses the band is narrower than so many letters."""
CLOCK_LETTERS = 6
"""A clock's last digits change, so the mask reaches so many letters to either side."""


def usable_pixels(greys: Sequence[np.ndarray]) -> np.ndarray:
    """(height, width) bool, from pictures that were taken at different places."""
    height = len(greys[0])
    letter = max(5, round(LETTER * height))
    is_text = np.ones(greys[0].shape, bool)
    for axis in ((1, 0), (0, 1)):
        slopes = np.array([cv2.Sobel(grey, cv2.CV_32F, *axis) / 8 for grey in greys])
        steady = np.median(slopes, axis=0)
        stays = np.median(np.abs(slopes - steady), axis=0) < MAX_FLICKER * np.abs(steady)
        for sign in (1, -1):
            edges = (stays & (sign * steady > MIN_EDGE)).astype(np.float32)
            is_text &= cv2.blur(edges, (3 * letter, letter)) > MIN_DENSITY
    letters = cv2.morphologyEx(is_text.astype(np.uint8), cv2.MORPH_OPEN, np.ones((1, MIN_LETTERS * letter), np.uint8))
    is_text = letters > 0
    is_text[round(BAND * height) : round((1 - BAND) * height)] = False
    return cv2.dilate(is_text.astype(np.uint8), np.ones((letter, CLOCK_LETTERS * letter), np.uint8)) == 0
