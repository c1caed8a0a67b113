"""The top of a thing as it looks from the side, against those of cars."""

from dataclasses import dataclass

import numpy as np

STYLES = {
    "saloon": ((0, 4, 14, 32, 45, 58, 75, 95, 100), (55, 70, 74, 98, 100, 97, 68, 55, 42)),
    "hatchback": ((0, 4, 14, 35, 55, 76, 95, 100), (55, 72, 95, 100, 97, 68, 55, 42)),
    "estate": ((0, 6, 30, 58, 74, 96, 100), (60, 93, 100, 97, 68, 58, 45)),
    "pickup": ((0, 32, 36, 62, 76, 97, 100), (70, 72, 98, 98, 70, 62, 50)),
    "van": ((0, 3, 68, 74, 86, 97, 100), (85, 98, 100, 92, 60, 48, 35)),
}
"""In per cent: places along the length from the rear to the front, and the height at each."""
SLICE_M = 0.2
"""The top is measured in slices of this length."""
MIN_SLICES = 5
"""Fewer have no shape."""
MAX_BOTTOM_M = 1.9
"""A slice whose lowest return is higher holds only what hangs above."""
MAX_GAP_M = 0.45
"""A slice ends at a wider gap between its returns. What is above hangs over it."""
WINDOWS_TOP_M = 1.65
"""A gap that closes below this height is a window."""
MAX_ERROR_M = 0.35
"""A slice that is further from a style counts as this, so that one aerial or branch does not decide."""
ROOF_QUANTILES = (0.6, 0.8, 0.95)
"""Of the slices' tops. Each is tried as the height of the roof."""


@dataclass(frozen=True)
class Silhouette:
    height: float
    faces_back: bool
    """Whether the front is towards -x."""
    misfit: float
    """Mean metres between the top and the style that fits it best."""
    level_misfit: float
    """The same for a level top."""
    seen_length: float


def silhouette_of(points: np.ndarray, length: float) -> Silhouette | None:
    """`points` (N, 3) are from the thing's middle on the ground, with x along it. None if they show too little."""
    places, tops = _tops(points, length)
    if len(tops) < MIN_SLICES:
        return None
    roofs = np.quantile(tops, ROOF_QUANTILES)
    shapes = np.array([[np.interp(way, *style) for style in STYLES.values()] for way in (places, 100 - places)])
    misfits = _misfits(tops, np.multiply.outer(roofs, shapes / 100))
    roof, way, _ = np.unravel_index(misfits.argmin(), misfits.shape)
    levels = np.append(roofs, np.median(tops))
    return Silhouette(
        height=float(roofs[roof]),
        faces_back=bool(way),
        misfit=float(misfits.min()),
        level_misfit=float(_misfits(tops, levels[:, None]).min()),
        seen_length=SLICE_M * len(tops),
    )


def _tops(points: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """For each slice that has returns: its place in per cent of the length, and the height at which it ends."""
    count = round(length / SLICE_M)
    slices = ((points[:, 0] / length + 0.5) * count).astype(int).clip(0, count - 1)
    places = []
    tops = []
    for number in np.unique(slices):
        heights = np.sort(points[slices == number, 2])
        if heights[0] < MAX_BOTTOM_M:
            above = np.append(heights[1:], np.inf)
            ends = (above - heights > MAX_GAP_M) & (above > WINDOWS_TOP_M)
            places.append(100 * (number + 0.5) / count)
            tops.append(heights[ends.argmax()])
    return np.array(places), np.array(tops)


def _misfits(tops: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.abs(tops - expected).clip(max=MAX_ERROR_M).mean(axis=-1)
