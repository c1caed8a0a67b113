"""Where and when each camera looks, relative to the LiDAR, once training has refined that."""

from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.shutter import SECONDS_PER_UNIT
from nerfdrive_plugin.studio.data.dataset import Picture


class Mountings(NamedTuple):
    extrinsics: np.ndarray
    """(cameras, 4, 4) body_from_camera."""
    offsets: np.ndarray
    """(cameras,) seconds by which each fires late."""

    @staticmethod
    def of(scene: Scene) -> "Mountings":
        extrinsics = scene.rig.extrinsics()
        if scene.shutter is None:
            return Mountings(extrinsics, np.zeros(len(extrinsics)))
        return Mountings(extrinsics, SECONDS_PER_UNIT * scene.shutter.offsets.detach().cpu().double().numpy())

    def view_among_sweeps(self, recorded: Trajectory, picture: Picture) -> np.ndarray:
        """drive_from_view, for returns that the `recorded` egomotion has placed.

        A correction of the body's pose plays no part, since it moves the camera and the LiDAR alike.
        """
        camera = picture.view.camera
        drive_from_body = recorded.at(picture.time + self.offsets[camera])
        return drive_from_body @ self.extrinsics[camera] @ picture.view.pinhole.camera_from_view
