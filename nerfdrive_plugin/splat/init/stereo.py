"""Depth where LiDAR does not reach, by triangulating between posed pictures."""

from dataclasses import dataclass

import cv2
import numpy as np

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import invert

FAR_AWAY_M = 200.0
"""For what shows no parallax."""


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """A picture at a size that is quick to work with."""

    view: Pinhole
    drive_from_view: np.ndarray
    rgb: np.ndarray
    usable: np.ndarray

    @property
    def grey(self) -> np.ndarray:
        return cv2.cvtColor(self.rgb, cv2.COLOR_RGB2GRAY)


def has_texture(thumbnail: Thumbnail) -> np.ndarray:
    """(height, width) bool: where there is something to match. Sky and blank walls have nothing."""
    smooth = cv2.GaussianBlur(thumbnail.grey.astype(np.float32), (0, 0), 1.0)
    slope = np.hypot(*(cv2.Sobel(smooth, cv2.CV_32F, *axis) / 8 for axis in ((1, 0), (0, 1))))
    return cv2.blur(slope, (3, 3)) > 1.0 + 0.015 * smooth


def open_sky(thumbnail: Thumbnail, returns: tuple[np.ndarray, np.ndarray], up: np.ndarray) -> np.ndarray:
    """(height, width) bool: blank regions that reach the top, stay above the horizon and gave no LiDAR `returns`."""
    count, regions = cv2.connectedComponents(
        (~has_texture(thumbnail) & thumbnail.usable).view(np.uint8), connectivity=4
    )
    low = (thumbnail.view.directions() @ (up @ thumbnail.drive_from_view[:3, :3])) < -0.02
    area = np.bincount(regions.ravel(), minlength=count)
    below = np.bincount(regions[low].ravel(), minlength=count)
    hit = np.bincount(regions[returns].ravel(), minlength=count)
    at_top = np.isin(np.arange(count), regions[thumbnail.usable.argmax(axis=0), np.arange(thumbnail.view.width)])
    is_sky = at_top & (area > 0.002 * regions.size) & (below < 0.01 * area) & (hit < 0.002 * area)
    return is_sky[regions] & (regions > 0)


def triangulate(
    one: Thumbnail, other: Thumbnail, columns: np.ndarray, rows: np.ndarray, finely: bool = True
) -> np.ndarray:
    """The depths of some pixels of `one`, by dense optical flow to `other`. NaN where the match is not sound.

    Unless it works `finely`, the flow is found at half the size and with fewer patches, in a tenth of the time.
    """
    view = one.view
    if min(view.width, view.height) < 32:  # Too small for the flow's pyramid.
        return np.full(len(rows), np.nan)
    one_from_other = invert(one.drive_from_view) @ other.drive_from_view
    # Turned to look the same way, the other picture differs by parallax alone.
    homography = _intrinsics(other.view) @ one_from_other[:3, :3].T @ np.linalg.inv(_intrinsics(view))
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    turned = cv2.warpPerspective(other.grey, homography, (view.width, view.height), flags=flags)
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM if finely else cv2.DISOPTICAL_FLOW_PRESET_FAST)
    flow.setFinestScale(0 if finely else 1)
    flow.setVariationalRefinementIterations(2)
    there = flow.calc(one.grey, turned, None)[rows, columns]
    match = np.column_stack([columns, rows]) + there
    at = tuple(np.clip(match.round().astype(int), 0, [view.width - 1, view.height - 1]).T[::-1])
    back = flow.calc(turned, one.grey, None)[at]

    # The point z d lies along the matched direction m from the baseline's end b: z (d x m) = b x m.
    direction = view.directions_at(columns, rows)
    matched = view.directions_at(*match.T)
    baseline = one_from_other[:3, 3]
    swept = np.cross(direction, matched)
    depth = (swept * np.cross(baseline, matched)).sum(axis=1) / np.maximum((swept**2).sum(axis=1), 1e-18)
    error = np.linalg.norm(view.project(direction * depth[:, None] - baseline)[0] - match, axis=1)
    if_far = np.linalg.norm(
        view.project(direction * FAR_AWAY_M / 2 - baseline)[0] - np.column_stack([columns, rows]), axis=1
    )
    parallax = np.linalg.norm(there, axis=1)
    _, inside = other.view.project(view.directions_at(*at[::-1]) @ one_from_other[:3, :3])
    consistent = inside & (np.linalg.norm(there + back, axis=1) < 1.0)
    near = consistent & (parallax >= 1.0) & (error < 0.7 + 0.1 * parallax) & (depth > 1.5)
    far = consistent & (parallax < 1.0) & (if_far > 0.7)
    return np.where(near, np.minimum(depth, FAR_AWAY_M), np.where(far, FAR_AWAY_M, np.nan))


def _intrinsics(view: Pinhole) -> np.ndarray:
    """OpenCV's camera matrix, which has integers at pixel centres."""
    return np.array([[view.fx, 0, view.cx - 0.5], [0, view.fy, view.cy - 0.5], [0, 0, 1]])
