"""Where the road lies under a camera whose path is known but for its scale."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert, transform

CORRIDOR = 1.5
"""In camera heights to either side. The car has driven over the points within it, so they are of the road."""
MIN_POINTS = 12
MIN_FLAT_SHARE = 0.4
"""Of the points that the car has passed over. On a road half or more lie on one plane, and in trees a third."""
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
MIN_PEAK_OVERHEAD = 0.25
"""Of the correlation, for a road at the top of the pictures. Trees and bridges there give lower peaks."""
MUCH_NEARER = 0.5
"""A ratio of distances. The road is the surface nearest to a car's camera, and no wall or ceiling is so much nearer."""

Direction = tuple[float, float, float]
"""In the camera's axes."""
UP = (0, -1, 0)
ByTexture = Callable[..., float | None]
"""`height_by_texture` with its pictures and its lens given."""


class Side(NamedTuple):
    """A side of the pictures at which the road should not be."""

    where: str
    mounted: str
    up: Direction
    ffmpeg_filter: str
    """Turns such pictures upright."""


TOP = Side(where="at the top", mounted="upside down", up=(0, 1, 0), ffmpeg_filter="hflip,vflip")
LEFT = Side(where="on the left", mounted="on its side", up=(1, 0, 0), ffmpeg_filter="transpose=cclock")
RIGHT = Side(where="on the right", mounted="on its side", up=(-1, 0, 0), ffmpeg_filter="transpose=clock")


class PicturePair(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    first_from_second: np.ndarray


def mounting(poses: np.ndarray, points: np.ndarray, rough_up: Direction = UP) -> tuple[np.ndarray, float | None]:
    """The rotation body_from_camera, and the camera's height in the map's unit, if enough points make a road."""
    level, aside, drops = _passed_over(poses, points, rough_up)
    if len(drops) < MIN_POINTS:
        return level, None
    height = float(max(drops[:: 1 + len(drops) // 500], key=lambda one: (np.abs(drops / one - 1) < TOLERANCE).sum()))
    slope = 0.0
    for _ in range(5):
        on_road = np.abs(drops - height - slope * aside) < TOLERANCE * height
        design = np.vstack([np.column_stack([np.ones(on_road.sum()), aside[on_road]]), [0.0, ROLL_PRIOR * height]])
        height, slope = np.linalg.lstsq(design, np.append(drops[on_road], 0.0), rcond=None)[0]
    if on_road.mean() < MIN_FLAT_SHARE:
        return level, None
    normal = level.T @ np.array([0.0, np.clip(slope, -MAX_ROLL, MAX_ROLL), 1.0])
    return _axes(level[0], normal), float(height)


def _passed_over(
    poses: np.ndarray, points: np.ndarray, rough_up: Direction
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rotation level_from_camera, and how far aside and how far down the points beneath the path lie."""
    steps = (invert(poses[:-1]) @ poses[1:])[:, :3, 3]
    back_steps = -(invert(poses[1:]) @ poses[:-1])[:, :3, 3]
    ahead = np.median(np.concatenate([steps, back_steps]), axis=0)
    level = _axes(ahead, np.array(rough_up, float))

    _, nearest = KDTree(poses[:, :3, 3]).query(points)
    along, aside, up = (transform(invert(poses)[nearest], points) @ level.T).T
    spacing = np.linalg.norm(steps, axis=1).max()
    is_beneath = (up < 0) & (np.abs(aside) < CORRIDOR * -up) & (np.abs(along) < spacing)
    return level, aside[is_beneath], -up[is_beneath]


def side_of_the_road(poses: np.ndarray, points: np.ndarray, height: float | None, by_texture: ByTexture) -> Side | None:
    """Where the road lies, if not at the bottom of the pictures. `height` is that of the surface which is there."""
    nearest = None
    limit = MUCH_NEARER * height if height else np.inf
    # Beside a road that is too dark to show, a guard rail is the only plane there is.
    _, _, drops = _passed_over(poses, points, UP)
    is_empty_below = height is None and len(drops) < MIN_POINTS
    for side in [TOP] if is_empty_below else [TOP, LEFT, RIGHT]:
        rotation, distance = mounting(poses, points, rough_up=side.up)
        if distance is None and side is TOP:  # To the left and the right, any row of trees has a texture that fits.
            distance = by_texture(rotation, MIN_PEAK_OVERHEAD)
        if distance and distance < limit:
            nearest = side
            limit = distance
    return nearest


def _axes(ahead: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Rows: forward, left and up."""
    left = np.cross(up, ahead)
    axes = np.array([ahead, left, np.cross(ahead, left)])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def height_by_texture(
    pairs: Sequence[PicturePair], lens: Lens, level_from_camera: np.ndarray, min_peak: float = MIN_PEAK
) -> float | None:
    """The height of the plane on which the asphalt of two pictures looks the same. It needs no features."""
    # A bonnet or a reflection stays on its pixels, and would fit a road that is far below.
    still = np.median([grey for pair in pairs for grey in (pair.first, pair.second)], axis=0).astype(np.float32)
    along, aside = np.meshgrid(PATCH_AHEAD, PATCH_ASIDE, indexing="ij")
    patch = np.stack([along, aside, -np.ones_like(along)], axis=-1) @ level_from_camera
    step = np.median([np.linalg.norm(pair.first_from_second[:3, 3]) for pair in pairs])
    heights = step * STEPS_PER_HEIGHT
    scores = np.zeros(len(heights))
    for pair in pairs:
        first = pair.first - still
        second = _from_above(pair.second - still, lens, patch)
        for i, height in enumerate(heights):
            in_first = transform(pair.first_from_second, height * patch)
            scores[i] += (_from_above(first, lens, in_first) * second).sum() / len(pairs)
    best = int(np.argmax(scores))
    is_a_peak = scores[best] > np.median(scores) + min_peak and 0 < best < len(heights) - 1
    return float(heights[best]) if is_a_peak else None


def _from_above(grey: np.ndarray, lens: Lens, points: np.ndarray) -> np.ndarray:
    """The picture's detail at a grid of points on the road, with a norm of 1."""
    pixels, inside = lens.project(points)
    patch = cv2.remap(grey, pixels.astype(np.float32), None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
    detail = np.where(inside, patch - cv2.blur(patch, (1, 15)), 0)  # Lines along the road fit any height.
    return detail / (np.linalg.norm(detail) + 1e-6)
