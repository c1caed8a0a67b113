"""Where a rolling shutter saw the LiDAR's returns."""

from collections.abc import Callable

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.scene.formulas import NEAR, READOUT_ROUNDS, cubic
from nerfdrive_plugin.scene.sensors.shutter import sensor_row
from nerfdrive_plugin.studio.data.dataset import Picture


def as_exposed(
    drive: Drive, picture: Picture, readout: Readout, points_at: Callable[[float], np.ndarray]
) -> np.ndarray:
    """(N, 3) in the drive frame: the points that a global shutter would show where this one shows `points_at`.

    `points_at` gives them at a time, since some are on traffic.
    """
    points = points_at(picture.time)
    if not readout.seconds:
        return points
    drive_from_body = drive.egomotion.at(picture.time)

    def seen_from_the_car(time: float) -> np.ndarray:
        return transform(drive_from_body @ invert(drive.egomotion.at(time)), points_at(time))

    drift = seen_from_the_car(picture.time + readout.seconds / 2) - seen_from_the_car(
        picture.time - readout.seconds / 2
    )
    view = picture.view.pinhole
    coefficients = sensor_row(drive.cameras[picture.view.camera].calibration.lens, view, readout.by_columns)
    exposed = points
    for _ in range(READOUT_ROUNDS):  # A point's moment depends on its pixel, and its pixel on that moment.
        x, y, z = transform(invert(picture.drive_from_view), exposed).T
        across = np.clip(x / z.clip(min=NEAR), -view.cx / view.fx, (view.width - view.cx) / view.fx)
        down = np.clip(y / z.clip(min=NEAR), -view.cy / view.fy, (view.height - view.cy) / view.fy)
        exposed = points + cubic(coefficients, across, down)[:, None] * drift
    return exposed
