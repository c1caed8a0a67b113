"""3D boxes, joined into tracks."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.boxes import Box, Track
from nerfdrive_plugin.geometry.trajectory import Trajectory

MAX_SPEED_M_S = 70.0
"""An id that moves faster has leapt to another object."""


def read_tracks(drive: Drive, frames: Sequence[int], notes: list[str] | None = None) -> list[Track]:
    """The objects labelled in `frames`, in the drive frame. A track lasts until a frame is labelled without it.

    Given `notes`, ids that do not stay with their objects are replaced, and a note says so.
    """
    labelled = [(reading.time, reading.load()) for frame in frames if (reading := drive.labels.get(frame))]
    times = np.array([time for time, boxes in labelled if boxes is not None])
    observations = [boxes for _, boxes in labelled if boxes is not None]
    poses = [
        [car @ box.body_from_object for box in boxes] for car, boxes in zip(drive.egomotion.at(times), observations)
    ]
    if notes is not None and (fault := _fault_of_ids(times, observations, poses)):
        notes.append(f"{next(iter(drive.labels.values())).source.parent}: {fault}. Tracked the boxes anew.")
        observations = _tracked_anew(times, observations, poses, drive.egomotion)
    by_id: dict[str, dict[int, tuple[Box, np.ndarray]]] = {}
    for i, (boxes, placed) in enumerate(zip(observations, poses)):
        for box, pose in zip(boxes, placed):
            by_id.setdefault(box.id, {})[i] = box, pose
    spacing = float(np.diff(times).max(initial=0.0))
    bounds = np.concatenate([times[:1] - spacing - 0.1, times, times[-1:] + spacing + 0.1])
    tracks = []
    for name in sorted(by_id, key=lambda name: (len(name), name)):
        seen = by_id[name]
        moments = times[list(seen)] + [box.delay for box, _ in seen.values()]
        # Where a turn of the LiDAR ends on an object, two sweeps meet it at nearly one moment.
        distinct = np.diff(moments, prepend=-np.inf) > 0.25 * np.diff(times[list(seen)], prepend=times[0])
        path = Trajectory(moments[distinct], np.array([pose for _, pose in seen.values()])[distinct])
        size = np.median([box.size for box, _ in seen.values()], axis=0)
        first = seen[min(seen)][0]
        first_time = bounds[min(seen)] + 1e-3
        last_time = bounds[max(seen) + 2] - 1e-3
        tracks.append(Track(name, first.kind, size, path, first_time, last_time, model_labelled=first.model_labelled))
    return tracks


def numbered(tokens: Sequence[str]) -> dict[str, str]:
    """Short ids in place of a dataset's long tokens, from 1 in the order of their first appearance."""
    return {token: str(i) for i, token in enumerate(dict.fromkeys(tokens), start=1)}


def hashed_id(token: str) -> str:
    """An id that fits a picture of ids, and needs no look at other frames."""
    return str(zlib.crc32(token.encode()) % 10**8)


def _fault_of_ids(times: np.ndarray, observations: list[list[Box]], poses: list[list[np.ndarray]]) -> str | None:
    if any(len({box.id for box in boxes}) < len(boxes) for boxes in observations):
        return "several boxes of one frame have the same id"
    places = [{box.id: pose[:3, 3] for box, pose in zip(*frame)} for frame in zip(observations, poses)]
    carried = sum(len(a.keys() & b.keys()) for a, b in pairwise(places))
    if carried < 0.2 * sum(min(len(a), len(b)) for a, b in pairwise(places)):
        return "the ids do not last from frame to frame"
    for i in range(2, len(places)):
        before, last, now = places[i - 2 : i + 1]
        earlier, elapsed = np.diff(times[i - 2 : i + 1])
        for name in before.keys() & last.keys() & now.keys():
            expected = last[name] + (last[name] - before[name]) * elapsed / earlier
            if (miss := np.linalg.norm(now[name] - expected)) < 2.0 + 4 * elapsed**2:
                continue
            too_fast = np.linalg.norm(now[name] - last[name]) > MAX_SPEED_M_S * elapsed + 5
            if too_fast or min(np.linalg.norm(place - expected) for place in now.values()) < 0.25 * miss:
                return f"the id {name} leaps from one object to another"
    return None


def _tracked_anew(
    times: np.ndarray, observations: list[list[Box]], poses: list[list[np.ndarray]], car: Trajectory
) -> list[list[Box]]:
    """Each box goes to the track that expects it nearest. One seen once may stand, or keep pace with the car."""
    from scipy.optimize import linear_sum_assignment

    tracks: list[list[tuple[float, np.ndarray, Box]]] = []
    result = []
    for time, boxes, placed in zip(times, observations, poses):
        alive = [i for i, track in enumerate(tracks) if time - track[-1][0] < 1.2]
        costs = np.full((len(boxes), len(alive) + len(boxes)), 1.0)
        for column, i in enumerate(alive):
            first_time, first, _ = tracks[i][-4:][0]
            last_time, last, like = tracks[i][-1]
            elapsed = time - last_time
            known = len(tracks[i]) > 1
            pace = (car.at(time) - car.at(last_time))[:3, 3]
            moves = [(last - first) * elapsed / (last_time - first_time)] if known else [0 * pace, pace]
            reach = 2.0 + (6.0 if known else 25.0) * elapsed
            for row, (box, pose) in enumerate(zip(boxes, placed)):
                miss = min(np.linalg.norm(pose[:3, 3] - last - move) for move in moves)
                costs[row, column] = (miss + 0.3 * np.abs(box.size - like.size).sum()) / reach
        named = []
        for row, column in zip(*linear_sum_assignment(costs)):
            if column >= len(alive):
                tracks.append([])
            number = alive[column] if column < len(alive) else len(tracks) - 1
            tracks[number].append((time, placed[row][:3, 3], boxes[row]))
            named.append(replace(boxes[row], id=str(number + 1)))
        result.append(named)
    return result
