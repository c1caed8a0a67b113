"""Masks without holes or spill.

A picture's ids tell which single Gaussian shows most in each pixel, so they fray where an object meets the road or a
neighbour, and have holes where its windows and its paint mirror the street. A mask is instead the object's whole
silhouette within its box, less what the picture's depth puts in front of it.
"""

from typing import NamedTuple

import cv2
import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.sim.labels.sight import Rays, distances_to_box
from nerfdrive_plugin.sim.scenery import NOTHING

GROUND_M = 0.05
"""What lies no higher above the road is the road, or a shadow on it."""
SHADOW_M = 0.1
"""Beside the box, so much more is. The Gaussians of a shadow float above the road."""
BESIDE_M = 0.03
"""Outside a box. A surface that lies on the box's own face is not beside it."""
SOLID = ("car", "van", "bus")
"""Those that have a core."""
CORE = np.array([[-0.35, -0.33, -0.3], [0.35, 0.33, 0.0]])
"""Two corners, as shares of the box's size, between which even a loosely labelled car is solid."""
IN_FRONT_M = 0.3
"""A surface hides an object if it lies so far before it. Nearer Gaussians are its own, whoever has their id."""
IN_FRONT_SHARE = 0.01
"""Of the distance, which adds to that, since a depth's error grows with it."""
TOUCHING_M = 0.1
"""A pixel that a neighbour gets does not count as hidden, if its surface lies no further before the object's."""
FRAY_M = 0.04
"""Spikes and cracks of up to twice this width are smoothed away."""
NOTCH_M = 0.2
"""In the outline of a solid vehicle, a notch of up to twice this width is a window's, and is closed."""
MIN_PART_SHARE = 0.15
"""Of a silhouette's largest part. A smaller one that does not touch it is something else that reaches into the box."""
MAX_HOLE_SHARE = 0.05
"""Of a mask. A smaller hole that shows no other object is a stray Gaussian, and is filled."""
MIN_SPECK_SHARE = 0.02
"""Of a mask. A smaller part of it that stands alone is left out."""


class Claim(NamedTuple):
    """An object's pixels in a window, before those that several objects claim are shared out."""

    rays: Rays
    whole: np.ndarray
    """(h, w) what it would fill if nothing hid it."""
    visible: np.ndarray
    covered: np.ndarray
    """Those of the whole in which the picture shows something nearer."""
    doubt: np.ndarray
    """(h, w). The claim with the least gets a pixel."""
    is_mesh: bool


def claim_of_mesh(rays: Rays, is_own: np.ndarray, alone: np.ndarray, shown: np.ndarray) -> Claim:
    """A mesh's ids are exact. `alone` and `shown` are the distances of the object, and of what the picture shows."""
    covered = np.isfinite(alone) & (shown < alone) & ~is_own
    return Claim(rays, is_own | covered, is_own, covered, np.full(is_own.shape, -np.inf), is_mesh=True)


def claim_of_splats(
    rays: Rays, track: Track, road_height: float, alone: np.ndarray, shown: np.ndarray, is_other: np.ndarray
) -> Claim:
    """`road_height` is above the box's bottom. `is_other` is where the picture has another object's id."""
    half = (track.size / 2).astype(np.float32)
    in_box = np.isfinite(rays.enters)
    distance = max(float(np.linalg.norm(rays.origins[0, 0])), 1.0)
    pixel_m = distance * _pixel_angle(rays)
    radius = round(FRAY_M / pixel_m)
    floor = road_height + GROUND_M - half[2]

    points = rays.at(np.nan_to_num(shown, posinf=0))
    along, across, up = np.moveaxis(np.abs(points) / half, -1, 0)
    off_centre = np.maximum(along, across)
    shows_inside = (off_centre < 1) & (up < 1) & (points[..., 2] > floor)
    whole = shows_inside | (np.isfinite(alone) & ~_is_road(rays.at(np.nan_to_num(alone, posinf=0)), half, floor))
    if track.category in SOLID:
        whole |= np.isfinite(distances_to_box(rays.origins, rays.directions, *(CORE * track.size)))
    whole = _without_parts(_smoothed(whole & in_box, radius), MIN_PART_SHARE)
    if track.category in SOLID:
        whole = _closed(whole, NOTCH_M / pixel_m)
    whole = (whole | _holes(whole)) & in_box

    gap = IN_FRONT_M + IN_FRONT_SHARE * distance
    surface = np.where(np.isfinite(alone), alone, rays.enters)
    is_hidden = shown < np.where(is_other, surface, rays.enters) - gap
    visible = whole & ~is_hidden
    if (whole & is_hidden).any():
        visible = _smoothed(visible, radius) & whole
    covered = whole & (is_hidden | (shown < surface - TOUCHING_M))
    doubt = np.where(up > 1, np.maximum(off_centre, up), off_centre)
    if track.category in SOLID:
        is_window = (doubt > 1) & (shown > surface + gap)
        doubt[is_window] = -1 / (1 + rays.enters[is_window])  # The nearest car's window is that car.
    return Claim(rays, whole, visible, covered, doubt, is_mesh=False)


