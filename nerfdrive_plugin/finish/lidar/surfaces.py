"""Flat Gaussians on the surfaces that a LiDAR's sweeps have met."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.sweeps import Sweep
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.planes import fit_planes
from nerfdrive_plugin.geometry.points import thin
from nerfdrive_plugin.scene.sensors.lidar import Surfels
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.tracking.ground import is_ground

MIN_SPACING_M = 0.1
"""Returns are kept at least this far apart. At 0.07 m the median range would be only a millimetre better."""
SPACING_PER_RANGE = 0.005
"""Far returns are kept this share of their range apart."""
NEIGHBOURS = 12
OPACITY = 0.95
CHUNK = 20_000
"""Returns that are fitted at a time, which bounds the memory."""
NEIGHBOUR_SPACINGS = 2.5
"""The deviation of the neighbours' weights, in units of the returns' spacing."""
GROUND_PRIOR = 0.5
FACING_PRIOR = 0.06
"""How much a normal is drawn to point up, or at the LiDAR, as a share of its neighbours' variance."""
MAX_PLANE_THICKNESS = 0.1
MAX_LINE_WIDTH = 0.15
"""Each is a ratio of one variance to the next."""
MAX_GROUND_LENGTH_M = 1.5
MAX_LENGTH_M = 0.3
"""The largest deviations with which a Gaussian bridges the gap between two rings."""
RETURN = np.dtype([("point", "f4", 3), ("to_point", "f4", 3), ("intensity", "f4"), ("ground", "?"), ("group", "i4")])
"""`to_point` leads from the LiDAR to the point."""


def returns_of(sweep: Sweep, tracks: Sequence[Track]) -> np.ndarray:
    """Each in its group's frame, thinned."""
    returns = np.zeros(len(sweep.points), RETURN)
    time = float(np.median(sweep.times))
    returns["point"] = sweep.points
    returns["to_point"] = sweep.points - sweep.origins
    returns["intensity"] = sweep.intensity
    returns["ground"] = is_ground(sweep)
    for group, track in enumerate(tracks, start=1):
        if track.exists_at(time):
            on_it, local = track.locate(sweep.points, sweep.times, margin=0.3)
            above = local[:, 2] > 0.12 - track.size[2] / 2
            on_it = on_it[above]
            turn = track.trajectory.at(time)[:3, :3]
            returns["to_point"][on_it] = returns["to_point"][on_it] @ turn
            returns["point"][on_it] = local[above]
            returns["group"][on_it] = group
            returns["ground"][on_it] = False
    return thinned(returns)


def thinned(returns: np.ndarray) -> np.ndarray:
    points = returns["point"].copy()
    spacing = _spacing(returns)
    kept = [own[thin(points.take(own, axis=0), spacing[own])] for own in _by_group(returns)]
    return returns.take(np.concatenate([np.empty(0, int), *kept]))


def surfels_from(returns: np.ndarray, ring_gap: float) -> Surfels:
    """`ring_gap` is the usual angle between neighbouring lasers."""
    parts: list[Surfels] = []
    for own in map(returns.take, _by_group(returns)):
        tree = KDTree(own["point"], leafsize=32, balanced_tree=False)
        fit = partial(_fitted, own["point"].copy(), own["intensity"].copy(), tree, ring_gap)
        parts += in_parallel(fit, (own[start : start + CHUNK] for start in range(0, len(own), CHUNK)))
    return Surfels.joined(parts)


def _by_group(returns: np.ndarray) -> list[np.ndarray]:
    """The indices of each group that has any."""
    order = np.argsort(returns["group"], kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(returns["group"])))
    return [part for part in parts if len(part)]


def _spacing(returns: np.ndarray) -> np.ndarray:
    x, y, z = returns["to_point"].T
    return np.maximum(SPACING_PER_RANGE * np.sqrt(x * x + y * y + z * z), MIN_SPACING_M)


def _fitted(points: np.ndarray, intensity: np.ndarray, tree: KDTree, ring_gap: float, returns: np.ndarray) -> Surfels:
    """Each lies in the plane of its neighbours. If those form a line, it lies on the road or faces the LiDAR.

    The first three are of the whole group that the `returns` are part of.
    """
    distances, near = tree.query(returns["point"], k=list(range(1, 1 + min(NEIGHBOURS, len(points)))))
    ranges = np.linalg.norm(returns["to_point"], axis=1)
    spacing = _spacing(returns)
    sight = returns["to_point"] / ranges[:, None]

    weights = np.exp(-((distances / (NEIGHBOUR_SPACINGS * spacing[:, None])) ** 2) / 2).astype(np.float32) + 1e-3
    weights /= weights.sum(axis=1, keepdims=True)
    prior = np.where(returns["ground"][:, None], [0, 0, GROUND_PRIOR**0.5], FACING_PRIOR**0.5 * sight)
    planes = fit_planes(points.take(near, axis=0) - returns["point"][:, None], weights, prior)
    normals = planes.normals
    thickness = np.einsum("ni,nij,nj->n", normals, planes.scatter, normals)
    is_flat = thickness < MAX_PLANE_THICKNESS * planes.variances[:, 1]
    onto_plane = normals * (np.einsum("ni,ni->n", planes.centres, normals) * is_flat)[:, None]

    across = np.cross(normals, sight + np.array([1e-3, 2e-3, 3e-3], np.float32))  # Never parallel.
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    fourth_neighbour = distances[:, min(4, distances.shape[1] - 1)]
    widest = np.maximum(1.2 * spacing, 0.4 * ring_gap * ranges)
    width = np.clip(0.6 * fourth_neighbour, 0.55 * spacing, widest)
    # Rings lie far apart on the road, and only where no other sweep has filled the gap do neighbours form a line.
    in_a_line = planes.variances[:, 1] < MAX_LINE_WIDTH * planes.variances[:, 2]
    cosines = np.abs(np.einsum("ni,ni->n", normals, sight))
    half_gap = 0.45 * ring_gap * ranges / np.maximum(cosines, 0.02)
    half_gap = np.minimum(half_gap, np.where(returns["ground"], MAX_GROUND_LENGTH_M, MAX_LENGTH_M))
    length = np.where(in_a_line, np.maximum(width, half_gap), width)

    axes = np.stack([np.cross(across, normals) * length[:, None], across * width[:, None]], axis=1)
    return Surfels(
        means=returns["point"] + onto_plane,
        axes=axes.astype(np.float32),
        opacities=np.full(len(returns), OPACITY, np.float32),
        intensity=(returns["intensity"] + np.einsum("nk,nk->n", weights, intensity[near])) / 2,
        ray_drop=np.zeros(len(returns), np.float32),
        group=returns["group"].copy(),
    )
