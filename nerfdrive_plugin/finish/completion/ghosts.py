"""What an object leaves in the street when it goes: stray Gaussians where it was, and its shadow on the road."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.asset import Discs, colours_of
from nerfdrive_plugin.finish.completion.coverage import SUPPORT, as_seen
from nerfdrive_plugin.finish.completion.parts import added, within
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN
from nerfdrive_plugin.scene.scene import Scene

STRAY_M = 0.45
"""Gaussians this far outside a box may still have drawn its object."""
SWEPT_STEP_M = 1.0
SHADOW_M = 0.7
RING_M = 2.0
"""The road is laid anew to the first of these distances from a box, in the colour that it has out to the second."""
ROAD_BAND_M = 0.3
"""Above and below a box's bottom."""
RING_NEIGHBOURS = 48
PATCH_PITCH_M = 0.2


class Trace(NamedTuple):
    rows: torch.Tensor
    """The scene's Gaussians that go with the object."""
    patches: list[dict[str, torch.Tensor]]
    """New ones for the road that it hid."""


def trace_of_moving(scene: Scene, group: int) -> Trace:
    """Nothing of the street can lie where a moving object has been."""
    gaussians = scene.gaussians
    track = scene.actors.tracks[group - 1]
    candidates = torch.nonzero((gaussians.group == 0) & (gaussians.on_road == 0))[:, 0]
    means = gaussians.table[candidates, MEAN:LOG_SCALE].cpu().numpy()
    _, stops = np.unique(track.trajectory.distances // SWEPT_STEP_M, return_index=True)
    swept = np.any([within(track, means, pose=pose) for pose in track.trajectory.poses[stops]], axis=0)
    return Trace(torch.cat([candidates[swept], torch.nonzero(gaussians.group == group)[:, 0]]), [])


def trace_of_parked(scene: Scene, track: Track, others: list[Track]) -> Trace:
    """The object and its shadow, and road for where it stood. The `others` stay as they are."""
    gaussians = scene.gaussians
    assert gaussians.coverage is not None
    pose = track.resting_pose
    means = gaussians.table[:, MEAN:LOG_SCALE].cpu().numpy()
    local = transform(invert(pose), means)
    outside = (np.abs(local[:, :2]) - track.size[:2] / 2).max(axis=1)
    heights = local[:, 2] + track.size[2] / 2
    is_free = (gaussians.group == 0).cpu().numpy() & (outside < RING_M)
    for other in others:
        is_free[is_free] = ~within(other, means[is_free], margin=0.0)

    is_low = is_free & (np.abs(heights) < ROAD_BAND_M)
    is_seen = gaussians.coverage[:, SUPPORT].cpu().numpy() > 0
    ring = is_low & (outside > SHADOW_M) & (is_seen if (is_low & is_seen).sum() > 4 * RING_NEIGHBOURS else True)
    gone = is_free & within(track, means, STRAY_M)
    patch = []
    if ring.sum() >= RING_NEIGHBOURS:
        gone |= is_low & (outside < SHADOW_M - PATCH_PITCH_M)
        colours = colours_of(as_seen(gaussians.table[ring], gaussians.coverage[ring]))
        discs = _patch(track, local[ring], colours)
        discs = Discs(transform(pose, discs.points), discs.normals @ pose[:3, :3].T, discs.colours, discs.spacing)
        patch.append(added(scene, discs.rows(), 0, track.nearest_to(scene.rig.recorded) + 10.0, on_road=True))
    return Trace(torch.from_numpy(np.flatnonzero(gone)), patch)


def _patch(track: Track, ring: np.ndarray, colours: np.ndarray) -> Discs:
    """In the object's frame."""
    sides = (np.arange(-half, half, PATCH_PITCH_M) for half in track.size[:2] / 2 + SHADOW_M)
    places = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
    ring = ring[:: 1 + len(ring) // 400]
    colours = colours[:: 1 + len(colours) // 400]
    _, near = KDTree(ring[:, :2]).query(places, k=RING_NEIGHBOURS)
    points = np.column_stack([places, np.median(ring[near, 2], axis=1)])
    up = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    return Discs(points, up, np.median(colours[near], axis=1), np.full(len(points), PATCH_PITCH_M))