def shared_out(claims: dict[int, Claim], shape: tuple[int, ...]) -> np.ndarray:
    """(H, W) ids. Where objects touch, a pixel goes to the one to whose middle its surface is nearest."""
    ids = np.full(shape, NOTHING, np.int32)
    doubts = np.full(shape, np.inf, np.float32)
    for number, claim in claims.items():
        window = claim.rays.window
        wins = claim.visible & (claim.doubt < doubts[window])
        ids[window][wins] = number
        doubts[window][wins] = claim.doubt[wins]
    frayed = {number: claim for number, claim in claims.items() if not claim.is_mesh}
    for number, claim in frayed.items():
        part = ids[claim.rays.window]
        is_own = part == number
        part[is_own & ~_without_parts(is_own, MIN_SPECK_SHARE)] = NOTHING
    for number, claim in frayed.items():
        part = ids[claim.rays.window]
        part[_stray_holes(part == number, part != NOTHING) & claim.whole] = number
    return ids


def _is_road(points: np.ndarray, half: np.ndarray, floor: float) -> np.ndarray:
    """Of points in the frame of a box of half that size."""
    x, y, z = np.moveaxis(points, -1, 0)
    is_beside = (np.abs(x) > half[0] + BESIDE_M) | (np.abs(y) > half[1] + BESIDE_M)
    return z < np.where(is_beside, floor + SHADOW_M, floor)


def _pixel_angle(rays: Rays) -> float:
    """Radians between neighbouring pixels, in the window's middle row."""
    row = rays.directions[len(rays.directions) // 2]
    steps = np.linalg.norm(np.diff(row, axis=0), axis=1)
    return float(np.median(steps[steps > 0])) if steps.any() else 1.0


def _smoothed(mask: np.ndarray, radius: int) -> np.ndarray:
    """Each pixel takes the side of most of those around it."""
    return cv2.medianBlur(mask.astype(np.uint8), 2 * min(radius, 127) + 1) > 0 if radius else mask


def _closed(mask: np.ndarray, radius: float) -> np.ndarray:
    """With all that a disc of that radius cannot reach from outside."""
    radius = min(radius, max(mask.shape))
    border = int(radius) + 2
    to_mask = cv2.distanceTransform((~np.pad(mask, border)).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    to_open = cv2.distanceTransform((to_mask <= radius).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    return mask | (to_open[border:-border, border:-border] > radius)


def _without_parts(mask: np.ndarray, share: float) -> np.ndarray:
    """Without its connected parts that are smaller than that share of the largest."""
    _, parts, stats, _ = cv2.connectedComponentsWithStats(mask.astype(np.uint8))
    areas = stats[:, cv2.CC_STAT_AREA]
    return mask & (areas >= share * areas[1:].max(initial=0))[parts]


def _holes(mask: np.ndarray) -> np.ndarray:
    """What is not of the mask, and cannot be reached from outside its window."""
    framed = np.pad(mask, 1).astype(np.uint8)
    cv2.floodFill(framed, None, (0, 0), 1)
    return framed[1:-1, 1:-1] == 0


def _stray_holes(mask: np.ndarray, is_other: np.ndarray) -> np.ndarray:
    holes = _holes(mask)
    _, parts, stats, _ = cv2.connectedComponentsWithStats(holes.astype(np.uint8), connectivity=4)
    is_stray = stats[:, cv2.CC_STAT_AREA] <= MAX_HOLE_SHARE * mask.sum()
    is_stray[parts[is_other]] = False
    return holes & is_stray[parts]
