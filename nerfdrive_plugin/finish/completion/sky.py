"""A sky in the directions in which no camera saw one."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter, minimum_filter

from nerfdrive_plugin.scene.sky import Sky

OPEN_SHARE = 0.7
"""A direction that showed so much of the sky gives its colour to others."""
SHOWN_SHARE = 0.03
"""One that showed more than this keeps its own."""
SPREADS_CELLS = ((2, 6), (6, 40))
"""Up and across. A sky changes with the elevation far more than along the horizon."""


@torch.no_grad()
def fill_sky(sky: Sky) -> None:
    assert sky.coverage is not None
    rows, columns = sky.coverage.shape
    latitude, longitude = np.meshgrid(
        np.linspace(-np.pi / 2, np.pi / 2, rows), np.arange(columns) * 2 * np.pi / columns - np.pi, indexing="ij"
    )
    is_open = (sky.coverage > OPEN_SHARE) & (latitude > 0)
    if (is_inner := minimum_filter(is_open, size=3, mode=("nearest", "wrap"))).any():
        is_open = is_inner  # A cell at the edge of what was seen is held by few pixels, and may have any colour.
    if not is_open.any():
        return
    level = np.cos(latitude)
    directions = np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], axis=-1)
    now = sky.colours(sky.maps[0].new_tensor(directions)).cpu().numpy()

    brightness = now.mean(axis=0)
    is_open &= brightness >= np.median(brightness[is_open])  # Gaps in foliage have learnt the foliage's colour.

    def blurred(values: np.ndarray, spread: tuple[float, float]) -> np.ndarray:
        return gaussian_filter(values.astype(np.float32), spread, mode=("nearest", "wrap"), axes=(-2, -1))

    filled = np.median(now[:, is_open], axis=1)[:, None, None]
    for spread in reversed(SPREADS_CELLS):  # Each finer blur takes over where it has something to go by.
        filled = (blurred(now * is_open, spread) + 0.01 * filled) / (blurred(is_open, spread) + 0.01)
    is_kept = (sky.coverage > SHOWN_SHARE) | (latitude < 0)
    kept = blurred(is_kept, (0.7, 0.7)) * is_kept
    sky.maps[0].add_(sky.maps[0].new_tensor((1 - kept) * (filled - now)))
