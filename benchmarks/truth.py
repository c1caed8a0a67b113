"""A model of the generated drive against the generator's own truth."""

from dataclasses import replace

import cv2
import numpy as np
import torch

from nerfdrive_plugin.demo.generate import ecef_from_world
from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.geometry.poses import degrees_of, invert, pose_from, rigid_fit
from nerfdrive_plugin.studio.data.dataset import Picture
from nerfdrive_plugin.studio.model import DriveModel


def aside(picture: Picture, metres: float) -> np.ndarray:
    """drive_from_view with the car moved to its left."""
    body_from_view = picture.view.body_from_view
    return picture.drive_from_view @ invert(body_from_view) @ pose_from(np.eye(3), (0.0, metres, 0.0)) @ body_from_view


def true_picture(demo: DemoDrive, picture: Picture, metres: float = 0.0) -> torch.Tensor:
    view = picture.view.pinhole
    colours, _ = demo.look(aside(picture, metres), view.upscaled(3).directions(), picture.time)
    return torch.from_numpy(cv2.resize(colours, (view.width, view.height), interpolation=cv2.INTER_AREA)).float()


@torch.no_grad()
def rendered_picture(model: DriveModel, picture: Picture, metres: float = 0.0) -> torch.Tensor:
    shot = model.recorded_shot(picture)
    step = torch.from_numpy(invert(picture.drive_from_view) @ aside(picture, metres)).to(shot.drive_from_view)
    return model.render(replace(shot, drive_from_view=shot.drive_from_view @ step))["rgb"].cpu()


def pose_errors(model: DriveModel, demo: DemoDrive, refined: bool) -> tuple[float, float]:
    """Root mean square metres and degrees over all cameras and training frames.

    The poses are first moved onto the truth as one rigid whole, since no picture can tell where that whole lies.
    """
    rig = model.rig
    drive = model.dataset.drive
    recorded = open_drive(drive.root).egomotion  # The rig's own has been corrected by the LiDAR.
    bodies, mounts = (rig.trajectory(), rig.extrinsics()) if refined else (recorded, rig.recorded_extrinsics)
    world_from_drive = invert(ecef_from_world()) @ drive.ecef_from_drive
    ours = (world_from_drive @ bodies.at(rig.knots)[:, None] @ mounts).reshape(-1, 4, 4)
    true = np.array(
        [demo.world_from_body(t) @ demo.cameras[c.name].body_from_camera for t in rig.knots for c in drive.cameras]
    )
    errors = invert(true) @ rigid_fit(ours, true, axis_weight=1.0) @ ours
    metres = np.linalg.norm(errors[:, :3, 3], axis=1)
    degrees = degrees_of(errors[:, :3, :3])
    return float(np.sqrt((metres**2).mean())), float(np.sqrt((degrees**2).mean()))
