"""The picture loss and its gradient in one pass. `in_torch.picture_loss` is the twin."""

from typing import Any

import numpy as np
import torch
from numba import prange

from nerfdrive_plugin.scene.backends.cpu import simd
from nerfdrive_plugin.scene.backends.cpu.simd import WIDTH, Simd, array_of, inner, load, spread, store, where
from nerfdrive_plugin.scene.backends.similarity import SSIM_C1, SSIM_C2, SSIM_WINDOW

_WINDOW = tuple(SSIM_WINDOW.numpy())
_REACH = len(_WINDOW) // 2
_IMAGE = 0
_TRUTH = 1
_FREE = 2
_MASK = 3
_SSIM_GRADIENTS = 4
"""The padded planes of a channel: the picture as it is judged, the truth, where the picture passes a gradient, the
mask, and three for the gradients of SSIM by the window's means of a, a a and a b."""


class PictureLoss(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor, ssim: float, squared: float
    ) -> torch.Tensor:
        _, height, width = image.shape
        whole = -(-width // WIDTH) * WIDTH
        planes = torch.zeros(7, height + 2 * _REACH, whole + 2 * WIDTH)
        gradient = torch.empty(3, height, whole)
        sums = _loss(array_of(image), array_of(truth), array_of(mask), ssim, squared, planes.numpy(), gradient.numpy())
        ctx.gradient = gradient[..., :width]
        ctx.count = 3 * max(float(mask.sum()), 1.0)
        return torch.tensor(sums.sum(dtype=np.float64) / ctx.count, dtype=torch.float32)

    @staticmethod
    def backward(ctx: Any, d_loss: torch.Tensor) -> tuple[Any, ...]:
        return ctx.gradient * (d_loss / ctx.count), None, None, None, None


@inner
def _at(planes: np.ndarray, plane: int, y: int) -> int:
    """The flat index of a row's first pixel."""
    return (plane * planes.shape[1] + y + _REACH) * planes.shape[2] + WIDTH


@inner
def _across(line: np.ndarray, x: int) -> Simd:
    total = spread(0.0)
    for tap in range(len(_WINDOW)):
        total += _WINDOW[tap] * load(line, WIDTH + x + tap - _REACH)
    return total


@inner
def _pad(image: np.ndarray, truth: np.ndarray, mask: np.ndarray, planes: np.ndarray, y: int) -> None:
    judged = planes[_IMAGE, y + _REACH, WIDTH:]
    wanted = planes[_TRUTH, y + _REACH, WIDTH:]
    passes = planes[_FREE, y + _REACH, WIDTH:]
    counts = planes[_MASK, y + _REACH, WIDTH:]
    for x in range(len(image)):
        free = (mask[x] > 0) & ~((truth[x] >= 1) & (image[x] > 1))
        judged[x] = (image[x] if free else truth[x]) * mask[x]
        wanted[x] = truth[x] * mask[x]
        passes[x] = free
        counts[x] = mask[x]


@inner
def _judge(planes: np.ndarray, y: int, lines: np.ndarray, ssim: float, squared: float) -> Simd:
    columns = range(0, planes.shape[2] - 2 * WIDTH, WIDTH)
    total = spread(0.0)
    for x in columns:
        m_a = m_b = m_squares = m_ab = spread(0.0)
        for tap in range(len(_WINDOW)):
            a = load(planes, _at(planes, _IMAGE, y + tap - _REACH) + x)
            b = load(planes, _at(planes, _TRUTH, y + tap - _REACH) + x)
            wa = _WINDOW[tap] * a
            wb = _WINDOW[tap] * b
            m_a = m_a + wa
            m_b = m_b + wb
            m_squares = m_squares + wa * a + wb * b
            m_ab = m_ab + wa * b
        for i, value in enumerate((m_a, m_b, m_squares, m_ab)):
            store(lines[i], WIDTH + x, value)
    for x in columns:
        m_a = _across(lines[0], x)
        m_b = _across(lines[1], x)
        mask = load(planes, _at(planes, _MASK, y) + x)
        luminance = 2.0 * m_a * m_b + SSIM_C1
        luminance_norm = m_a * m_a + m_b * m_b + SSIM_C1
        structure = 2.0 * (_across(lines[3], x) - m_a * m_b) + SSIM_C2
        structure_norm = _across(lines[2], x) - m_a * m_a - m_b * m_b + SSIM_C2
        inverse = mask / (luminance_norm * structure_norm)
        score = luminance * structure * inverse
        by_mean = 2.0 * inverse * (m_b * (structure - luminance) - m_a * score * (structure_norm - luminance_norm))
        for i, value in enumerate((by_mean, -1.0 * score * luminance_norm * inverse, 2.0 * luminance * inverse)):
            store(planes, _at(planes, _SSIM_GRADIENTS + i, y) + x, value)
        error = load(planes, _at(planes, _IMAGE, y) + x) - load(planes, _at(planes, _TRUTH, y) + x)
        total += (1 - ssim) * simd.absolute(error) + squared * error * error + ssim * (mask - score)
    return total


@inner
def _differentiate(planes: np.ndarray, y: int, lines: np.ndarray, ssim: float, squared: float, out: np.ndarray) -> None:
    for i in range(3):
        for x in range(0, len(out), WIDTH):
            total = spread(0.0)
            for tap in range(len(_WINDOW)):
                total += _WINDOW[tap] * load(planes, _at(planes, _SSIM_GRADIENTS + i, y + tap - _REACH) + x)
            store(lines[i], WIDTH + x, total)
    for x in range(0, len(out), WIDTH):
        a = load(planes, _at(planes, _IMAGE, y) + x)
        b = load(planes, _at(planes, _TRUTH, y) + x)
        by_score = _across(lines[0], x) + 2.0 * a * _across(lines[1], x) + b * _across(lines[2], x)
        by_error = where(a > b, 1 - ssim, where(a < b, ssim - 1, 0.0)) + 2.0 * squared * (a - b)
        store(out, x, (by_error - ssim * by_score) * load(planes, _at(planes, _FREE, y) + x))


@simd.parallel_kernel
def _loss(
    image: np.ndarray,
    truth: np.ndarray,
    mask: np.ndarray,
    ssim: float,
    squared: float,
    planes: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """One channel after another, so that the planes stay in the cache."""
    height = image.shape[1]
    sums = np.empty((3, height, WIDTH), np.float32)
    for channel in range(3):
        for y in prange(height):
            _pad(image[channel, y], truth[channel, y], mask[y], planes, np.int64(y))
        for y in prange(height):
            store(sums[channel, y], 0, _judge(planes, np.int64(y), _lines(planes), ssim, squared))
        for y in prange(height):
            _differentiate(planes, np.int64(y), _lines(planes), ssim, squared, gradient[channel, y])
    return sums


@simd.kernel
def _lines(planes: np.ndarray) -> np.ndarray:
    return np.zeros((4, planes.shape[2]), np.float32)
