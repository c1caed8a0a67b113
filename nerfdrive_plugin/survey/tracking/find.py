"""Tracks of what moves and has no label."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.geometry.boxes import Track, arrays_from_tracks, tracks_from_arrays
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.support.cache import cached_arrays, digest
from nerfdrive_plugin.support.messages import progress_bar
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.amend import key_of
from nerfdrive_plugin.survey.registration import registered
from nerfdrive_plugin.survey.tracking.fit import track_from
from nerfdrive_plugin.survey.tracking.follow import first_velocity, follow
from nerfdrive_plugin.survey.tracking.members import MAX_LENGTH_M
from nerfdrive_plugin.survey.tracking.plausibility import is_credible, is_opaque, is_road_user, without_the_street
from nerfdrive_plugin.survey.tracking.snapshot import Snapshot, clusters_of, seen_through, snapshot_of

REVISION = 3
"""Raise it when the same input would give other tracks."""
MIN_POINTS = 10
"""A smaller cluster starts no track."""
FIRST_ID = 1001
"""Above the ids that labels usually have."""


class _Cluster(NamedTuple):
    sweep: int
    """Its place among the snapshots."""
    indices: np.ndarray


def find_tracks(
    drive: Drive,
    frames: Sequence[int],
    labelled: Sequence[Track] = (),
    detector: str | None = None,
    is_registered: bool = False,
) -> list[Track]:
    """From the readings of `frames` alone. From the cache, the second time."""

    if not is_registered:  # Under an egomotion that drifts, everything moves.
        steady = registered(replace(drive, notes=[]), frames)
        found = find_tracks(steady, frames, [carried(track, drive, steady) for track in labelled], detector, True)
        return [carried(track, steady, drive) for track in found]

    def find() -> dict[str, np.ndarray]:
        if detector is None:
            return arrays_from_tracks(_by_lidar(drive, frames, labelled))
        from nerfdrive_plugin.survey.tracking.detector import Detector
        from nerfdrive_plugin.survey.tracking.in_pictures import with_pictures

        loaded = Detector(detector)  # First, so that a wrong name is told before the long work.
        return arrays_from_tracks(with_pictures(drive, frames, labelled, _by_lidar(drive, frames, labelled), loaded))

    key = digest("tracks", REVISION, key_of(drive), list(frames), detector, *arrays_from_tracks([*labelled]).values())
    return numbered_after(labelled, tracks_from_arrays(cached_arrays("survey", key, find)))


def numbered_after(known: Sequence[Track], tracks: list[Track]) -> list[Track]:
    first = max([FIRST_ID, *(int(track.id) + 1 for track in known if track.id.isdecimal())])
    return [replace(track, id=str(number)) for number, track in enumerate(tracks, start=first)]


def carried(track: Track, old: Drive, new: Drive) -> Track:
    path = track.trajectory
    poses = new.egomotion.at(path.times) @ invert(old.egomotion.at(path.times)) @ path.poses
    return replace(track, trajectory=replace(path, poses=poses))


def _by_lidar(drive: Drive, frames: Sequence[int], labelled: Sequence[Track]) -> list[Track]:
    return tracks_in(snapshots_of(drive, frames, labelled, "Finding what moves"))


def snapshots_of(drive: Drive, frames: Sequence[int], labelled: Sequence[Track], task: str) -> list[Snapshot]:
    """`task` is for the progress bar. Fewer than three sweeps give none."""

    def prepare(frame: int) -> Snapshot | None:
        sweep = read_sweep(drive, frame)
        return snapshot_of(sweep, drive.scans[frame].time, labelled) if sweep else None

    if len(frames := [frame for frame in frames if frame in drive.scans]) < 3:
        return []
    snapshots = list(filter(None, progress_bar(in_parallel(prepare, frames), task, len(frames))))
    for snapshot, moved in zip(snapshots, in_parallel(lambda one: seen_through(one, snapshots), snapshots)):
        snapshot.moved = moved
    return snapshots


def tracks_in(snapshots: list[Snapshot]) -> list[Track]:
    candidates = list(in_parallel(_candidates, snapshots))
    tried = [snapshot.taken.copy() for snapshot in snapshots]
    tracks = []
    place_of = {snapshot: i for i, snapshot in enumerate(snapshots)}
    starts = [_Cluster(i, indices) for i, own in enumerate(candidates) for indices in own]
    for i, indices in sorted(starts, key=lambda start: -snapshots[start.sweep].moved[start.indices].sum()):
        if tried[i][indices].mean() > 0.3:
            continue
        attempts = [
            follow(snapshots, i, indices, velocity) for velocity in _velocities(snapshots, candidates, i, indices)
        ]
        seen = max(attempts, key=lambda s: sum(np.sqrt(x.snapshot.moved[x.indices].sum()) for x in s), default=[])
        for observation in seen:
            tried[place_of[observation.snapshot]][observation.indices] = True
        seen = without_the_street(seen)
        if is_credible(seen, snapshots) and is_opaque(seen) and is_road_user(track := track_from(seen, "")):
            tracks.append(track)
            for observation in seen:
                observation.snapshot.taken[observation.indices] = True
            for snapshot in (snapshot for snapshot in snapshots if track.exists_at(snapshot.time)):
                snapshot.taken[track.locate(snapshot.points, snapshot.times, margin=0.15)[0]] = True
                tried[place_of[snapshot]] |= snapshot.taken
    return sorted(tracks, key=lambda track: track.trajectory.times[0])


def _candidates(snapshot: Snapshot) -> list[np.ndarray]:
    """Clusters that have largely moved, and the moved parts of those that are joined to the street."""
    clusters = snapshot.clusters
    moved = snapshot.moved & ~snapshot.taken
    whole = (np.bincount(clusters, moved) > 0.4 * np.bincount(clusters))[clusters] & ~snapshot.taken
    parts = np.flatnonzero(moved & ~whole)
    found = []
    for indices, numbers, least in (
        (np.flatnonzero(whole), clusters[whole], MIN_POINTS),
        (parts, clusters_of(snapshot.points[parts], snapshot.free.middle), 2 * MIN_POINTS),
    ):
        for number in np.flatnonzero(np.bincount(numbers) >= least):
            own = indices[numbers == number]
            low = snapshot.heights[own].min()
            high = snapshot.heights[own].max()
            if low < 1.0 and high > 0.8 and np.linalg.norm(np.ptp(snapshot.points[own, :2], axis=0)) < MAX_LENGTH_M:
                found.append(own)
    return found


def _velocities(
    snapshots: list[Snapshot], candidates: list[list[np.ndarray]], i: int, indices: np.ndarray
) -> list[np.ndarray]:
    """A few that lay the points on a candidate of a neighbouring sweep, the nearest and likest first."""
    here = snapshots[i]
    found: list[np.ndarray] = []
    centre = here.points[indices].mean(axis=0)
    top = here.heights[indices].max()
    others = [
        _Cluster(j, own)
        for j in (i + 1, i - 1)
        if 0 <= j < len(snapshots)
        for own in candidates[j]
        if 0.3 < len(own) / len(indices) < 3
        and abs(snapshots[j].heights[own].max() - top) < 0.8
        and snapshots[j].taken[own].mean() < 0.5
    ]
    others.sort(key=lambda other: np.linalg.norm(snapshots[other.sweep].points[other.indices].mean(axis=0) - centre))
    for j, own in others[:5]:
        velocity = first_velocity(here, indices, snapshots[j], own)
        if velocity is not None and all(np.linalg.norm(velocity - known) > 2.0 for known in found):
            found.append(velocity)
    return found[:3]
