"""The trace that undistorting leaves in a picture's noise.

A pixel that was interpolated halfway between two others has less noise than one that fell on a single one. So the noise
of an undistorted picture shows the rings of the lens's own map. That holds at night too, where features are too few.
"""

import cv2
import numpy as np

from nerfdrive_plugin.drive.recording import RecordedCamera
from nerfdrive_plugin.geometry.lenses import OpenCvLens

PICTURES = 4
"""The noise of about so many is averaged."""
MIN_SHIFT_PX = 4.0
"""A lens that moves no pixel so far makes too few rings."""
SURROUNDINGS_PX = 31
"""The width of the blur that is taken off, which leaves the rings and removes the scene."""
MIN_CORRELATION = 0.08
"""Between the noise and the rings, in a picture that was undistorted."""
CHANCE = 40.0
"""This over the root of the number of pixels is the correlation that a small picture's edges reach by chance."""


def was_undistorted(camera: RecordedCamera) -> bool:
    """With its own coefficients and camera matrix, as OpenCV does by default."""
    lens = camera.calibration.lens
    return ring_correlation(camera) > max(MIN_CORRELATION, CHANCE / (lens.width * lens.height) ** 0.5)


def ring_correlation(camera: RecordedCamera) -> float:
    lens = camera.calibration.lens
    if not isinstance(lens, OpenCvLens) or not any(lens.distortion):
        return 0.0
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    size = lens.width, lens.height
    columns, rows = cv2.initUndistortRectifyMap(matrix, np.array(lens.distortion), np.eye(3), matrix, size, cv2.CV_32F)
    if np.abs(columns - np.arange(lens.width)).max() < MIN_SHIFT_PX:
        return 0.0
    expected = np.prod([1 - 2 * (at % 1) * (1 - at % 1) for at in (columns, rows)], axis=0)

    readings = list(camera.images.values())
    greys = [cv2.cvtColor(one.load(), cv2.COLOR_RGB2GRAY) for one in readings[:: 1 + len(readings) // PICTURES]]
    noise = np.mean([np.log1p(np.abs(cv2.Laplacian(grey, cv2.CV_32F))) for grey in greys], axis=0)
    found, wanted = (one - cv2.blur(one, (SURROUNDINGS_PX, SURROUNDINGS_PX)) for one in (noise, expected))
    return float((found * wanted).mean() / (found.std() * wanted.std() + 1e-9))
