"""Model-labelled tracks of the cars and vans that stand still."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.boxes import Track, arrays_from_tracks, tracks_from_arrays
from nerfdrive_plugin.geometry.categories import MAX_CAR_SIZE_M, MIN_VEHICLE_SIZE_M
from nerfdrive_plugin.geometry.footprints import separation
from nerfdrive_plugin.geometry.poses import about_z, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.cache import cached_arrays, digest
from nerfdrive_plugin.survey.amend import key_of
from nerfdrive_plugin.survey.parked.likeness import Likeness, likeness_of
from nerfdrive_plugin.survey.parked.outlines import outlines_in
from nerfdrive_plugin.survey.parked.placing import completions, on_the_ground
from nerfdrive_plugin.survey.parked.street import MAX_RANGE_M, Street
from nerfdrive_plugin.survey.sampling import spread_frames
from nerfdrive_plugin.survey.tracking.find import numbered_after, snapshots_of

REVISION = 1
"""Raise it when the same input would give other tracks."""
METRES_PER_SWEEP = 2.5
"""A sweep is read for every so many metres of the drive."""
MIN_SWEEPS = 20
"""At least so many are read. A slow drive sees little from each place, and a passer-by may hide that."""
MAX_OVERLAP_M = 0.4
"""Footprints that reach further into each other are rivals for one vehicle."""
PADDING_M = np.array([0.15, 0.05, 0.05])
"""Added to a box's length, width and height, since the outermost returns were left out of it."""


class _Vehicle(NamedTuple):
    footprint: np.ndarray
    drive_from_bottom: np.ndarray
    likeness: Likeness


def find_parked(drive: Drive, frames: Sequence[int], moving: Sequence[Track]) -> list[Track]:
    """From the sweeps of `frames` alone, under an egomotion that does not drift. From the cache, the second time."""

    def find() -> dict[str, np.ndarray]:
        count = max(MIN_SWEEPS, int(drive.trajectory.distances[-1] / METRES_PER_SWEEP))
        chosen = spread_frames(drive, [frame for frame in frames if frame in drive.scans], count)
        snapshots = snapshots_of(drive, chosen, moving, "Finding what is parked")
        return arrays_from_tracks(parked_in(Street(snapshots)) if snapshots else [])

    key = digest("parked", REVISION, key_of(drive), list(frames), *arrays_from_tracks([*moving]).values())
    return numbered_after(moving, tracks_from_arrays(cached_arrays("survey", key, find)))


def parked_in(street: Street) -> list[Track]:
    """In the order in which the LiDAR passed them, and without ids."""
    candidates = filter(None, (_vehicle_at(outline, street) for outline in outlines_in(street)))
    vehicles: list[_Vehicle] = []
    for vehicle in sorted(candidates, key=lambda vehicle: vehicle.likeness.doubt):
        taken = np.reshape([other.footprint for other in vehicles], (-1, 5))
        if (separation(taken, vehicle.footprint) > -MAX_OVERLAP_M).all():
            vehicles.append(vehicle)
    vehicles.sort(key=lambda vehicle: street.witnesses_of(vehicle.footprint[:2])[0])
    return [_track_of(vehicle, street) for vehicle in vehicles]


def _vehicle_at(outline: np.ndarray, street: Street) -> _Vehicle | None:
    if (beneath := on_the_ground(outline, street)) is None:
        return None
    for footprint in completions(outline, beneath[2, 3], street):
        if (footprint[3:] < MIN_VEHICLE_SIZE_M[:2]).any() or (pose := on_the_ground(footprint, street)) is None:
            continue
        likeness = likeness_of(footprint, pose, street)
        if likeness and likeness.is_vehicle:
            return _Vehicle(footprint, pose, likeness)
    return None


def _track_of(vehicle: _Vehicle, street: Street) -> Track:
    """It lasts for as long as the LiDAR was within reach of it."""
    silhouette = vehicle.likeness.silhouette
    size = np.append(vehicle.footprint[3:], silhouette.height) + PADDING_M
    turn = about_z(np.pi if silhouette.faces_back else 0.0)
    pose = vehicle.drive_from_bottom @ pose_from(turn, (0.0, 0.0, size[2] / 2))
    distances = street.distances_to(vehicle.footprint[:2])
    times = street.times[distances < max(MAX_RANGE_M, distances.min()) + size[0]]
    kind = "CAR" if size[2] <= MAX_CAR_SIZE_M[2] else "VAN"
    path = Trajectory(times, np.tile(pose, (len(times), 1, 1)))
    return Track("", kind, size, path, times[0], times[-1], model_labelled=True)
