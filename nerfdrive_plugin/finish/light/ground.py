"""The road from above. Its colour tells how much light falls on it, and where the street's shadows lie."""

from dataclasses import dataclass

import cv2
import numpy as np

from nerfdrive_plugin.finish.light.specks import Specks

PIXEL_M = 0.25
FILL_WEIGHT = 0.3
"""A pixel that was seen this well, as a share of the usual, takes half of its colour from further around."""


@dataclass(frozen=True, eq=False)
class Overhead:
    corner: np.ndarray
    """(2,) the least x and y."""
    colours: np.ndarray
    """(Y, X, 3) float32, a picture's values. What no camera saw has the colour of the nearest road that one did."""
    trust: np.ndarray
    """(Y, X) from 0 to 1: how much of that colour is the pixel's own."""

    def pixels_of(self, points: np.ndarray) -> np.ndarray:
        """(..., 2) float32 columns and rows, with integers at the centres."""
        return ((points[..., :2] - self.corner) / PIXEL_M - 0.5).astype(np.float32)


def overhead_of(road: Specks, corner: np.ndarray, pixels: int, usual_weight: float, default: np.ndarray) -> Overhead:
    """A square of so many pixels. With no road in it, it has the `default` colour."""
    columns, rows = np.floor((road.points[:, :2] - corner) / PIXEL_M).astype(int).T
    is_inside = (np.minimum(columns, rows) >= 0) & (np.maximum(columns, rows) < pixels)
    cells = (rows * pixels + columns)[is_inside]
    weights = road.seen_areas[is_inside] / usual_weight
    terms = [*(weights * road.colours[is_inside].T), weights]
    sums = np.stack([np.bincount(cells, term, pixels**2) for term in terms], axis=-1)
    sums = cv2.GaussianBlur(sums.reshape(pixels, pixels, 4).astype(np.float32), (3, 3), 0.6)
    return Overhead(corner, _filled(sums, default), sums[..., 3] / (sums[..., 3] + FILL_WEIGHT))


def usual_weight_of(road: Specks) -> float:
    """The median, over the pixels that were seen, of the area that they showed."""
    seen = road[road.seen_areas > 0]
    if not len(seen.points):
        return 1.0
    columns, rows = np.floor(seen.points[:, :2] / PIXEL_M).astype(np.int64).T
    _, cells = np.unique((rows << 32) + columns, return_inverse=True)
    return float(np.median(np.bincount(cells, seen.seen_areas)))


def _filled(sums: np.ndarray, default: np.ndarray) -> np.ndarray:
    """Push and pull: weighted sums (Y, X, 4) to colours, in which gaps take those of ever coarser pictures."""
    if len(sums) == 1:
        return ((sums[..., :3] + 1e-6 * default) / (sums[..., 3:] + 1e-6)).astype(np.float32)
    coarser = cv2.resize(_filled(4 * cv2.pyrDown(sums), default), sums.shape[1::-1])
    return (sums[..., :3] + FILL_WEIGHT * coarser) / (sums[..., 3:] + FILL_WEIGHT)
