"""The views that a scene was trained from, made again from the scene alone."""

from dataclasses import dataclass

import numpy as np
import torch

from nerfdrive_plugin.geometry.resample import Rectifier
from nerfdrive_plugin.geometry.trajectory import spaced_poses
from nerfdrive_plugin.geometry.views import training_views
from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.scene.shot import Shot

MAX_FOCAL_PX = 200.0
"""Enough to tell which Gaussians show, and quick."""
SPACING_M = 1.0
SPACING_S = 0.4
"""A view is taken once the car has gone that far, or traffic has had this long to move."""


@dataclass(frozen=True, eq=False)
class RecordedView:
    shot: Shot
    usable: torch.Tensor
    """(height, width) 0 or 1."""


def recorded_views(scene: Scene, setting: Setting) -> list[RecordedView]:
    """Without the cameras' exposure and shutters."""
    path = scene.rig.trajectory().sampled(scene.rig.knots)
    chosen = spaced_poses(path, SPACING_M, SPACING_S)
    like = scene.gaussians.table
    views = []
    for lens, mask, extrinsic in zip(scene.lenses, setting.masks, scene.rig.extrinsics()):
        for full in training_views(lens, mask).values():
            view = full.downscaled(max(setting.downscale_factor, full.fx / MAX_FOCAL_PX))
            usable = upload(Rectifier(lens, view, mask).mask.astype(np.float32), like)
            for i in chosen:
                pose = upload(path.poses[i] @ extrinsic @ view.camera_from_view, like)
                views.append(RecordedView(Shot(view, pose, float(path.times[i])), usable))
    return views


class Blend:
    """One view, drawn so that each Gaussian's share of it can be asked for."""

    def __init__(self, scene: Scene, view: RecordedView, grey: bool = False) -> None:
        """A colour below zero passes no gradient, so shares are whole only if all is drawn `grey`."""
        with torch.no_grad():
            self.placement, self.indices = scene.in_view(view.shot, {})
        self._usable = view.usable
        self._rows = scene.gaussians.table.index_select(0, self.indices)
        if grey:
            self._rows[:, COLOUR:] = 0
        self.groups = scene.gaussians.group.index_select(0, self.indices)
        with torch.enable_grad():
            self.raster = scene.training_kernels.rasterise(self._rows.requires_grad_(), self.groups, self.placement)

    def shares(self, values: torch.Tensor | float = 1.0) -> torch.Tensor:
        """(N,) for each Gaussian in view: the sum of `values` over the usable pixels, by its weight in each."""
        weights = (values * self._usable).expand(3, -1, -1)
        (gradients,) = torch.autograd.grad(self.raster.rgb, self._rows, weights)
        return gradients[:, COLOUR : COLOUR + 3].amax(dim=1) / CONSTANT_HARMONIC
