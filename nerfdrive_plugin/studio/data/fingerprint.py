"""What a run remembers of its drive, so that it is never shown against another."""

from typing import Any

import numpy as np

from nerfdrive_plugin.studio.data.dataset import Dataset, changed_drive

TOLERANCE = 1e-3
"""Metres, pixels or seconds: above the noise of saving a file again, below anything visible."""


def drive_frame(dataset: Dataset) -> dict[str, Any]:
    """normalised = (drive - centre) * scale."""
    return {
        "first_frame": dataset.drive.frames[0],
        "ecef_from_drive": dataset.drive.ecef_from_drive.tolist(),
        "centre": dataset.normalisation.centre.tolist(),
        "scale": dataset.normalisation.scale,
    }


def fingerprint(dataset: Dataset) -> dict[str, Any]:
    """Plain values, under keys that read well in a message."""
    drive = dataset.drive
    record = {
        "the set of cameras": [camera.name for camera in drive.cameras],
        "the set of frames": drive.frames,
        "the set of held-out frames": dataset.held_out_frames,
        "the first frame's ECEF pose": drive.ecef_from_drive.tolist(),
        "the egomotion": drive.trajectory.poses[:, :3].tolist(),
        "the timing of the frames": drive.trajectory.times.tolist(),
        "the normalisation": [*dataset.normalisation.centre.tolist(), 1 / dataset.normalisation.scale],
    }
    for camera in drive.cameras:
        lens = camera.calibration.lens
        record[f"the lens of {camera.name}"] = [
            lens.fx,
            lens.fy,
            lens.cx,
            lens.cy,
            getattr(lens, "xi", 0.0),
            *lens.distortion,
        ]
        record[f"the mounting of {camera.name}"] = camera.calibration.body_from_camera.tolist()
    return record


def check_unchanged(dataset: Dataset, stored: dict[str, Any]) -> None:
    current = fingerprint(dataset)
    for what, before in stored.items():
        if before != (now := current.get(what)) and not _close(np.array(before), np.array(now)):
            raise changed_drive(dataset.drive, what)


def _close(before: np.ndarray, now: np.ndarray) -> bool:
    comparable = before.shape == now.shape and before.dtype.kind == now.dtype.kind == "f"
    return comparable and bool(np.abs(before - now).max() < TOLERANCE)
