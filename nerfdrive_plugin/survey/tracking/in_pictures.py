"""What a detector adds: the kinds of the LiDAR's tracks, and tracks of what no LiDAR saw."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import about_z, invert, pose_from, transform
from nerfdrive_plugin.geometry.resample import Rectifier
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.views import training_views
from nerfdrive_plugin.support.messages import progress_bar
from nerfdrive_plugin.survey.tracking.detector import LONG_SIDE_PX, Detection
from nerfdrive_plugin.survey.tracking.fit import BEYOND_SECONDS, SIZES, local_lines

INTERVAL_S = 0.25
"""Between the pictures that the detector sees."""
MAX_GAP_S = 1.0
"""An object that has not been detected for longer is lost."""
MIN_OVERLAP = 0.25
"""Intersection over union, of two boxes of one object."""
LIDAR_REACH_M = 40.0
"""Within this, a LiDAR knows better."""


@dataclass(frozen=True, eq=False)
class _Seen:
    time: float
    drive_from_view: np.ndarray
    detection: Detection


def with_pictures(
    drive: Drive,
    frames: Sequence[int],
    labelled: Sequence[Track],
    found: list[Track],
    detect: Callable[[np.ndarray], list[Detection]],
) -> list[Track]:
    known = [*found, *labelled]
    votes = [Counter[str]() for _ in (*found, *labelled)]
    new: list[Track] = []
    for camera in progress_bar(drive.cameras, "Detecting objects", len(drive.cameras)):
        own = [camera.images[frame] for frame in frames if frame in camera.images]
        own = [own[i] for i in np.unique([reading.time // INTERVAL_S for reading in own], return_index=True)[1]]
        view = next(iter(training_views(camera.calibration.lens, camera.usable).values()))
        view = view.downscaled(max(1.0, view.width / LONG_SIDE_PX))
        rectify = Rectifier(camera.calibration.lens, view, camera.usable)
        chains: list[list[_Seen]] = []
        for reading in own:
            pose = drive.egomotion.at(reading.time) @ camera.calibration.body_from_camera @ view.camera_from_view
            boxes = [_outline(track, reading.time, pose, view) for track in known]
            unknown = []
            for detection in detect(rectify(reading.load()) * rectify.mask[..., None]):
                if max(overlaps := [_overlap(detection.corners, box) for box in boxes], default=0) > MIN_OVERLAP:
                    votes[int(np.argmax(overlaps))][detection.kind] += 1
                else:
                    unknown.append(_Seen(reading.time, pose, detection))
            _extend(chains, unknown)
        lifted = [track for chain in chains if (track := _lifted(chain, view))]
        lifted = [track for track in lifted if not drive.scans or track.nearest_to(drive.egomotion) > LIDAR_REACH_M]
        new = new + lifted
        known = known + lifted
        votes = votes + [Counter() for _ in lifted]
    return [replace(track, kind=_kind(track, counts)) for track, counts in zip(found, votes)] + new


def _kind(track: Track, votes: Counter[str]) -> str:
    """A detector calls a cyclist a person too."""
    kind = votes.most_common(1)[0][0] if votes.total() > 1 else track.kind
    return "RIDER" if kind == "PEDESTRIAN" and (track.kind == "RIDER" or votes["RIDER"] > 1) else kind


def _outline(track: Track, time: float, drive_from_view: np.ndarray, view: Pinhole) -> np.ndarray:
    corners = transform(invert(drive_from_view), track.corners(time))
    if not track.exists_at(time) or corners[:, 2].max() < 1:
        return np.zeros(4)
    corners[:, 2] = corners[:, 2].clip(0.5)
    pixels = view.project(corners)[0].clip(0, [view.width, view.height])
    return np.concatenate([pixels.min(axis=0), pixels.max(axis=0)])


def _overlap(one: np.ndarray, other: np.ndarray) -> float:
    """Intersection over union."""
    shared = (np.minimum(one[2:], other[2:]) - np.maximum(one[:2], other[:2])).clip(0).prod()
    return float(shared / ((one[2:] - one[:2]).prod() + (other[2:] - other[:2]).prod() - shared + 1e-9))


def _extend(chains: list[list[_Seen]], now: list[_Seen]) -> None:
    def expected(chain: list[_Seen]) -> np.ndarray:
        before = chain[-2:][0]
        last = chain[-1]
        rate = (last.detection.corners - before.detection.corners) / max(last.time - before.time, 1e-3)
        return last.detection.corners + rate * (now[0].time - last.time)

    alive = [chain for chain in chains if now and now[0].time - chain[-1].time < MAX_GAP_S]
    overlaps = np.array([[_overlap(seen.detection.corners, expected(chain)) for chain in alive] for seen in now])
    pairs = dict(zip(*linear_sum_assignment(-overlaps.reshape(len(now), len(alive)))))
    for row, seen in enumerate(now):
        if row in pairs and overlaps[row, pairs[row]] > MIN_OVERLAP:
            alive[pairs[row]].append(seen)
        else:
            chains.append([seen])


def _lifted(chain: list[_Seen], view: Pinhole) -> Track | None:
    """At the depth that its kind's height gives. None unless it moves by more than a wrong height would explain."""
    chain = [s for s in chain if 2 < s.detection.corners[1] < s.detection.corners[3] - 8 < view.height - 10]
    if len(chain) < 4:
        return None
    kind = Counter(seen.detection.kind for seen in chain).most_common(1)[0][0]
    size = np.array(SIZES[kind])
    times = np.array([seen.time for seen in chain])
    left, top, right, bottom = np.array([seen.detection.corners for seen in chain]).T
    depths = view.fy * size[2] / (bottom - top) + size[0] / 2
    poses = np.array([seen.drive_from_view for seen in chain])
    local = view.directions_at((left + right) / 2, (top + bottom) / 2) * depths[:, None]
    eyes = poses[:, :3, 3]
    to_points = np.einsum("nij,nj->ni", poses[:, :3, :3], local)
    wander = (local_lines(times, eyes + scale * to_points, 0.5)[0] for scale in np.geomspace(0.55, 1.7, 15))
    if min(np.linalg.norm(np.ptp(places, axis=0)) for places in wander) < 1.5 + 0.2 * np.median(depths):
        return None
    places, velocities = local_lines(times, eyes + to_points, 0.5)
    turns = np.array([about_z(np.arctan2(y, x)) for x, y, _ in local_lines(times, velocities, 1.0)[0]])
    path = Trajectory(times, pose_from(turns, places))
    return Track("", kind, size, path, times[0] - BEYOND_SECONDS, times[-1] + BEYOND_SECONDS, True)
