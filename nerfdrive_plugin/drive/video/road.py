"""Where the road lies under a camera whose path is known but for its scale."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert, transform

CORRIDOR = 1.5
"""In camera heights to either side. The car has driven over the points within it, so they are of the road."""
MIN_POINTS = 12
TOLERANCE = 0.06
"""Of the camera's height. A point that is nearer to the plane lies on it."""
MAX_ROLL = np.tan(np.radians(8))
ROLL_PRIOR = 3.0
"""The camera counts as level, with the weight of so many points."""
STEPS_PER_HEIGHT = np.geomspace(0.1, 12, 240)
"""The heights that are tried, in steps between two keyframes."""
PATCH_AHEAD = np.linspace(4.2, 7.0, 60)
PATCH_ASIDE = np.linspace(-1.0, 1.0, 100)
"""In camera heights: clear of the bonnet, and short of the car ahead."""
MIN_PEAK = 0.06
"""Of the correlation, over its median."""


class PicturePair(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    first_from_second: np.ndarray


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


def height_by_texture(pairs: Sequence[PicturePair], lens: Lens, level_from_camera: np.ndarray) -> float | None:
    """The height of the plane on which the asphalt of two pictures looks the same. It needs no features."""
    step = np.median([np.linalg.norm(pair.first_from_second[:3, 3]) for pair in pairs])
    heights = step * STEPS_PER_HEIGHT
    scores = [np.mean([_likeness(pair, lens, level_from_camera, height) for pair in pairs]) for height in heights]
    best = int(np.argmax(scores))
    is_a_peak = scores[best] > np.median(scores) + MIN_PEAK and 0 < best < len(heights) - 1
    return float(heights[best]) if is_a_peak else None


def _likeness(pair: PicturePair, lens: Lens, level_from_camera: np.ndarray, height: float) -> float:
    """The correlation of the road ahead of the second picture, as both show it from above."""
    along, aside = np.meshgrid(PATCH_AHEAD, PATCH_ASIDE, indexing="ij")
    in_second = height * np.stack([along, aside, -np.ones_like(along)], axis=-1) @ level_from_camera
    patches = []
    for grey, points in ((pair.first, transform(pair.first_from_second, in_second)), (pair.second, in_second)):
        pixels, inside = lens.project(points)
        patch = cv2.remap(grey, pixels.astype(np.float32), None, cv2.INTER_LINEAR).astype(np.float32)  # type: ignore[call-overload]
        patches.append((patch - cv2.blur(patch, (1, 15))) * inside)  # Lines along the road fit any height.
    first, second = patches
    return float((first * second).sum() / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-6))
