"""The egomotion's drift, from the LiDAR: point-to-plane ICP of each sweep against those before it.

Satellite positioning can wander by a metre in a few seconds. Pictures alone mend that slowly, and seeds laid down
before they have done so show every wall several times.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.geometry.planes import fit_planes, gauss_newton_step, robust_weights
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.geometry.poses import (
    invert,
    pose_from,
    rigid_fit,
    rotation_from_vector,
    transform,
)
from nerfdrive_plugin.support.cache import cached_arrays, digest
from nerfdrive_plugin.support.messages import progress_bar
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.amend import Findings, amended, key_of

REVISION = 1
"""Raise it when the same input would give other corrections."""
VOXEL_SIZE_M = 0.3
"""One return is kept in each cube of this size."""
MAX_RANGE_M = 60.0
"""Further off, returns lie too far apart to form planes."""
MIN_INTERVAL_S = 0.18
"""Drift is slow, so five sweeps a second are enough."""
MAP_SPACING_M = 2.0
"""A sweep joins the local map once the car has gone on this far."""
MAP_SWEEPS = 7
"""The local map holds this many of the latest sweeps."""
MISFIT_SWEEPS_BACK = 4
"""A sweep's misfit is measured against one this far back in the map, by which drift has built up."""
MIN_SWEEPS = 4
"""Fewer show no drift."""
MIN_POINTS = 200
"""A sweep that keeps fewer is left out."""
MIN_PLANES = 100
"""A sweep with no more flat places than this is left out."""
MAX_PLANES = 12_000
"""So many of a sweep's returns are tested for lying on a plane."""
MATCHED_PLANES = 2500
"""Of a sweep's planes, so many are matched to the map."""
PLANE_NEIGHBOURS = 12
"""A return's plane is fitted to so many around it."""
MAX_PLANE_THICKNESS = 0.04
"""A plane's least variance is below this share of its middle one."""
MIN_PLANE_WIDTH = 0.08
"""A plane's middle variance is above this share of its largest. Less is a line, such as one ring."""
MAX_MATCH_DISTANCE_M = 1.2
"""Planes that lie further apart are not the same."""
MIN_MATCH_COSINE = 0.9
"""Between the normals of two planes that are the same."""
KERNEL_SCALES_M = np.geomspace(0.25, 0.05, 6)
"""One iteration of ICP for each, from lenient to strict."""
STIFFNESS = np.array([8.0, 8.0, 8.0, 800.0, 800.0, 800.0])
"""The recorded step counts as this many points, or points a metre away, so it decides what a bare road cannot."""
MAX_MISFIT_M = 0.3
"""What moves counts for no more than this."""
MAX_REMAINING_SHARE = 0.85
"""The corrections are used only if they leave at most this share of the misfit."""
MIN_GAIN_M = 0.002
"""The corrections must gain this beyond that share, so that a misfit that is all noise is left alone."""


class _Planes(NamedTuple):
    points: np.ndarray
    normals: np.ndarray

    def moved(self, pose: np.ndarray) -> "_Planes":
        return _Planes(transform(pose, self.points), self.normals @ pose[:3, :3].T)


class _MapSweep(NamedTuple):
    position: np.ndarray
    planes: _Planes
    """Where the recorded egomotion puts them."""
    correction: np.ndarray


def registration(drive: Drive, frames: Sequence[int]) -> Findings:
    """From the sweeps of `frames` alone. Empty where the egomotion fits them as it is."""
    key = digest("registration", REVISION, key_of(drive), list(frames))
    return cached_arrays("survey", key, lambda: _measure(drive, [frame for frame in frames if frame in drive.scans]))


def registered(drive: Drive, frames: Sequence[int]) -> Drive:
    return amended(drive, registration(drive, frames))


def measured_step(drive: Drive, frames: tuple[int, int]) -> np.ndarray | None:
    """The body's pose at the second sweep, in its frame at the first, by the sweeps themselves."""
    target, planes = (_planes(drive, frame) for frame in frames)
    if target is None or planes is None:
        return None
    first, second = drive.egomotion.at(np.array([drive.scans[frame].time for frame in frames]))
    correction = np.eye(4)
    for _ in range(2):  # The second round starts from the first, which frees it from the recorded step.
        correction = _aligned(planes, target, correction, second[:3, 3])
    return invert(first) @ correction @ second


