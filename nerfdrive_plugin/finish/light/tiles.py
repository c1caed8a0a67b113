"""A square of the street, with all that its light is read from. Boxed objects are left out, since they may be moved."""

from dataclasses import dataclass

import cv2
import numpy as np

from nerfdrive_plugin.finish.completion.parts import within
from nerfdrive_plugin.finish.light.ground import PIXEL_M, Overhead, overhead_of
from nerfdrive_plugin.finish.light.levels import Levels
from nerfdrive_plugin.finish.light.specks import Specks
from nerfdrive_plugin.finish.light.sun import Sun
from nerfdrive_plugin.finish.light.voxels import Voxels, voxels_of
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import pose_from

TILE_M = 64.0
MARGIN_M = 48.0
"""A tile holds so much more on each side."""
CUBE_M = 0.8
HEIGHTS_M = np.array([-8.0, 24.0])
"""Of its cubes, from the path."""
SMOOTH_M = 4.0
BOX_SHADOW_M = 0.7
"""So far around a parked object, and around its shadow, the road tells nothing of the light."""
STAINS = 0.2
"""Patches and stains make a road lighter or darker by this share of the step from shade to sun."""
VERDURE = 0.75
"""Grass and earth are dark in the sun too. They have less blue than this share of their green, where shade has more."""


@dataclass(frozen=True, eq=False)
class Tile:
    voxels: Voxels
    overhead: Overhead
    smooth: np.ndarray
    """The overhead's colours over `SMOOTH_M`."""
    sunlit: np.ndarray
    """(Y, X) float32 from 0 in the shade to 1."""


def tile_at(centre: np.ndarray, height: float, specks: Specks, levels: Levels, parked: list[Track]) -> Tile:
    reach = TILE_M / 2 + MARGIN_M
    near = specks.near(centre, reach)
    parked = [track for track in parked if np.abs(track.resting_pose[:2, 3] - centre).max() < reach]
    road = near[near.is_ground & (near.seen_areas > 0)]
    road = road[~_is_darkened(road.points, parked, levels.sun) & (road.colours[:, 2] >= VERDURE * road.colours[:, 1])]
    overhead = overhead_of(road, centre - reach, round(2 * reach / PIXEL_M), levels.usual_weight, levels.road)
    smooth = cv2.blur(overhead.colours, (round(SMOOTH_M / PIXEL_M) + 1,) * 2)

    standing = near[~near.is_ground]
    is_boxed = np.zeros(len(standing.points), bool)
    for track in parked:
        is_boxed |= within(track, standing.points)
    low, high = CUBE_M * np.round((height + HEIGHTS_M) / CUBE_M)
    voxels = voxels_of(standing[~is_boxed], np.append(centre - reach, low), np.append(centre + reach, high), CUBE_M)
    return Tile(voxels, overhead, smooth, _sunlit_in(overhead, levels.sun))


def _is_darkened(points: np.ndarray, parked: list[Track], sun: Sun | None) -> np.ndarray:
    is_darkened = np.zeros(len(points), bool)
    slant = np.zeros(2) if sun is None else sun.direction[:2] / sun.direction[2]
    for track in parked:
        for height in (0.0, track.size[2] / 2, track.size[2]) if sun else (0.0,):
            shift = pose_from(np.eye(3), [*(-height * slant), -track.size[2] / 2])
            is_darkened |= within(track, points, BOX_SHADOW_M, shift @ track.resting_pose)
    return is_darkened


def _sunlit_in(overhead: Overhead, sun: Sun | None) -> np.ndarray:
    if sun is None:
        return np.zeros(overhead.trust.shape, np.float32)
    shaded, lit = sun.edge
    share = (overhead.colours @ np.full(3, 1 / 3, np.float32) - shaded) / (lit - shaded)
    return ((share - STAINS) / (1 - 2 * STAINS)).clip(0, 1) ** 1.5  # From a picture's values towards light.
