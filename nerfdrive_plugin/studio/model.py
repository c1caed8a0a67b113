"""What the trainer, the viewer and the commands expect of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from nerfstudio.model_components import renderers
from nerfstudio.models.base_model import Model, ModelConfig
from nerfstudio.utils import colormaps
from tyro.conf import Suppress

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.shot import Edit, Shot, Tensors
from nerfdrive_plugin.studio.data.dataset import Dataset, Picture
from nerfdrive_plugin.studio.metrics import scores
from nerfdrive_plugin.support.messages import require

Backward = Callable[[torch.Tensor], None]


@dataclass
class DriveModelConfig(ModelConfig):
    refine_poses: bool = False
    """Correct the egomotion and the cameras' extrinsics while training."""
    pose_smoothness: float = 0.03
    """The weight of the refined path's roughness in the loss."""
    mounting_stiffness: float = 0.01
    """The weight of the extrinsics' distance from their calibration in the loss."""
    enable_collider: Suppress[bool] = False
    collider_params: Suppress[None] = None
    loss_coefficients: Suppress[None] = None
    prompt: Suppress[None] = None

    uses_gsplat: ClassVar[bool] = False
    exports: ClassVar[dict[str, str]] = {}
    """The classes of `ns-export` that cannot serve this model, each with what does."""

    def check(self) -> None:
        """Refuses values that make no sense, before any long work."""
        require(self.pose_smoothness >= 0, "--pipeline.model.pose-smoothness", "0 or more")
        require(self.mounting_stiffness >= 0, "--pipeline.model.mounting-stiffness", "0 or more")


def total(losses: Tensors) -> torch.Tensor:
    return torch.stack(list(losses.values())).sum()


class DriveModel(Model):
    """Works in metres in the drive frame. Only the methods that nerfstudio calls speak its normalised frame."""

    config: DriveModelConfig
    renders_quickly = False
    scene: Scene | None = None
    """Of a method whose result can stand alone."""

    def populate_modules(self) -> None:
        self.dataset: Dataset = self.kwargs["metadata"]["dataset"]
        drive = self.dataset.drive
        extrinsics = np.array([camera.calibration.body_from_camera for camera in drive.cameras])
        self.rig = Rig(
            drive.egomotion, extrinsics, drive.times, np.array(list(map(drive.time_of, self.dataset.training_frames)))
        )
        self.objects: list[Track] = []
        """The moving objects that the model can edit."""
        self.edits: dict[str, Edit] = {}

    def render(self, shot: Shot) -> Tensors:
        """`rgb`, `accumulation`, and `depth` in metres along the view's axis, each (height, width, channels)."""
        raise NotImplementedError

    def add_detail(self, scene: Scene) -> None:
        """Gives this model's scene, or a finished copy of it, the detail of the training pictures if it has any."""

    def start_training(self, state: dict[str, Any] | None) -> None:
        """`state` is what `training_state` returned, if the run resumes."""

    def training_state(self) -> dict[str, Any]:
        """What resuming needs besides the parameters and nerfstudio's optimisers: tensors and plain values."""
        return {}

    def accumulate_gradients(self, inputs: Any, batch: dict[str, Any], backward: Backward) -> Tensors:
        """One training step's forward and backward pass. Returns the losses."""
        losses = self.get_loss_dict(self(inputs), batch)
        backward(total(losses))
        return losses

    def finish_step(self, step: int, progress: float) -> None:
        """Runs after nerfstudio's optimisers have stepped. `progress` goes from 0 to 1 over the run."""
        if self.config.refine_poses:
            self.rig.hold_frame()

    def viewer_resolution(self) -> int:
        """Gets ready to be viewed, and says how wide a still picture can be without making the viewer sluggish."""
        return 1024

    def recorded_shot(self, picture: Picture, view: Pinhole | None = None) -> Shot:
        """The picture from its refined pose, or a part or a scaled copy `view` of it."""
        pose = self.rig.drive_from_camera(np.array([picture.view.camera]), np.array([picture.time]))[0]
        view = view or picture.view.pinhole
        return Shot(view, pose @ upload(view.camera_from_view, pose), picture.time, picture.view.camera)

    def background(self) -> torch.Tensor | None:
        """The colour that the viewer or a camera path asks for behind a cropped scene."""
        return renderers.BACKGROUND_COLOR_OVERRIDE

    def pose_losses(self) -> Tensors:
        if not (config := self.config).refine_poses:
            return {}
        return {
            "pose_loss": config.pose_smoothness * self.rig.roughness()
            + config.mounting_stiffness * self.rig.extrinsic_drift()
        }

    def pose_groups(self) -> dict[str, list[torch.nn.Parameter]]:
        self.rig.requires_grad_(self.config.refine_poses)
        return {"poses": list(self.rig.parameters())} if self.config.refine_poses else {}

    def get_rgba_image(self, outputs: Tensors, output_name: str = "rgb") -> torch.Tensor:
        return torch.cat([outputs[output_name], torch.ones_like(outputs["accumulation"])], dim=-1)

    def get_image_metrics_and_images(self, outputs: Tensors, batch: Tensors) -> tuple[dict[str, float], Tensors]:
        rgb = outputs["rgb"]
        truth = batch["image"].to(rgb.device)
        mask = batch.get("mask", torch.ones_like(truth, dtype=torch.bool))[..., 0].to(rgb.device)
        images = {
            "img": torch.cat([truth, rgb], dim=1) * mask.repeat(1, 2)[..., None],
            "accumulation": colormaps.apply_colormap(outputs["accumulation"]),
            "depth": colormaps.apply_depth_colormap(outputs["depth"], outputs["accumulation"]),
        }
        return scores(rgb, truth, mask), images
