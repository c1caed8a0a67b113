"""The static street in colour and depth, as the car's cameras see it along the drive."""

from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np
import torch

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.views import training_views
from nerfdrive_plugin.scene.sensors.camera import to_uint8
from nerfdrive_plugin.scene.shot import Edit, Shot
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import progress_bar

VIEW_SPACING_M = 1.5
MAX_DEPTH_M = 45.0
"""Beyond this, a nearer view knows the depth better."""
MAX_FOCAL_PX = 400.0
"""Sharper views would add nothing at the exports' resolution."""


def views_of_the_street(world: World) -> Iterator[tuple[Pinhole, np.ndarray, np.ndarray, np.ndarray]]:
    """A view, drive_from_view, uint8 colours, and depths that are zero in the sky, far off, and along edges."""
    scene = replace(world.scene, edits={track.id: Edit(removed=True) for track in world.actors})
    views = []
    for i, mask in enumerate(world.setting.masks):
        for view in training_views(world.lenses[i], mask).values():
            views.append(
                (view.downscaled(max(world.setting.downscale_factor, view.fx / MAX_FOCAL_PX)), world.extrinsics[i])
            )
    path = world.path.sampled(world.rig.times)
    stops = np.unique(path.distances // VIEW_SPACING_M, return_index=True)[1]
    for stop in progress_bar(stops, "Looking at the street", len(stops)):
        for view, extrinsic in views:
            pose = path.poses[stop] @ extrinsic @ view.camera_from_view
            outputs = scene.render(Shot(view, torch.from_numpy(pose).float().to(world.device), float(path.times[stop])))
            depth = outputs["depth"][..., 0].cpu().numpy()
            step = cv2.morphologyEx(depth, cv2.MORPH_GRADIENT, np.ones((3, 3)))
            yield view, pose, to_uint8(outputs["rgb"].cpu()), depth * ((depth < MAX_DEPTH_M) & (step < 0.25 * depth))
