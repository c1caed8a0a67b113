"""The calibration file that undoes a slip which the check has found."""

from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.aimotive.calibration import entry_from_calibration
from nerfdrive_plugin.drive.calibration_files.read import DELAY_KEY, SCALE_KEY, read_overrides
from nerfdrive_plugin.drive.recording import Calibration, Drive
from nerfdrive_plugin.survey.agreement.residuals import Geometry

REMEDY = "Or let `nerfdrive inspect --write-calibration FILE` mend it, and give --calibration FILE from then on."


def mended_calibration(drive: Drive, given: Geometry, better: Geometry) -> dict[str, Any] | None:
    """The content of a `calibration.json`, or None if such a file cannot say what is wrong."""
    is_mirrored = any(np.linalg.det(pose) < 0 for pose in better.extrinsics)
    has_own_rate = any(rate != 1 for rate, _ in better.clocks.values())
    if is_mirrored or has_own_rate or better.to_body:
        return None
    content: dict[str, Any] = {}
    if better.egomotion is not given.egomotion:
        scale = float(better.egomotion.distances[-1] / given.egomotion.distances[-1])
        if not np.allclose(better.egomotion.positions, scale * given.egomotion.positions):
            return None
        content[SCALE_KEY] = scale
    for i, camera in enumerate(drive.cameras):
        full = camera.calibration.lens
        lens = full if better.lenses[i] is given.lenses[i] else better.lenses[i].resized(full.width, full.height)
        calibration = Calibration(lens, better.extrinsics[i], camera.calibration.readout)
        content[camera.name] = entry_from_calibration(camera.name, calibration, mask=None)
        if i in better.clocks:
            content[camera.name][DELAY_KEY] = better.clocks[i][1]
    return content


def on_top_of(earlier: Path | None, mended: dict[str, Any]) -> dict[str, Any]:
    """The new file takes the place of the `--calibration` that was in use, so it takes over its delays and scale."""
    if earlier is None:
        return mended
    overrides = read_overrides(earlier)
    content = dict(mended)
    for name, entry in mended.items():
        if name != SCALE_KEY:
            delay = entry.get(DELAY_KEY, 0.0) + sum(one.delay for one in overrides.matching([name]))
            content[name] = entry | {DELAY_KEY: delay}
    return content | {SCALE_KEY: mended.get(SCALE_KEY, 1.0) * overrides.egomotion_scale}
