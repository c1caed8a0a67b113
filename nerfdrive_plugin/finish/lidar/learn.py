"""A scene's LiDAR model, from the training frames' sweeps: surfaces, beams, and which rays return."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.sweeps import Sweep, read_sweep
from nerfdrive_plugin.finish.lidar import surfaces
from nerfdrive_plugin.finish.lidar.beams import learn_beams, returned
from nerfdrive_plugin.finish.lidar.settling import Caster, settled
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.scene.sensors.lidar import Beams, LidarModel, Surfels, return_features
from nerfdrive_plugin.support.cache import cached_arrays, digest
from nerfdrive_plugin.support.files import prefixed, within
from nerfdrive_plugin.support.messages import progress_bar
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.amend import key_of
from nerfdrive_plugin.survey.sampling import spread_frames

REVISION = 5
SWEEPS_TO_CHECK = 24
"""At least so many sweeps are cast through the Gaussians, in each round of fitting them."""
METRES_PER_SWEEP = 2.5
"""On a long drive, one for every so many metres."""
SWEEPS_AT_ONCE = 40
"""Returns are thinned after so many sweeps, which bounds the memory."""
SETTLING_ROUNDS = 2
"""A third would gain only about a millimetre."""
KEPT_RETURNS = 6_000_000
"""Sweeps are needed several times. Up to so many returns, of 70 bytes each, stay in memory meanwhile."""
MIN_RETURNS = 100
"""A sweep with fewer of its own is broken."""
MAX_FITTED_RAYS = 400_000
"""Enough for the regression of which rays return."""


class _Sweeps:
    """Reads a frame's sweep, or None."""

    def __init__(self, drive: Drive) -> None:
        self._drive = drive
        self._kept: dict[int, Sweep] = {}

    def __call__(self, frame: int) -> Sweep | None:
        if frame in self._kept:
            return self._kept[frame]
        sweep = read_sweep(self._drive, frame)
        if sweep is None or (~sweep.auxiliary).sum() <= MIN_RETURNS:
            return None
        if (len(self._kept) + 1) * len(sweep.points) <= KEPT_RETURNS:
            self._kept[frame] = sweep
        return sweep


def learn_lidar(drive: Drive, frames: Sequence[int], tracks: Sequence[Track]) -> LidarModel | None:
    """`tracks` are the actors', in the order of their groups. From the cache, the second time."""
    if drive.lidar is None:
        return None
    paths = [part for track in tracks for part in (track.size, track.trajectory.times, track.trajectory.poses)]
    key = digest("lidar", REVISION, key_of(drive), list(frames), *paths)
    if not (arrays := cached_arrays("seeds", key, lambda: _learn(drive, frames, tracks))):
        return None
    return LidarModel(
        drive.lidar.name, Surfels(**within("surfels", arrays)), Beams(**within("beams", arrays)), arrays["weights"]
    )


def _learn(drive: Drive, frames: Sequence[int], tracks: Sequence[Track]) -> dict[str, np.ndarray]:
    frames = [frame for frame in frames if frame in drive.scans]

    read = _Sweeps(drive)

    def returns_at(frame: int) -> np.ndarray:
        sweep = read(frame)
        return surfaces.returns_of(sweep, tracks) if sweep else np.empty(0, surfaces.RETURN)

    parts: list[np.ndarray] = []
    for part in progress_bar(in_parallel(returns_at, frames), "Learning the LiDAR", len(frames)):
        parts = [*parts, part] if len(parts) < SWEEPS_AT_ONCE else [surfaces.thinned(np.concatenate([*parts, part]))]
    chosen = spread_frames(drive, frames, max(SWEEPS_TO_CHECK, int(drive.trajectory.distances[-1] / METRES_PER_SWEEP)))
    few = [(drive.scans[f].time, sweep) for f in chosen[:: max(1, len(chosen) // 4)] if (sweep := read(f))]
    if not few:
        return {}
    beams = learn_beams(drive, few)
    gap = float(np.median(np.diff(beams.elevations))) if len(beams.elevations) > 1 else 0.01
    surfels = surfaces.surfels_from(surfaces.thinned(np.concatenate(parts)), gap)

    for turn in progress_bar(range(SETTLING_ROUNDS), "Fitting it to its sweeps", SETTLING_ROUNDS):
        own = spread_frames(drive, frames[turn % 2 :: 2] or frames, len(chosen))
        surfels = settled(surfels, tracks, filter(None, in_parallel(read, own)))
    surfels, beams, weights = _learn_returns(drive, chosen, read, Caster(surfels, tracks), beams)
    return prefixed("surfels", vars(surfels)) | prefixed("beams", vars(beams)) | {"weights": weights}


def _learn_returns(
    drive: Drive, frames: Sequence[int], read: _Sweeps, caster: Caster, beams: Beams
) -> tuple[Surfels, Beams, np.ndarray]:
    """A logistic regression. For each ray, its Gaussian's `ray_drop` is taken from the other rays alone."""
    origins, directions = beams.rays()
    count = len(caster.surfels)
    samples = []
    for frame, sweep in zip(frames, in_parallel(read, frames)):
        if sweep:
            times = drive.scans[frame].time + beams.delays
            poses = drive.egomotion.at(times)
            starts = _each_step_turned(poses, origins) + np.tile(poses[:, :3, 3], (len(beams.elevations), 1))
            hits, which = caster(starts, _each_step_turned(poses, directions), np.tile(times, len(beams.elevations)))
            met = np.flatnonzero(hits.ranges < beams.furthest)
            columns = which, beams.sectors(), returned(drive, sweep, beams), hits.ranges, hits.intensity, hits.cosines
            samples.append([column[met] for column in columns])
    which, sectors, came_back, *looks = map(np.concatenate, zip(*samples))
    met = np.bincount(which, minlength=count)
    lost = np.bincount(which, ~came_back, minlength=count)
    few = slice(None, None, 1 + len(which) // MAX_FITTED_RAYS)
    which, sectors, came_back, *looks = (column[few].copy() for column in (which, sectors, came_back, *looks))
    features = return_features(*looks, np.float32((lost[which] - ~came_back) / met[which]))  # type: ignore[call-arg]

    weights = np.zeros(features.shape[1])
    bias = np.zeros(beams.bias.size)
    weights[0] = logit(np.clip(came_back.mean() if len(came_back) else 0.9, 0.01, 0.99))
    for _ in range(8):  # Newton's steps, on the weights and on the beams' biases in turn.
        p = expit(features @ weights + bias[sectors])
        hessian = (features.T * (p * (1 - p))) @ features + np.eye(len(weights))
        weights += np.linalg.solve(hessian, features.T @ (came_back - p) - weights).clip(-2, 2)
        p = expit(features @ weights + bias[sectors])
        slope = np.bincount(sectors, came_back - p, len(bias))
        curvature = np.bincount(sectors, p * (1 - p), len(bias))
        bias += ((slope - 0.5 * bias) / (curvature + 0.5)).clip(-2, 2)
    surfels = replace(caster.surfels, ray_drop=(lost / (met + 1)).astype(np.float32))
    return surfels, replace(beams, bias=bias.reshape(beams.bias.shape)), weights


def _each_step_turned(poses: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The beams' vectors (L S, 3), by the pose (S, 4, 4) of each step of the turn."""
    by_step = vectors.reshape(-1, len(poses), 3).transpose(1, 0, 2)
    return (by_step @ np.ascontiguousarray(poses[:, :3, :3].transpose(0, 2, 1))).transpose(1, 0, 2).reshape(-1, 3)
