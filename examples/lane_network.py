"""TwinLiteNet (Che et al. 2023), which finds drivable ground and lane markings. It is part of the camera's driver.

Its weights are `models/best.onnx` of github.com/harrylal/TwinLiteNet-onnxruntime. Name that file in LANE_NETWORK.
"""

import os
import sys
from functools import cache
from typing import Any

import cv2
import numpy as np

SIZE = (640, 360)


@cache
def network() -> Any:
    if path := os.environ.get("LANE_NETWORK"):
        return cv2.dnn.readNetFromONNX(path)
    print("LANE_NETWORK names no file, so this driver sees no lanes.", file=sys.stderr)
    return None


def segment(picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which pixels (H, W) are drivable ground, and which are markings."""
    network().setInput(cv2.dnn.blobFromImage(picture, 1 / 255, SIZE))
    drivable, markings = (
        cv2.resize(scores[0, 1] - scores[0, 0], picture.shape[1::-1]) > 0 for scores in network().forward(["da", "ll"])
    )
    return drivable, markings
