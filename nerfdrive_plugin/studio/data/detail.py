"""A scene's detail from its training pictures. Each one's residual is worked out when a view first needs it."""

from collections.abc import Callable
from dataclasses import astuple, replace
from functools import cache

import numpy as np
import torch

from nerfdrive_plugin.geometry.trajectory import spaced_poses
from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.detail.detail import Detail
from nerfdrive_plugin.scene.detail.residual import Residual, cells, residual_of
from nerfdrive_plugin.scene.detail.sources import Sources
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.camera import colours_of
from nerfdrive_plugin.scene.shot import Shot
from nerfdrive_plugin.studio.data.dataset import Dataset, Picture, View

SPACING_M = 0.4
SPACING_S = 0.6
"""A view's picture is kept once the car has gone that far, or traffic has had this long to move."""


def recorded_detail(scene: Scene, dataset: Dataset, mask_of: Callable[[int], np.ndarray]) -> Detail:
    """`mask_of` gives the pixels that training used, by a picture's place among the training pictures."""
    frames = {view: _spaced_frames(dataset, view) for view in {picture.view for picture in dataset.training}}
    kept = [place for place, picture in enumerate(dataset.training) if picture.frame in frames[picture.view]]

    @cache
    def residual(row: int) -> Residual:
        picture = dataset.training[kept[row]]
        pose = upload(detail.sources.poses[row], scene.gaussians.table)
        bare = replace(scene, detail=None, edits={})
        outputs = bare.draw(Shot(picture.view.pinhole, pose, picture.time, picture.view.camera)).outputs
        rows = cells(outputs["row"][..., 0].cpu().numpy())
        groups = np.where(rows < 0, 0, scene.gaussians.group.cpu().numpy()[rows])
        depth = cells(outputs["depth"][..., 0].cpu().numpy())
        return residual_of(picture.pixels(), mask_of(kept[row]), colours_of(outputs), depth, groups)

    pictures = [dataset.training[place] for place in kept]
    detail = Detail(dataset.drive.name, lambda: _sources(scene, pictures), residual, scene.as_recorded)
    return detail


def _spaced_frames(dataset: Dataset, view: View) -> set[int]:
    """Of those at which the view has a picture. A camera may run at a rate of its own."""
    frames = [picture.frame for picture in dataset.training if picture.view is view]
    path = dataset.drive.egomotion.sampled(np.array([dataset.drive.time_of(frame) for frame in frames]))
    return {frames[chosen] for chosen in spaced_poses(path, SPACING_M, SPACING_S)}


@torch.no_grad()
def _sources(scene: Scene, pictures: list[Picture]) -> Sources:
    cameras = np.array([picture.view.camera for picture in pictures])
    times = np.array([picture.time for picture in pictures])
    turns = np.array([picture.view.pinhole.camera_from_view for picture in pictures])
    poses = scene.rig.drive_from_camera(cameras, times).cpu().numpy() @ turns
    return Sources(np.array([astuple(picture.view.pinhole)[:-1] for picture in pictures]), cameras, times, poses)
