"""The kernel of `residual_of`."""

import numpy as np

from nerfdrive_plugin.scene.backends.warps import NO_RESIDUAL
from nerfdrive_plugin.support.jit import compiled


@compiled(nogil=True)
def grey_difference(picture: np.ndarray, drawn: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Of flat arrays. The mean over the channels is the one value that takes the most of the squared error away."""
    grey = np.empty(len(usable), np.uint8)
    for pixel in range(len(grey)):
        total = np.float32(0)
        for channel in range(3):
            total += np.float32(picture[3 * pixel + channel]) - np.float32(drawn[3 * pixel + channel])
        value = min(max(total * np.float32(1 / 3) + np.float32(NO_RESIDUAL + 0.5), np.float32(0)), np.float32(255))
        grey[pixel] = np.uint8(value) if usable[pixel] else np.uint8(NO_RESIDUAL)
    return grey
