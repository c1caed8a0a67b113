"""Flat Gaussians on the surfaces that a LiDAR's sweeps have met."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.sweeps import Sweep
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.points import thin
from nerfdrive_plugin.scene.sensors.lidar import Surfels
from nerfdrive_plugin.survey.tracking.ground import is_ground

FINEST, PITCH = 0.07, 0.005
"""Returns are kept this many metres apart, or this share of their range."""
NEIGHBOURS, OPACITY, CHUNK = 12, 0.95, 100_000
RETURN = np.dtype([("point", "f4", 3), ("to_point", "f4", 3), ("intensity", "f4"), ("ground", "?"), ("group", "i4")])
"""`to_point` leads from the LiDAR to the point."""


def returns_of(sweep: Sweep, tracks: Sequence[Track]) -> np.ndarray:
    """Each in its group's frame, thinned."""
    returns, time = np.zeros(len(sweep.points), RETURN), float(np.median(sweep.times))
    returns["point"], returns["to_point"], returns["intensity"] = (
        sweep.points,
        sweep.points - sweep.origins,
        sweep.intensity,
    )
    returns["ground"] = is_ground(sweep)
    for group, track in enumerate(tracks, start=1):
        if track.exists_at(time):
            on_it, local = track.locate(sweep.points, sweep.times, margin=0.3)
            above = local[:, 2] > 0.12 - track.size[2] / 2
            on_it, turn = on_it[above], track.trajectory.at(time)[:3, :3]
            returns["point"][on_it], returns["to_point"][on_it] = local[above], returns["to_point"][on_it] @ turn
            returns["group"][on_it], returns["ground"][on_it] = group, False
    return thinned(returns)


def thinned(returns: np.ndarray) -> np.ndarray:
    parts = (returns[returns["group"] == group] for group in np.unique(returns["group"]))
    return np.concatenate([returns[:0], *(part[thin(part["point"], _spacing(part))] for part in parts)])


def surfels_from(returns: np.ndarray, ring_gap: float) -> Surfels:
    """`ring_gap` is the usual angle between neighbouring lasers."""
    parts = []
    for group in np.unique(returns["group"]):
        own = returns[returns["group"] == group]
        tree = KDTree(own["point"], balanced_tree=False)
        parts += [_fitted(own, own[start : start + CHUNK], tree, ring_gap) for start in range(0, len(own), CHUNK)]
    return Surfels.joined(parts)


def _spacing(returns: np.ndarray) -> np.ndarray:
    return np.maximum(PITCH * np.linalg.norm(returns["to_point"], axis=1), FINEST)


def _fitted(everything: np.ndarray, returns: np.ndarray, tree: KDTree, ring_gap: float) -> Surfels:
    """Each lies in the plane of its neighbours. If those form a line, it lies on the road or faces the LiDAR."""
    apart, near = tree.query(returns["point"], k=list(range(1, 1 + min(NEIGHBOURS, len(everything)))), workers=-1)
    ranges, spacing = np.linalg.norm(returns["to_point"], axis=1), _spacing(returns)
    sight = returns["to_point"] / ranges[:, None]
    prior = np.where(returns["ground"][:, None], np.array([0, 0, 1], np.float32), -sight)
    weights = np.exp(-((apart / (2.5 * spacing[:, None])) ** 2) / 2).astype(np.float32) + 1e-3
    weights /= weights.sum(axis=1, keepdims=True)
    offsets = everything["point"][near] - returns["point"][:, None]
    centre = np.einsum("nk,nki->ni", weights, offsets)
    offsets -= centre[:, None]
    scatter = (offsets * weights[..., None]).transpose(0, 2, 1) @ offsets
    trust = np.where(returns["ground"], 0.5, 0.06) * np.trace(scatter, axis1=1, axis2=2) + 1e-6
    values, vectors = np.linalg.eigh(
        scatter - (trust[:, None, None] * prior[:, :, None] * prior[:, None]).astype(np.float32)
    )
    normals = vectors[:, :, 0]
    flat = np.einsum("ni,nij,nj->n", normals, scatter, normals) < 0.1 * values[:, 1]

    cosines = np.einsum("ni,ni->n", normals, sight)
    across = np.cross(normals, sight + np.array([1e-3, 2e-3, 3e-3], np.float32))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    width = np.clip(
        0.6 * apart[:, min(4, apart.shape[1] - 1)], 0.55 * spacing, np.maximum(1.2 * spacing, 0.4 * ring_gap * ranges)
    )
    # Rings lie far apart on the road, and only where no other sweep has filled the gap do neighbours form a line.
    in_a_line = values[:, 1] < 0.15 * values[:, 2]
    gap = np.minimum(
        0.45 * ring_gap * ranges / np.maximum(np.abs(cosines), 0.02), np.where(returns["ground"], 1.5, 0.3)
    )
    length = np.where(in_a_line, np.maximum(width, gap), width)
    return Surfels(
        means=returns["point"] + normals * (np.einsum("ni,ni->n", centre, normals) * flat)[:, None],
        axes=np.stack([np.cross(across, normals) * length[:, None], across * width[:, None]], axis=1).astype(
            np.float32
        ),
        opacities=np.full(len(returns), OPACITY, np.float32),
        intensity=(returns["intensity"] + np.einsum("nk,nk->n", weights, everything["intensity"][near])) / 2,
        ray_drop=np.zeros(len(returns), np.float32),
        group=returns["group"].copy(),
    )
