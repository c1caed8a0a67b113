"""Where the road lies under a camera whose path is known but for its scale."""

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.poses import invert, transform

CORRIDOR = 1.5
"""In camera heights to either side. The car has driven over the points within it, so they are of the road."""
MIN_POINTS = 12
TOLERANCE = 0.06
"""Of the camera's height. A point that is nearer to the plane lies on it."""
MAX_ROLL = np.tan(np.radians(8))
ROLL_PRIOR = 3.0
"""The camera counts as level, with the weight of so many points."""


def mounting(poses: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, float | None]:
    """The rotation body_from_camera, and the camera's height in the map's unit, if the road has enough points."""
    steps = (invert(poses[:-1]) @ poses[1:])[:, :3, 3]
    back_steps = -(invert(poses[1:]) @ poses[:-1])[:, :3, 3]
    ahead = np.median(np.concatenate([steps, back_steps]), axis=0)
    level = _axes(ahead, np.array([0.0, -1.0, 0.0]))

    _, nearest = KDTree(poses[:, :3, 3]).query(points)
    along, aside, up = (transform(invert(poses)[nearest], points) @ level.T).T
    spacing = np.linalg.norm(steps, axis=1).max()
    passed_over = (up < 0) & (np.abs(aside) < CORRIDOR * -up) & (np.abs(along) < spacing)
    if passed_over.sum() < MIN_POINTS:
        return level, None
    aside = aside[passed_over]
    drops = -up[passed_over]
    height = float(max(drops[:: 1 + len(drops) // 500], key=lambda one: (np.abs(drops / one - 1) < TOLERANCE).sum()))
    slope = 0.0
    for _ in range(5):
        on_road = np.abs(drops - height - slope * aside) < TOLERANCE * height
        design = np.vstack([np.column_stack([np.ones(on_road.sum()), aside[on_road]]), [0.0, ROLL_PRIOR * height]])
        height, slope = np.linalg.lstsq(design, np.append(drops[on_road], 0.0), rcond=None)[0]
    normal = level.T @ np.array([0.0, np.clip(slope, -MAX_ROLL, MAX_ROLL), 1.0])
    return _axes(ahead, normal), float(height)


def _axes(ahead: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Rows: forward, left and up."""
    left = np.cross(up, ahead)
    axes = np.array([ahead, left, np.cross(ahead, left)])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
