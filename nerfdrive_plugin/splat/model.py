"""Gaussians for the street and its traffic, a sky behind them, and a model of each real camera."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from nerfstudio.cameras.cameras import Cameras, CameraType
from nerfstudio.data.scene_box import OrientedBox
from nerfstudio.models.splatfacto import SplatfactoModel
from tyro.conf import Suppress

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.messages import NerfdriveError, exit_on_error
from nerfdrive_plugin.splat import export
from nerfdrive_plugin.splat.actors import Actors
from nerfdrive_plugin.splat.appearance import Appearance
from nerfdrive_plugin.splat.datamanager import Patch
from nerfdrive_plugin.splat.formulas import CONSTANT_HARMONIC, LOG_SCALE, MEAN
from nerfdrive_plugin.splat.gaussians import Gaussians
from nerfdrive_plugin.splat.loss import picture_loss
from nerfdrive_plugin.splat.optimiser import GaussianRates
from nerfdrive_plugin.splat.placement import Placement, Raster
from nerfdrive_plugin.splat.rasteriser import rasterise
from nerfdrive_plugin.splat.shutter import Shutter, sensor_row
from nerfdrive_plugin.splat.sky import Sky
from nerfdrive_plugin.studio.model import Backward, DriveModel, DriveModelConfig, Edit, Shot, Tensors, require

SKY_DEPTH = 1000.0
"""Metres: the depth given for the sky."""


@dataclass
class SplatModelConfig(DriveModelConfig):
    _target: type = field(default_factory=lambda: SplatModel)
    gaussians_per_metre: int | None = None
    """The budget, for each metre of the path and 40 m more. Default: 2,000 on a CPU and 15,000 on a GPU."""
    sh_degree: int = 1
    """How much colour may depend on the viewing direction, from 0 to 3."""
    view_distance: float = 120.0
    """Metres down the road to which large things beside it are drawn. Those further from it are drawn further."""
    use_lidar: bool = True
    """Start from the LiDAR and keep to its depths. Without it, start from points triangulated between pictures."""
    refine_poses: bool = True
    """Correct the egomotion and the cameras' mountings while training."""
    appearance: bool = True
    """Learn each camera's exposure, colour and shading."""
    rolling_shutter: bool = True
    """Model each camera's readout and its offset in time."""
    readout_ms: float | None = None
    """Milliseconds from a sensor's first row to its last. Default: learnt for each camera."""
    traffic: bool = True
    """Give each moving object that has boxes its own Gaussians."""
    ssim_weight: float = 0.2
    """SSIM's share of the picture loss. The rest is the absolute error."""
    squared_weight: float = 2.0
    """The weight of the squared error, added to that."""
    depth_weight: float = 0.05
    """The weight of the LiDAR depths."""
    rates: GaussianRates = field(default_factory=GaussianRates)
    eval_num_rays_per_chunk: Suppress[int] = 0

    def check(self) -> None:
        super().check()
        per_metre = self.gaussians_per_metre
        require(per_metre is None or per_metre > 0, "--pipeline.model.gaussians-per-metre", "a positive number")
        require(0 <= self.sh_degree <= 3, "--pipeline.model.sh-degree", "0 to 3")
        require(self.view_distance > 0, "--pipeline.model.view-distance", "a positive number of metres")
        require(0 <= self.ssim_weight <= 1, "--pipeline.model.ssim-weight", "0 to 1")
        require(abs(self.readout_ms or 0) <= 200, "--pipeline.model.readout-ms", "-200 to 200 milliseconds")


