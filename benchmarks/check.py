"""The check of a drive's geometry: its time, and the smallest turn, delay and error of scale that it names."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import replace
from unittest import mock

from benchmarks.harness import Settings, markdown, seconds_of
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_degrees
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.survey.agreement.verdict import check
from nerfdrive_plugin.survey.findings import surveyed


def turned(drive: Drive, degrees: float) -> Drive:
    """The first camera, to the left."""
    first, *others = drive.cameras
    pose = first.calibration.body_from_camera.copy()
    pose[:3, :3] = rotation_from_degrees(yaw=degrees) @ pose[:3, :3]
    return replace(
        drive, cameras=[replace(first, calibration=replace(first.calibration, body_from_camera=pose)), *others]
    )


def delayed(drive: Drive, milliseconds: float) -> Drive:
    """The first camera's clock."""
    first, *others = drive.cameras
    images = {
        frame: replace(reading, time=reading.time + milliseconds / 1000) for frame, reading in first.images.items()
    }
    return replace(drive, cameras=[replace(first, images=images), *others])


def scaled(drive: Drive, percent: float) -> Drive:
    path = drive.egomotion
    poses = pose_from(path.poses[:, :3, :3], path.positions * (1 + percent / 100))
    return replace(drive, egomotion=Trajectory(path.times, poses))


FAULTS: dict[str, tuple[Callable[[Drive, float], Drive], tuple[float, ...]]] = {
    "Turn of one camera (degrees)": (turned, (5, 3, 2, 1, 0.5)),
    "Delay of one camera (ms)": (delayed, (200, 100, 40, 20)),
    "Scale of the egomotion (%)": (scaled, (40, 20, 12, 6)),
}


CAUSES: dict[object, str] = {turned: "is turned by", delayed: "were taken", scaled: "times as far"}
"""Words of the message that names each fault."""


def measure(settings: Settings) -> str:
    drive = surveyed(settings.drive())
    rows = []
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NERFDRIVE_CACHE=cache):
        seconds = seconds_of(lambda: check(drive))
        clean = check(drive)
        for name, (spoil, sizes) in FAULTS.items():
            refused = noted = "none"
            for size in sizes:
                result = check(spoil(drive, size))
                if result.verdict == "wrong":
                    refused = f"{size:g}"
                if any(CAUSES[spoil] in text for text in (*result.notes, *(result.problem or ()))):
                    noted = f"{size:g}"
            rows.append([name, refused, noted, ", ".join(map(str, sizes))])
    table = markdown(["Fault", "Smallest refused", "Smallest named", "Tried"], rows)
    return f"{table}\n\nThe drive itself is {clean.verdict}, after {seconds:.0f} s."
