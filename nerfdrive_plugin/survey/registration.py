"""The egomotion's drift, from the LiDAR: point-to-plane ICP of each sweep against those before it.

Satellite positioning can wander by a metre in a few seconds. Pictures alone mend that slowly, and seeds laid down
before they have done so show every wall several times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.geometry.poses import invert, nearest_rotation, pose_from, rotation_from_vector, transform
from nerfdrive_plugin.support.cache import cached_arrays, digest
from nerfdrive_plugin.support.messages import progress_bar
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.findings import Findings, amended, key_of

REVISION = 1
VOXEL, FURTHEST, SECONDS_APART, METRES_APART, MAPPED, SAMPLE = 0.3, 60.0, 0.18, 2.0, 7, 2500
"""A sweep joins the map once the car has gone on by `METRES_APART`. The map holds the last `MAPPED`."""
PRIOR = np.array([8.0, 8.0, 8.0, 800.0, 800.0, 800.0])
"""The recorded step counts as this many points, or points a metre away, so it decides what a bare road cannot."""
MIN_GAIN = 0.85
"""The corrections are used if they leave at most this share of the misfit."""


class _Planes(NamedTuple):
    points: np.ndarray
    normals: np.ndarray

    def moved(self, pose: np.ndarray) -> "_Planes":
        return _Planes(transform(pose, self.points), self.normals @ pose[:3, :3].T)


def registration(drive: Drive, frames: Sequence[int]) -> Findings:
    """From the sweeps of `frames` alone. Empty where the egomotion fits them as it is."""
    key = digest("registration", REVISION, key_of(drive), list(frames))
    return cached_arrays("survey", key, lambda: _measure(drive, [frame for frame in frames if frame in drive.scans]))


def registered(drive: Drive, frames: Sequence[int]) -> Drive:
    return amended(drive, registration(drive, frames))


def _measure(drive: Drive, frames: list[int]) -> Findings:
    frames = [frames[i] for i in np.unique([drive.time_of(f) // SECONDS_APART for f in frames], return_index=True)[1]]
    if len(frames) < 4:
        return {}
    correction, corrections, misfits = np.eye(4), dict[float, np.ndarray](), list[list[float]]()
    mapped: list[tuple[np.ndarray, _Planes, np.ndarray]] = []
    sweeps = zip(frames, in_parallel(lambda frame: _planes(drive, frame), frames))
    for frame, planes in progress_bar(sweeps, "Registering the LiDAR", len(frames)):
        if planes is None:
            continue
        eye = drive.egomotion.at(time := drive.scans[frame].time)[:3, 3]
        if mapped:
            world = _Planes(*map(np.concatenate, zip(*(old.moved(pose) for _, old, pose in mapped))))
            correction = _aligned(planes, world, correction, eye)
            _, old, pose = mapped[max(len(mapped) - 4, 0)]
            misfits.append([_misfit(planes.moved(way), old) for way in (np.eye(4), invert(pose) @ correction)])
        if not mapped or np.linalg.norm(eye - mapped[-1][0]) > METRES_APART:
            mapped = [*mapped[1 - MAPPED :], (eye, planes, correction)]
        corrections[time] = correction
    if len(misfits) < 3 or (mean := np.mean(misfits, axis=0))[1] > MIN_GAIN * mean[0] - 0.002:
        return {}
    times = np.array(list(corrections))
    recorded = drive.egomotion.at(times)
    found = np.array(list(corrections.values())) @ recorded
    steps = invert(recorded) @ _rigid_fit(found, recorded) @ found
    note = (
        f"Corrected the egomotion by up to {np.linalg.norm(steps[:, :3, 3], axis=1).max():.2f} m, so that the LiDAR's "
        f"sweeps lie {100 * mean[1]:.0f} cm apart, and not {100 * mean[0]:.0f}."
    )
    return {"correction_times": times, "corrections": steps, "notes": np.array([note])}


def _planes(drive: Drive, frame: int) -> _Planes | None:
    """The returns that lie on flat surfaces, in a fixed random order."""
    if (sweep := read_sweep(drive, frame)) is None:
        return None
    points = sweep.points[np.linalg.norm(sweep.points - sweep.origins, axis=1) < FURTHEST]
    if len(points := np.random.default_rng(0).permutation(points[one_per_cell(points, VOXEL)])) < 200:
        return None
    near = points[KDTree(points, balanced_tree=False).query(points[:12_000], k=12)[1]]
    offsets = near - near.mean(axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    flat = (spreads[:, 0] < 0.04 * spreads[:, 1]) & (spreads[:, 1] > 0.08 * spreads[:, 2])
    return _Planes(near.mean(axis=1)[flat], axes[flat, :, 0]) if flat.sum() > 100 else None


def _errors(planes: _Planes, world: _Planes, tree: KDTree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the points that have a like plane near them: the point, that plane's normal, and the distance along it."""
    apart, nearest = tree.query(planes.points[:SAMPLE], distance_upper_bound=1.2)
    own = np.flatnonzero(np.isfinite(apart))
    own = own[np.abs((planes.normals[own] * world.normals[nearest[own]]).sum(axis=1)) > 0.9]
    normals = world.normals[nearest[own]]
    return planes.points[own], normals, ((planes.points[own] - world.points[nearest[own]]) * normals).sum(axis=1)


def _misfit(planes: _Planes, world: _Planes) -> float:
    errors = _errors(planes, world, KDTree(world.points, balanced_tree=False))[2]
    return float(np.abs(errors).clip(max=0.3).mean()) if len(errors) else 0.3


def _aligned(planes: _Planes, world: _Planes, guess: np.ndarray, eye: np.ndarray) -> np.ndarray:
    tree, twist, centre = KDTree(world.points, balanced_tree=False), np.zeros(6), transform(guess, eye[None])[0]
    few, pose = _Planes(planes.points[:SAMPLE], planes.normals[:SAMPLE]), guess
    for scale in np.geomspace(0.25, 0.05, 6):
        points, normals, errors = _errors(few.moved(pose), world, tree)
        jacobian, weights = np.hstack([normals, np.cross(points - centre, normals)]), (1 + (errors / scale) ** 2) ** -2
        hessian = (jacobian.T * weights) @ jacobian + np.diag(PRIOR)
        twist -= np.linalg.solve(hessian, jacobian.T @ (weights * errors) + PRIOR * twist)
        turn = rotation_from_vector(twist[3:])
        pose = pose_from(turn, centre + twist[:3] - turn @ centre) @ guess
    return pose


def _rigid_fit(poses: np.ndarray, onto: np.ndarray) -> np.ndarray:
    """What lays one path on another. Their axes settle the turns that a straight or short path leaves open."""
    here, there = poses[:, :3, 3].mean(axis=0), onto[:, :3, 3].mean(axis=0)
    by_axes = 4 * (onto[:, :3, :3] @ poses[:, :3, :3].transpose(0, 2, 1)).sum(axis=0)
    turn = nearest_rotation((onto[:, :3, 3] - there).T @ (poses[:, :3, 3] - here) + by_axes)
    return pose_from(turn, there - turn @ here)