def _measure(drive: Drive, frames: list[int]) -> Findings:
    _, firsts = np.unique([drive.time_of(frame) // MIN_INTERVAL_S for frame in frames], return_index=True)
    if len(firsts) < MIN_SWEEPS:
        return {}
    corrections, misfits = _register_sweeps(drive, [frames[i] for i in firsts])
    if len(misfits) < MIN_SWEEPS - 1:
        return {}
    before, after = np.mean(misfits, axis=0)
    if after > MAX_REMAINING_SHARE * before - MIN_GAIN_M:
        return {}

    times = np.array(list(corrections))
    recorded = drive.egomotion.at(times)
    corrected = np.array(list(corrections.values())) @ recorded
    steps = invert(recorded) @ rigid_fit(corrected, recorded) @ corrected
    note = (
        f"Corrected the egomotion by up to {np.linalg.norm(steps[:, :3, 3], axis=1).max():.2f} m, so that the LiDAR's "
        f"sweeps lie {100 * after:.0f} cm apart, and not {100 * before:.0f}."
    )
    return {"correction_times": times, "corrections": steps, "notes": np.array([note])}


def _register_sweeps(drive: Drive, frames: list[int]) -> tuple[dict[float, np.ndarray], list[tuple[float, float]]]:
    """Each sweep's correction in the drive frame, by time. And its misfit without the correction and with it."""
    corrections: dict[float, np.ndarray] = {}
    misfits: list[tuple[float, float]] = []
    local_map: deque[_MapSweep] = deque(maxlen=MAP_SWEEPS)
    correction = np.eye(4)
    sweeps = zip(frames, in_parallel(lambda frame: _planes(drive, frame), frames))
    for frame, planes in progress_bar(sweeps, "Registering the LiDAR", len(frames)):
        if planes is None:
            continue
        time = drive.scans[frame].time
        position = drive.egomotion.at(time)[:3, 3]
        if local_map:
            correction = _aligned(planes, _joined(local_map), correction, position)
            earlier = local_map[max(len(local_map) - MISFIT_SWEEPS_BACK, 0)]
            corrected = planes.moved(invert(earlier.correction) @ correction)
            misfits.append((_misfit(planes, earlier.planes), _misfit(corrected, earlier.planes)))
        if not local_map or np.linalg.norm(position - local_map[-1].position) > MAP_SPACING_M:
            local_map.append(_MapSweep(position, planes, correction))
        corrections[time] = correction
    return corrections, misfits


def _joined(local_map: Sequence[_MapSweep]) -> _Planes:
    points, normals = zip(*(sweep.planes.moved(sweep.correction) for sweep in local_map))
    return _Planes(np.concatenate(points), np.concatenate(normals))


def _planes(drive: Drive, frame: int) -> _Planes | None:
    """The returns that lie on flat surfaces, in a fixed random order."""
    if (sweep := read_sweep(drive, frame)) is None:
        return None
    points = sweep.points[np.linalg.norm(sweep.points - sweep.origins, axis=1) < MAX_RANGE_M]
    points = np.random.default_rng(0).permutation(points[one_per_cell(points, VOXEL_SIZE_M)])
    if len(points) < MIN_POINTS:
        return None
    _, neighbours = KDTree(points, balanced_tree=False).query(points[:MAX_PLANES], k=PLANE_NEIGHBOURS)
    planes = fit_planes(points[neighbours])
    is_flat = planes.are_flat(MAX_PLANE_THICKNESS, MIN_PLANE_WIDTH)
    return _Planes(planes.centres[is_flat], planes.normals[is_flat]) if is_flat.sum() > MIN_PLANES else None


def _matches(planes: _Planes, target: _Planes, tree: KDTree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the points that have a like plane near them: the point, that plane's normal, and the distance along it."""
    distances, nearest = tree.query(planes.points[:MATCHED_PLANES], distance_upper_bound=MAX_MATCH_DISTANCE_M)
    matched = np.flatnonzero(np.isfinite(distances))
    cosines = (planes.normals[matched] * target.normals[nearest[matched]]).sum(axis=1)
    matched = matched[np.abs(cosines) > MIN_MATCH_COSINE]
    points = planes.points[matched]
    normals = target.normals[nearest[matched]]
    return points, normals, ((points - target.points[nearest[matched]]) * normals).sum(axis=1)


def _misfit(planes: _Planes, target: _Planes) -> float:
    _, _, errors = _matches(planes, target, KDTree(target.points, balanced_tree=False))
    return float(np.abs(errors).clip(max=MAX_MISFIT_M).mean()) if len(errors) else MAX_MISFIT_M


def _aligned(planes: _Planes, target: _Planes, guess: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The correction that lays `planes` on `target`. It turns about the car's `position`, not the drive's origin."""
    tree = KDTree(target.points, balanced_tree=False)
    centre = transform(guess, position[None])[0]
    source = _Planes(planes.points[:MATCHED_PLANES], planes.normals[:MATCHED_PLANES])
    twist = np.zeros(6)
    pose = guess
    for scale in KERNEL_SCALES_M:
        points, normals, errors = _matches(source.moved(pose), target, tree)
        jacobian = np.hstack([normals, np.cross(points - centre, normals)])
        twist += gauss_newton_step(jacobian, errors, robust_weights(errors, scale), STIFFNESS, twist)
        turn = rotation_from_vector(twist[3:])
        pose = pose_from(turn, centre + twist[:3] - turn @ centre) @ guess
    return pose
