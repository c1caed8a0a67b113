"""How blurred a scene's pictures are."""

import cv2
import numpy as np

EDGE_SHARE = 0.01
"""Of a picture's pixels, so many are taken as its edges."""
REBLUR_PX = 1.5
SHARP_VARIANCE = 0.6
"""What `blur_of` measures, in square pixels, of an edge that only the pixels' own size has blurred."""
BLUR_RANGE_PX = (0.4, 1.5)


def blur_of(pictures: list[np.ndarray]) -> float:
    """The deviation in pixels of the Gaussian that makes a sharp edge like theirs.

    Blurring an edge of variance v by a further variance w flattens it by the factor sqrt((v + w) / v).
    """
    ratios = []
    for picture in pictures:
        grey = picture.mean(axis=2, dtype=np.float32)
        slopes = _slopes(grey)
        flatter = _slopes(cv2.GaussianBlur(grey, (0, 0), REBLUR_PX))
        is_edge = (flatter >= np.quantile(flatter, 1 - EDGE_SHARE)) & (slopes >= cv2.blur(slopes, (3, 3)))
        ratios.append(slopes[is_edge] / np.maximum(flatter[is_edge], 1e-6))
    ratio = float(np.median(np.concatenate([*ratios, [1.0]])))
    variance = REBLUR_PX**2 / max(ratio**2 - 1, 1e-3) - SHARP_VARIANCE
    return float(np.clip(np.sqrt(max(variance, 0.0)), *BLUR_RANGE_PX))


def _slopes(grey: np.ndarray) -> np.ndarray:
    return cv2.magnitude(cv2.Sobel(grey, -1, 1, 0, ksize=1), cv2.Sobel(grey, -1, 0, 1, ksize=1))
