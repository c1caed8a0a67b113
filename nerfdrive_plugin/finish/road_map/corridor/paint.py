"""Painted lines: narrow stripes along the road that are brighter than the ground on both sides."""

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter

from nerfdrive_plugin.finish.road_map.overhead import Brightness

LINE_SIGMAS = (1.0, 0.6)
"""In stations and in columns. A stripe's brightness is the mean over so much."""
SIDE_SIGMAS = (1.0, 1.2)
"""And that of the ground beside it over so much."""
SIDE_COLUMNS = 4
"""From a stripe to the ground beside it: beyond the widest line, and the blur of both sensors."""
DARK_SHARE = 0.25
"""Of the usual brightness. It is added to the ground's, so that noise in a shadow makes no contrast."""
NOISE_WINDOW = (9, 21)
"""Stations and columns. No dark lines are painted, so the contrast of dark stripes in this window is the noise."""
NOISE_FACTOR = 3.0
"""Paint exceeds the root mean square of that noise so many times."""
SEEN_SHARES = (0.15, 0.5)
"""Of the pixels around a stripe that hold a sample. From the first to the second, its contrast is believed more."""
SEEN_WINDOW = (3, 9)
"""Stations and columns, over which that share is taken: a stripe and both of its sides."""
CONTRAST_RANGE = (0.04, 0.16)
"""Beyond the noise, from the faintest paint to what is surely paint. Tyres polish stripes that are fainter."""


def paint_in(strip: Brightness) -> np.ndarray:
    """From 0 to 1, for a picture whose rows are stations along the road."""
    if not strip.sums.any():
        return np.zeros(strip.sums.shape)
    line = mean_of(strip, LINE_SIGMAS)
    beside = np.pad(mean_of(strip, SIDE_SIGMAS), ((0, 0), (SIDE_COLUMNS, SIDE_COLUMNS)), constant_values=np.nan)
    right = beside[:, : -2 * SIDE_COLUMNS]
    left = beside[:, 2 * SIDE_COLUMNS :]
    scale = np.maximum(left, right) + DARK_SHARE * strip.sums.sum() / strip.weights.sum()
    brighter = np.nan_to_num((line - np.maximum(left, right)) / scale)
    darker = np.nan_to_num((np.minimum(left, right) - line) / scale).clip(min=0)
    noise = np.sqrt(uniform_filter(darker**2, NOISE_WINDOW).clip(min=0))
    seen_share = uniform_filter((strip.weights > 0).astype(np.float32), SEEN_WINDOW)
    trust = np.interp(seen_share, SEEN_SHARES, (0.0, 1.0))
    return trust * np.interp(brighter - NOISE_FACTOR * noise, CONTRAST_RANGE, (0.0, 1.0))


def mean_of(strip: Brightness, sigmas: tuple[float, float]) -> np.ndarray:
    """The brightness around each pixel. NaN where the sensor saw nothing."""
    weights = gaussian_filter(strip.weights, sigmas, truncate=2.5)
    sums = gaussian_filter(strip.sums, sigmas, truncate=2.5)
    return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 0)
