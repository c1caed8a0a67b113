"""From a raster to a picture in one pass, and back. `in_torch.develop` is the twin.

The sky and the gain come stretched across already, and are stretched down here.
"""

from typing import Any

import numpy as np
import torch
from numba import prange

from nerfdrive_plugin.scene.backends.cpu import simd
from nerfdrive_plugin.scene.backends.cpu.simd import array_of, empty, inner

_COLUMNS_A_JOB = 128


class Develop(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, rgb: torch.Tensor, alpha: torch.Tensor, sky: torch.Tensor, gain: torch.Tensor, black: torch.Tensor
    ) -> torch.Tensor:
        ctx.inputs = tuple(map(array_of, (rgb, alpha, sky, gain)))
        image = empty(*rgb.shape)
        _develop(*ctx.inputs, array_of(black), image)
        return torch.from_numpy(image)

    @staticmethod
    def backward(ctx: Any, d_image: torch.Tensor) -> tuple[Any, ...]:
        gradients = [empty(*values.shape) for values in ctx.inputs]
        _develop_backward(*ctx.inputs, array_of(d_image), *gradients)
        return *map(torch.from_numpy, gradients), d_image.sum(dim=(1, 2))


@inner
def _between(grid: np.ndarray, y: int, height: int) -> tuple[int, int, float]:
    """The rows of a grid above and below a row of the picture, and the share of the lower."""
    place = y * (grid.shape[1] - 1) / max(height - 1, 1)
    above = int(place)
    return above, min(above + 1, grid.shape[1] - 1), np.float32(place - above)  # type: ignore[return-value]


@inner
def _stretched(grid: np.ndarray, channel: int, rows: tuple[int, int, float], x: int, count: int) -> simd.Simd:
    above, below, share = rows
    upper = simd.load_first(grid[channel, above], x, count)
    return upper + share * (simd.load_first(grid[channel, below], x, count) - upper)


@inner
def _add(line: np.ndarray, x: int, count: int, values: simd.Simd) -> None:
    simd.store_first(line, x, count, simd.load_first(line, x, count) + values)


@inner
def _spread_back(
    d_grid: np.ndarray, channel: int, rows: tuple[int, int, float], x: int, count: int, d: simd.Simd
) -> None:
    above, below, share = rows
    _add(d_grid[channel, above], x, count, d - share * d)
    _add(d_grid[channel, below], x, count, share * d)


@simd.parallel_kernel
def _develop(
    rgb: np.ndarray, alpha: np.ndarray, sky: np.ndarray, gain: np.ndarray, black: np.ndarray, image: np.ndarray
) -> None:
    height, width = alpha.shape
    for y in prange(height):
        in_sky = _between(sky, y, height)
        in_gain = _between(gain, y, height)
        for x in range(0, width, simd.WIDTH):
            count = min(simd.WIDTH, width - x)
            left = 1.0 - simd.load_first(alpha[y], x, count)
            for channel in range(3):
                light = simd.load_first(rgb[channel, y], x, count) + left * _stretched(sky, channel, in_sky, x, count)
                value = light * _stretched(gain, channel, in_gain, x, count) + black[channel]
                simd.store_first(image[channel, y], x, count, value)


@simd.parallel_kernel
def _develop_backward(
    rgb: np.ndarray,
    alpha: np.ndarray,
    sky: np.ndarray,
    gain: np.ndarray,
    d_image: np.ndarray,
    d_rgb: np.ndarray,
    d_alpha: np.ndarray,
    d_sky: np.ndarray,
    d_gain: np.ndarray,
) -> None:
    """A job has whole columns, so no two add to the same value of a grid."""
    height, width = alpha.shape
    d_sky.fill(0)
    d_gain.fill(0)
    for job in prange(-(-width // _COLUMNS_A_JOB)):
        first = int(np.int64(job)) * _COLUMNS_A_JOB
        for y in range(height):
            in_sky = _between(sky, y, height)
            in_gain = _between(gain, y, height)
            for x in range(first, min(first + _COLUMNS_A_JOB, width), simd.WIDTH):
                count = min(simd.WIDTH, width - x)
                left = 1.0 - simd.load_first(alpha[y], x, count)
                d_left = simd.spread(0.0)
                for channel in range(3):
                    behind = _stretched(sky, channel, in_sky, x, count)
                    light = simd.load_first(rgb[channel, y], x, count) + left * behind
                    d_value = simd.load_first(d_image[channel, y], x, count)
                    d_light = d_value * _stretched(gain, channel, in_gain, x, count)
                    simd.store_first(d_rgb[channel, y], x, count, d_light)
                    _spread_back(d_gain, channel, in_gain, x, count, d_value * light)
                    _spread_back(d_sky, channel, in_sky, x, count, d_light * left)
                    d_left += d_light * behind
                simd.store_first(d_alpha[y], x, count, 0.0 - d_left)
