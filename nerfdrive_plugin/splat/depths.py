"""The depths that guide a step: its own frame's returns, seen through the camera as training has refined it."""

import numpy as np

from nerfdrive_plugin.geometry.pinhole import Pinhole

MIN_DEPTH_M = 1.0


def returns_in_view(
    normalised_xy: np.ndarray, depths: np.ndarray, view_from_old: np.ndarray, view: Pinhole
) -> np.ndarray:
    """(3, N) float32: each return's place across and down in pixels, and its inverse depth, which is 0 for open sky.

    They are given in an older pose of the view. The sky only turns.
    """
    view_from_old = view_from_old.astype(np.float32)
    inverse_depth = 1 / depths
    x, y, z = view_from_old[:3, :2] @ normalised_xy.T + view_from_old[:3, 2:3] + view_from_old[:3, 3:] * inverse_depth
    with np.errstate(divide="ignore", invalid="ignore"):
        returns = np.stack([x * view.fx / z + view.cx, y * view.fy / z + view.cy, inverse_depth / z])
    across, down, _ = returns
    inside = (
        (z > MIN_DEPTH_M * inverse_depth) & (across > 0) & (across < view.width) & (down > 0) & (down < view.height)
    )
    return returns.compress(inside, axis=1).astype(np.float32, copy=False)
