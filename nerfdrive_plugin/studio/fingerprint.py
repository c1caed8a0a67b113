"""What a run remembers of its drive, so that it is never shown against another."""

from typing import Any

import numpy as np

from nerfdrive_plugin.messages import NerfdriveError
from nerfdrive_plugin.studio.scene import Scene

TOLERANCE = 1e-3
"""Metres, pixels or seconds: above the noise of saving a file again, below anything visible."""


def drive_frame(scene: Scene) -> dict[str, Any]:
    """normalised = (drive - centre) * scale."""
    return {
        "first_frame": scene.drive.frames[0],
        "ecef_from_drive": scene.drive.ecef_from_drive.tolist(),
        "centre": scene.normalisation.centre.tolist(),
        "scale": scene.normalisation.scale,
    }


def fingerprint(scene: Scene) -> dict[str, Any]:
    """Plain values, under keys that read well in a message."""
    drive = scene.drive
    record = {
        "the set of cameras": [camera.name for camera in drive.cameras],
        "the set of frames": drive.frames,
        "the set of held-out frames": scene.held_out_frames,
        "the first frame's ECEF pose": drive.ecef_from_drive.tolist(),
        "the egomotion": drive.trajectory.poses[:, :3].tolist(),
        "the timing of the frames": drive.trajectory.times.tolist(),
        "the normalisation": [*scene.normalisation.centre.tolist(), 1 / scene.normalisation.scale],
    }
    for camera in drive.cameras:
        lens = camera.calibration.lens
        record[f"the lens of {camera.name}"] = [lens.fx, lens.fy, lens.cx, lens.cy, lens.xi or 0.0, *lens.distortion]
        record[f"the mounting of {camera.name}"] = camera.calibration.body_from_camera.tolist()
    return record


def check_unchanged(scene: Scene, stored: dict[str, Any]) -> None:
    current = fingerprint(scene)
    for what, before in stored.items():
        if before != (now := current.get(what)) and not _close(np.array(before), np.array(now)):
            raise changed_drive(scene, what)


def changed_drive(scene: Scene, what: str) -> NerfdriveError:
    remedy = (
        "Use the run's own options, and the drive as it was (`nerfdrive repair RUN --data DRIVE` points a run at it); "
        "or train anew."
    )
    return NerfdriveError(scene.drive.root, f"{what} has changed since the run was trained", remedy)


def _close(before: np.ndarray, now: np.ndarray) -> bool:
    comparable = before.shape == now.shape and before.dtype.kind == now.dtype.kind == "f"
    return comparable and bool(np.abs(before - now).max() < TOLERANCE)
