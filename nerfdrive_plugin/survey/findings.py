"""The survey as a whole: what is measured, and in which order.

Findings are plain arrays. A run keeps its own, so it sees the same drive on any machine and in any later release.
"""

from collections.abc import Sequence

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.support.cache import cached_arrays, digest
from nerfdrive_plugin.survey.amend import Findings, amended, key_of

REVISION = 7
"""Raise it when the same input would give other findings."""


def survey(drive: Drive, frames: Sequence[int]) -> Findings:
    """From the readings of `frames` alone."""
    return cached_arrays(
        "survey", digest("findings", REVISION, list(frames), key_of(drive)), lambda: _measure(drive, frames)
    )


def surveyed(drive: Drive) -> Drive:
    """For the commands that hold nothing out."""
    return amended(drive, survey(drive, drive.frames))


def _measure(drive: Drive, frames: Sequence[int]) -> Findings:
    from nerfdrive_plugin.survey.clocks import measure_clocks
    from nerfdrive_plugin.survey.ground import measure_vehicle
    from nerfdrive_plugin.survey.lidar import measure_lidar
    from nerfdrive_plugin.survey.odometry import estimate_egomotion
    from nerfdrive_plugin.survey.own_body import measure_masks

    findings: Findings = {}
    notes: list[str] = []
    for step in (_orientation, estimate_egomotion, measure_lidar, measure_vehicle, measure_masks, measure_clocks):
        findings |= step(amended(drive, findings), frames, notes)
    return findings | {"notes": np.array(notes, str)}


def _orientation(drive: Drive, frames: Sequence[int], notes: list[str]) -> Findings:
    """Cameras that stand on their heads may have the wrong axes. The body has, if the Earth or their height agrees."""
    from nerfdrive_plugin.geometry.earth import up_at

    extrinsics = np.array([camera.calibration.body_from_camera for camera in drive.cameras])
    up = up_at(drive.ecef_from_drive)
    height = np.median(extrinsics[:, 2, 3]) if up is None else up @ drive.ecef_from_drive[:3, 2]
    if np.median(extrinsics[:, 2, 1]) < 0.5 or height > -0.3:
        return {}
    notes.append("The body frame has y to the right and z down. Turned it over, to have y left and z up.")
    return {"z_down": np.array(True)}
