"""How a `SplatModel` starts, and what happens to it in a step."""

from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.messages import NerfdriveError, say
from nerfdrive_plugin.splat.datamanager import Patch
from nerfdrive_plugin.splat.densify import densify
from nerfdrive_plugin.splat.loss import depth_loss, picture_loss
from nerfdrive_plugin.splat.model import SplatModel
from nerfdrive_plugin.splat.optimiser import RowAdam
from nerfdrive_plugin.splat.seeds import find_seeds
from nerfdrive_plugin.splat.start import evened_out, first_gaussians
from nerfdrive_plugin.studio import distributed
from nerfdrive_plugin.studio.model import Backward, Tensors, total

GROWING, LAST_SPLIT = (0.02, 0.6), 0.8
"""The part of a run in which the Gaussians grow to their budget, and after which the pruned are not replaced."""
SEEDED_SHARE = 0.6
"""Of the budget, at most."""
APPEARANCE_SMOOTHNESS, TRACK_SMOOTHNESS = 0.01, 0.02


class Training:
    def __init__(self, model: SplatModel, state: dict[str, Any] | None) -> None:
        self.model, drive, config = model, model.scene.drive, model.config
        if config.traffic and not drive.boxes:
            say("The drive has no boxes, so anything that moves in it will smear.")
        if config.use_lidar and not drive.sweeps:
            say("The drive has no LiDAR: starting from points triangulated between its pictures.")
        per_metre = config.gaussians_per_metre or (15_000 if model.device.type == "cuda" else 2_000)
        self.budget = round(per_metre * (drive.trajectory.distances[-1] + 40))
        self.seeds = find_seeds(model.scene, model.objects, config.use_lidar)
        if state is None:
            self._plant()
        self.first_count = state["first_count"] if state else len(model.gaussians)
        self.adam = RowAdam(model.gaussians, state["adam"] if state else None)
        say(f"{len(model.gaussians):,} Gaussians, of a budget of {self.budget:,}; {len(model.objects)} moving objects.")

    def state(self) -> dict[str, Any]:
        return {"adam": self.adam.state, "first_count": self.first_count}

    def accumulate_gradients(self, patch: Patch, batch: Tensors, backward: Backward) -> Tensors:
        model, config = self.model, self.model.config
        shot = model.recorded_shot(model.scene.training[patch.picture], patch.view)
        placement, indices = model.in_view(shot, edits={})  # What is edited in the viewer must not be learnt.
        rows = model.gaussians.table.index_select(0, indices).requires_grad_()
        image, raster = model.draw(shot, placement, rows, indices)
        losses = {
            "rgb_loss": picture_loss(image, batch["image"], batch["mask"], config.ssim_weight, config.squared_weight)
        }
        if config.depth_weight:
            losses["depth_loss"] = config.depth_weight * depth_loss(raster, *self._returns(patch, batch["mask"]))
        if config.appearance:
            losses["appearance_loss"] = APPEARANCE_SMOOTHNESS * model.appearance.roughness()
        if model.objects:
            losses["track_loss"] = TRACK_SMOOTHNESS * model.actors.roughness()
        losses |= model.pose_losses()
        backward(total(losses))
        self._drawn: tuple[Any, ...] = (indices, rows.grad, raster.pull())
        return losses

    def finish_step(self, step: int, progress: float) -> None:
        model = self.model
        model.appearance.hold_reference()
        indices, gradients, pull = distributed.average_rows(*self._drawn)
        self.adam.step(indices, gradients, pull, *model.config.rates.at(progress, gradients.shape[1]))
        if (step + 1) % max(100, len(model.scene.training)) == 0:
            wanted = np.interp(progress, GROWING, (self.first_count, self.budget)) if progress < LAST_SPLIT else 0
            self.adam = densify(self.adam, int(wanted), model.actors.limits())

    def _plant(self) -> None:
        model, drive, cloud = self.model, self.model.scene.drive, self.seeds.cloud
        if not len(cloud):
            raise NerfdriveError(drive.root, "its pictures show nothing to start from", "Check them and their masks.")
        if model.config.appearance:
            cloud, gains = evened_out(cloud, len(drive.cameras))
            model.appearance.base.data[:, :3] = torch.from_numpy(np.log(gains))
        most, width = round(SEEDED_SHARE * self.budget), model.gaussians.table.shape[1]
        first = first_gaussians(cloud, most, width, drive.trajectory, model.objects)
        model.gaussians.replace(**distributed.from_first(first))
        model.sky.fill(torch.from_numpy(self.seeds.sky))

    def _returns(self, patch: Patch, mask: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The flat pixels of the patch that its frame's LiDAR fell on, and the depths there."""
        (x, y, depths), view = self.seeds.depths_of(patch.picture).T, patch.view
        columns, rows = np.floor(x * view.fx + view.cx).astype(int), np.floor(y * view.fy + view.cy).astype(int)
        inside = (columns >= 0) & (columns < view.width) & (rows >= 0) & (rows < view.height)
        pixels = torch.from_numpy((rows * view.width + columns)[inside]).to(mask.device)
        usable = mask.flatten()[pixels] > 0
        return pixels[usable], torch.from_numpy(depths[inside]).to(mask)[usable]
