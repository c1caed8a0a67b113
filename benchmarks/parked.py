"""Found parked vehicles against a drive's own labels, which the search does not see."""

import os
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import cv2
import numpy as np

from benchmarks.harness import Settings, markdown
from nerfdrive_plugin.drive.kitti.labels import read_labels
from nerfdrive_plugin.drive.recording import Drive, Reading
from nerfdrive_plugin.drive.tracks import read_tracks
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.footprints import corners_of, footprints_of
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.studio.data.findings import training_findings
from nerfdrive_plugin.studio.data.split import split_frames
from nerfdrive_plugin.survey.amend import amended
from nerfdrive_plugin.survey.parked.find import find_parked
from nerfdrive_plugin.survey.tracking.find import find_tracks

REACHES_M = (10.0, 25.0)
"""From the path. The labelled cars and vans within each are counted."""
MIN_OVERLAP = 0.5
"""Intersection over union from above, of a found box and its label."""
KITTI_LABELS = Path(__file__).resolve().parents[2] / "shared/samples/kitti/tracking/label_02"
KITTI_SEQUENCES = {"day-street": ("0001", 1), "2011_09_26_drive_0005_sync": ("0000", 0)}
"""Drives whose labels are those of a tracking sequence: which, and the id of its first frame."""
KITTI_CAMERA_0_M = (0.06, 0.0, 0.0)
"""Where the camera of those labels is, from the left colour camera."""


def measure(settings: Settings) -> str:
    drive = settings.drive()
    drive = amended(drive, training_findings(drive, settings.eval_interval, registers=True))
    frames, _ = split_frames(drive, settings.eval_interval)
    hidden = replace(drive, labels={})
    moving = find_tracks(hidden, frames, is_registered=True)
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NERFDRIVE_CACHE=cache):
        start = time.process_time()
        found = find_parked(hidden, frames, moving)
        seconds = time.process_time() - start
    return markdown(["", drive.name], [*scores(drive, found), ["Processor seconds", f"{seconds:.1f}"]])


def scores(drive: Drive, found: list[Track]) -> list[list[str]]:
    labels = [track for track in read_tracks(_labelled(drive), drive.frames) if track.is_vehicle and not track.moves]
    overlaps = np.array([[overlap(one, label) for label in labels] for one in found]).reshape(len(found), len(labels))
    rows = []
    for reach in REACHES_M:
        wanted = [i for i, one in enumerate(labels) if one.category in ("car", "van") and _distance(one, drive) < reach]
        hits = (overlaps[:, wanted] > MIN_OVERLAP).any(axis=0).sum()
        rows.append([f"Labelled cars and vans within {reach:.0f} m, found", f"{hits} of {len(wanted)}"])
    best = overlaps.max(axis=1, initial=0)
    counts = (best > MIN_OVERLAP).sum(), ((best > 0) & (best <= MIN_OVERLAP)).sum(), (best == 0).sum()
    pairs = [(found[i], labels[j]) for i, j in np.argwhere(overlaps > MIN_OVERLAP)]
    forwards = sum(one.resting_pose[:3, 0] @ label.resting_pose[:3, 0] > 0 for one, label in pairs)
    return [
        *rows,
        ["Found boxes on a label; partly on one; on none", "; ".join(map(str, counts))],
        ["Median overlap", f"{np.median(best[best > 0]):.2f}" if best.any() else ""],
        ["Facing the right way", f"{forwards} of {len(pairs)}"],
    ]


def overlap(one: Track, other: Track) -> float:
    """Intersection over union, from above."""
    outlines = (corners_of(footprints_of(track.resting_pose, track.size)).astype(np.float32) for track in (one, other))
    shared, _ = cv2.intersectConvexConvex(*outlines)
    return shared / (one.size[:2].prod() + other.size[:2].prod() - shared)


def _distance(track: Track, drive: Drive) -> float:
    return float(np.linalg.norm(drive.trajectory.positions[:, :2] - track.resting_pose[:2, 3], axis=1).min())


def _labelled(drive: Drive) -> Drive:
    if drive.labels or drive.root.name not in KITTI_SEQUENCES:
        return drive
    sequence, first = KITTI_SEQUENCES[drive.root.name]
    path = KITTI_LABELS / f"{sequence}.txt"
    camera = drive.cameras[0]
    boxes = read_labels(path, camera.calibration.body_from_camera @ pose_from(np.eye(3), KITTI_CAMERA_0_M), [])
    labels = {f: Reading(image.time, path, partial(boxes.get, f - first, [])) for f, image in camera.images.items()}
    return replace(drive, labels=labels)
