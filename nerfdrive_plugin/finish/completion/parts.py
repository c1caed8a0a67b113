"""Taking an object out of a scene's Gaussians, and putting new ones in."""

import numpy as np
import torch

from nerfdrive_plugin.assets.asset import Asset, colours_of, stacked
from nerfdrive_plugin.finish.completion.coverage import COLUMNS, turned
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY
from nerfdrive_plugin.scene.freeze import moved
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import Surfels

MARGIN_M = 0.2
"""Around a box, so much is still its object's."""
CLEARANCE_M = 0.1
"""At its bottom, so much is the road's."""
DAYLIGHT = 0.7
"""The brightness that a tenth of a street's Gaussians exceed by day."""
LIGHT_RANGE = (0.2, 1.1)


def in_box(local: np.ndarray, size: np.ndarray, margin: float = MARGIN_M) -> np.ndarray:
    return (np.abs(local) < size / 2 + margin).all(axis=1) & (local[:, 2] > CLEARANCE_M - size[2] / 2)


def within(track: Track, points: np.ndarray, margin: float = MARGIN_M, pose: np.ndarray | None = None) -> np.ndarray:
    """Which points of the drive frame are an object's, where it rests or at a `pose`."""
    pose = track.resting_pose if pose is None else pose
    near = np.flatnonzero(np.abs(points[:, 0] - np.float32(pose[0, 3])) < np.linalg.norm(track.size / 2 + margin))
    inside = np.zeros(len(points), bool)
    inside[near] = in_box(transform(invert(pose), points[near]), track.size, margin)
    return inside


def recorded_asset(scene: Scene, surfels: Surfels, track: Track, group: int) -> Asset:
    """An actor as it was trained or, with group 0, a parked object as it stands in the street."""
    gaussians = scene.gaussians
    assert gaussians.coverage is not None
    own = (gaussians.group == group).cpu().numpy()
    own_surfels = surfels.group == group
    pose = np.eye(4)
    if group == 0:
        own = own & within(track, gaussians.table[:, MEAN:LOG_SCALE].cpu().numpy())
        own_surfels &= within(track, surfels.means)
        pose = invert(track.resting_pose)
    rows = moved(gaussians.table.cpu()[own], pose)
    coverage = turned(gaussians.coverage.cpu()[own], pose)
    return Asset(track.kind, track.size, rows, surfels[own_surfels].moved(pose, 0), coverage)


def added(
    scene: Scene,
    rows: torch.Tensor,
    group: int,
    distance: np.ndarray | float,
    on_road: bool = False,
    coverage: torch.Tensor | None = None,
) -> dict[str, torch.Tensor]:
    """Columns for `Gaussians.extend`. `coverage` is that of the first rows; no camera has seen the others."""
    all_coverage = torch.zeros(len(rows), COLUMNS)
    if coverage is not None:
        all_coverage[: len(coverage)] = coverage
    return {
        "table": stacked([rows], scene.gaussians.table.shape[1]),
        "group": torch.full((len(rows),), group),
        "distance": torch.as_tensor(distance).expand(len(rows)),
        "on_road": torch.full((len(rows),), on_road),
        "coverage": all_coverage,
    }


def light_of(scene: Scene) -> float:
    """How bright the scene is: 1 by day."""
    table = scene.gaussians.table[::16]
    brightness = colours_of(table[table[:, OPACITY] > 0]).clip(0, 1).mean(axis=1)
    return round(float(np.clip(np.quantile(brightness, 0.9) / DAYLIGHT, *LIGHT_RANGE)), 2) if len(brightness) else 1.0