class SplatModel(DriveModel, SplatfactoModel):
    """A `SplatfactoModel` in name, since the viewer and `ns-export gaussian-splat` test for that class."""

    config: SplatModelConfig
    renders_quickly = True

    def populate_modules(self) -> None:
        super().populate_modules()
        config, drive = self.config, self.scene.drive
        self.objects = self.scene.traffic if config.traffic else []
        self.lenses = [camera.calibration.lens for camera in drive.cameras]
        focal = max(view.pinhole.fx for view in self.scene.views)
        self.gaussians = Gaussians(config.sh_degree, config.view_distance, focal)
        self.sky = Sky()
        self.actors = Actors(self.objects, drive.trajectory)
        self.appearance = Appearance(self.lenses, self.rig.knots)
        self.shutter = Shutter(len(self.lenses), None if config.readout_ms is None else config.readout_ms / 1000)

    def get_param_groups(self) -> dict[str, list[torch.nn.Parameter]]:
        config = self.config
        parts = {"sky": True, "appearance": config.appearance, "shutter": config.rolling_shutter}
        parts["actors"] = bool(self.objects)
        return {name: list(getattr(self, name).parameters()) for name, on in parts.items() if on} | self.pose_groups()

    # Rendering

    @torch.no_grad()
    def render(self, shot: Shot, crop: OrientedBox | None = None) -> Tensors:
        placement, indices = self.in_view(shot, self.edits)
        if crop is not None:
            indices = indices[self._inside(crop, indices, shot.time)]
        image, raster = self.draw(shot, placement, self.gaussians.table.index_select(0, indices), indices)
        depth = torch.where(raster.alpha > 0.5, raster.depth / raster.alpha, SKY_DEPTH)
        rgb = image.clamp(0, 1).permute(1, 2, 0).contiguous()
        return {"rgb": rgb, "depth": depth[..., None], "accumulation": raster.alpha[..., None].clamp(max=1)}

    def in_view(self, shot: Shot, edits: dict[str, Edit]) -> tuple[Placement, torch.Tensor]:
        view_from_drive = torch.linalg.inv(shot.drive_from_view)[:3]
        poses = view_from_drive @ self.actors.poses(shot.time, edits)
        placement = Placement(shot.view, poses, torch.zeros_like(poses), np.zeros(10, np.float32))
        if self.config.rolling_shutter and shot.camera is not None:
            (offset, readout), rates = (
                self.shutter(shot.camera),
                view_from_drive.detach() @ self.actors.rates(shot.time),
            )
            rows = sensor_row(self.lenses[shot.camera], shot.view)
            placement = Placement(shot.view, poses + offset * rates, readout * rates, rows)
        eye = shot.drive_from_view[:3, 3].detach().cpu().numpy()
        off_the_path = max(np.linalg.norm(self.rig.recorded.positions - eye, axis=1).min() - 10, 0)
        return placement, self.gaussians.visible(placement, self.actors.shown(shot.time, edits), 5 * off_the_path)

    def draw(
        self, shot: Shot, placement: Placement, rows: torch.Tensor, indices: torch.Tensor
    ) -> tuple[torch.Tensor, Raster]:
        raster = rasterise(rows, self.gaussians.group.index_select(0, indices), placement)
        image = torch.addcmul(
            raster.rgb, 1 - raster.alpha, self.sky(shot.view, shot.drive_from_view, rows.requires_grad)
        )
        if self.config.appearance and shot.camera is not None:
            image = self.appearance(image, shot.view, shot.camera, shot.time)
        return image, raster

    # Training

    def start_training(self, state: dict[str, Any] | None) -> None:
        from nerfdrive_plugin.splat.training import Training

        self._training = Training(self, state)

    def training_state(self) -> dict[str, Any]:
        return self._training.state()

    def accumulate_gradients(self, inputs: Patch, batch: dict[str, Any], backward: Backward) -> Tensors:
        return self._training.accumulate_gradients(inputs, batch, backward)

    def finish_step(self, step: int, progress: float) -> None:
        super().finish_step(step, progress)
        self._training.finish_step(step, progress)

    # What nerfstudio calls

    def get_outputs(self, camera: Cameras) -> Tensors:
        return self.get_outputs_for_camera(camera)

    def get_outputs_for_camera(self, camera: Cameras, obb_box: OrientedBox | None = None) -> Tensors:
        with exit_on_error():
            if not isinstance(camera, Cameras) or (camera.camera_type != CameraType.PERSPECTIVE.value).any():
                remedy = "Use a perspective camera path, or `nerfdrive render` for a fisheye."
                raise NerfdriveError("nerfdrive-splat", "it draws whole pinhole pictures only", remedy)
        outputs = self.render(self._shot_from(camera), obb_box)
        return outputs | {"depth": outputs["depth"] * self.scene.normalisation.scale}

    @torch.no_grad()
    def _shot_from(self, camera: Cameras) -> Shot:
        """A camera with no time is taken to look at the moment when the car was nearest to it."""
        pose = self.scene.normalisation.drive_pose(camera.camera_to_worlds.reshape(3, 4).double().cpu().numpy())
        fx, fy, cx, cy = (float(getattr(camera, name)) for name in ("fx", "fy", "cx", "cy"))
        view = Pinhole(int(camera.width), int(camera.height), fx, fy, cx, cy)
        car, drive_from_view = self.rig.recorded, torch.from_numpy(pose).to(self.gaussians.table)
        if camera.times is None:
            front = (car.poses @ self.rig.recorded_mounts[0])[:, :3, 3]
            return Shot(view, drive_from_view, float(car.times[np.linalg.norm(front - pose[:3, 3], axis=1).argmin()]))
        time = float(camera.times) * self.scene.duration
        if "view" not in (camera.metadata or {}):
            return Shot(view, drive_from_view, time)
        real = self.scene.views[int(camera.metadata["view"])]
        correction = self.rig.correction(np.array([real.camera]), np.array([time]))[0]
        return Shot(replace(view, turn=real.pinhole.turn), correction @ drive_from_view, time, real.camera)

    def _inside(self, crop: OrientedBox, indices: torch.Tensor, time: float) -> torch.Tensor:
        poses = self.actors.poses(time, self.edits)[self.gaussians.group[indices]]
        points = (poses[:, :3, :3] @ self.gaussians.table[indices, MEAN:LOG_SCALE, None])[..., 0] + poses[:, :3, 3]
        normalisation = self.scene.normalisation
        return crop.within((points - points.new_tensor(normalisation.centre)) * normalisation.scale)

    def get_metrics_dict(self, outputs: Tensors, batch: Tensors) -> dict[str, float]:
        return self.get_image_metrics_and_images(outputs, batch)[0]

    def get_loss_dict(self, outputs: Tensors, batch: Tensors, metrics_dict: Any = None) -> Tensors:
        image, truth = (picture.permute(2, 0, 1).to(self.device) for picture in (outputs["rgb"], batch["image"]))
        mask = batch["mask"][..., 0].to(image) if "mask" in batch else torch.ones_like(image[0])
        return {"rgb_loss": picture_loss(image, truth, mask, self.config.ssim_weight, self.config.squared_weight)}

    def get_training_callbacks(self, training_callback_attributes: Any) -> list[Any]:
        return []

    def load_state_dict(self, state: dict[str, Any], **kwargs: Any) -> Any:
        return torch.nn.Module.load_state_dict(self, state, **kwargs)

    def viewer_resolution(self) -> int:
        # Compiles the kernels now: the viewer traces, and interrupts, its own renders.
        self.render(self.recorded_shot(self.scene.training[0]))
        return 1280

    @torch.no_grad()
    def frozen_at(self, time: float, sky: bool = True) -> torch.Tensor:
        """The whole scene at one moment as a single table, in metres in the drive frame."""
        rows = export.frozen(self.gaussians, self.actors.poses(time, self.edits), self.actors.shown(time, self.edits))
        radius = export.DOME_RADIUS + 1 / self.scene.normalisation.scale
        dome = export.dome(self.sky, self.scene.normalisation.centre, radius, rows.shape[1])
        return torch.cat([rows, dome]) if sky else rows

    @property
    def gauss_params(self) -> Tensors:
        return export.parts_of(self.frozen_at(0.0))

    @property
    def shs_0(self) -> torch.Tensor:
        return self.features_dc

    @property
    def colors(self) -> torch.Tensor:
        return self.features_dc * CONSTANT_HARMONIC + 0.5
