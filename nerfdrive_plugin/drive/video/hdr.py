"""From ITU-R BT.2100's two transfer functions to sRGB."""

from functools import cache

import cv2
import numpy as np

PQ = 16
HLG = 18
TRANSFERS = (PQ, HLG)
"""By their code points."""
REFERENCE_WHITE_NITS = 203.0
HLG_PEAK_NITS = 1000.0
HLG_SYSTEM_GAMMA = 1.2
KNEE = 0.7
"""Of the reference white. Brighter light is rolled off, and not clipped."""
BT709_FROM_BT2020 = np.array([[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]])


def tone_mapped(signal: np.ndarray, transfer: int) -> np.ndarray:
    """uint8 RGB from uint16 RGB."""
    light = cv2.transform(_light_table(transfer)[signal], BT709_FROM_BT2020).clip(min=0)
    rolled = np.minimum(light, KNEE) + (1 - KNEE) * np.tanh((light - KNEE).clip(min=0) / (1 - KNEE))
    encoded = np.where(rolled < 0.0031308, 12.92 * rolled, 1.055 * rolled ** (1 / 2.4) - 0.055)
    return (255 * encoded).round().astype(np.uint8)


@cache
def _light_table(transfer: int) -> np.ndarray:
    """For each 16-bit signal, the light over the reference white. The numbers are the standard's."""
    signal = np.linspace(0, 1, 2**16)
    if transfer == PQ:
        power = signal ** (1 / 78.84375)
        nits = 10_000 * ((power - 0.8359375).clip(min=0) / (18.8515625 - 18.6875 * power)) ** (1 / 0.1593017578125)
    else:
        scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12)
        nits = HLG_PEAK_NITS * scene**HLG_SYSTEM_GAMMA
    return (nits / REFERENCE_WHITE_NITS).astype(np.float32)
