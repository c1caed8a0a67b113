"""A scene as a nerfstudio model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import torch
from nerfstudio.cameras.cameras import Cameras, CameraType
from nerfstudio.data.scene_box import OrientedBox
from nerfstudio.models.splatfacto import SplatfactoModel
from tyro.conf import Suppress

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.scene import freeze
from nerfdrive_plugin.scene.actors import Actors
from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.dynamics import Dynamics
from nerfdrive_plugin.scene.formulas import CONSTANT_HARMONIC
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.appearance import Appearance
from nerfdrive_plugin.scene.sensors.shutter import Shutter
from nerfdrive_plugin.scene.shot import Shot, Tensors
from nerfdrive_plugin.scene.sky import Sky
from nerfdrive_plugin.splat.datamanager import Patch, PictureDataManager
from nerfdrive_plugin.splat.loss import picture_loss
from nerfdrive_plugin.splat.training import Training, TrainingOptions
from nerfdrive_plugin.studio.data.detail import recorded_detail
from nerfdrive_plugin.studio.model import Backward, DriveModel, DriveModelConfig
from nerfdrive_plugin.studio.viewer.interrupts import uninterrupted
from nerfdrive_plugin.support.messages import NerfdriveError, exit_on_error, require

JITTER_STEPS = 100
"""Between two measurements of how much the egomotion jitters."""
FLOAT32_ROUNDING = 1e-6
"""nerfstudio's cameras keep a view's numbers to this share of themselves."""
_A_MESH = "For a mesh, run: nerfdrive export RUN --output street.glb"


@dataclass
class SplatModelConfig(TrainingOptions, DriveModelConfig):
    _target: type = field(default_factory=lambda: SplatModel)
    sh_degree: int = 1
    """How much colour may depend on the viewing direction, from 0 to 3."""
    view_distance: float = 120.0
    """Metres down the road to which large things beside it are drawn. Those further from it are drawn further."""
    refine_poses: bool = True
    """Correct the egomotion and the cameras' extrinsics while training."""
    appearance: bool = True
    """Learn each camera's exposure, colour and shading."""
    rolling_shutter: bool = True
    """Learn each camera's offset in time, and model its readout if that is known."""
    readout_ms: float | None = None
    """Milliseconds from every picture's first row to its last. Default: what the recording says, or else none."""
    traffic: bool = True
    """Give each moving object its own Gaussians."""
    dynamics: bool = True
    """Let people and cyclists bend, and every actor's colour change with time."""
    planar_depth: bool = True
    """Take depth where a ray meets the median Gaussian, and not as the mean over the Gaussians' centres."""
    antialiased: bool = True
    """Let a Gaussian that is smaller than a pixel count for no more than it covers."""
    cull: bool = field(default_factory=lambda: True)
    """On a CPU, skip the faint edges of splats and what is nearly hidden."""
    smooth_depth: bool = field(default_factory=lambda: True)
    """Where a pixel shows one surface, take the mean depth of its Gaussians, which is truer than the median one's."""
    complete: bool = field(default_factory=lambda: True)
    """For the simulator and the exports, close the street and its vehicles where no camera looked."""
    compact: bool = field(default_factory=lambda: True)
    """Round the completed scene's numbers, finely enough not to show, so that its file is a quarter of the size."""
    detail: bool = field(default_factory=lambda: True)
    """Once training is over, add to each view what the Gaussians miss of the training pictures nearest to it."""
    eval_num_rays_per_chunk: Suppress[int] = 0
    uses_gsplat: ClassVar[bool] = True
    exports: ClassVar[dict[str, str]] = {
        "ExportPointCloud": "For a point cloud, run: nerfdrive export RUN --output street.laz",
        **dict.fromkeys(("ExportPoissonMesh", "ExportTSDFMesh", "ExportMarchingCubesMesh"), _A_MESH),
    }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Runs when a `config.yml` is loaded. A run from before these options draws as it did."""
        self.__dict__.update(dict.fromkeys(("cull", "smooth_depth", "complete", "compact", "detail"), False) | state)

    def check(self) -> None:
        super().check()
        per_metre = self.gaussians_per_metre
        require(per_metre is None or per_metre > 0, "--pipeline.model.gaussians-per-metre", "a positive number")
        require(0 <= self.sh_degree <= 3, "--pipeline.model.sh-degree", "0 to 3")
        require(self.view_distance > 0, "--pipeline.model.view-distance", "a positive number of metres")
        require(0 <= self.ssim_weight <= 1, "--pipeline.model.ssim-weight", "0 to 1")
        require(0 <= self.rates.cool_down <= 1, "--pipeline.model.rates.cool-down", "0 to 1")
        require(abs(self.readout_ms or 0) <= 200, "--pipeline.model.readout-ms", "-200 to 200 milliseconds")


class SplatModel(DriveModel, SplatfactoModel):
    """A `SplatfactoModel` in name, since the viewer and `ns-export gaussian-splat` test for that class."""

    config: SplatModelConfig
    renders_quickly = True
    scene: Scene

    def populate_modules(self) -> None:
        super().populate_modules()
        config = self.config
        drive = self.dataset.drive
        self.objects = self.dataset.traffic if config.traffic else []
        lenses = [camera.calibration.lens for camera in drive.cameras]
        focals = tuple(map(self._learnt_focal, range(len(lenses))))
        self.gaussians = Gaussians(config.sh_degree, config.view_distance, max(focals))
        self.sky = Sky(drive.up)
        self.actors = Actors(self.objects, float(drive.times[-1]))
        self.appearance = Appearance(lenses, self.rig.knots)
        self.shutter = Shutter(self._readouts())
        self.dynamics = Dynamics(self.objects) if config.dynamics and self.objects else None
        self.scene = Scene(
            lenses=lenses,
            rig=self.rig,
            gaussians=self.gaussians,
            sky=self.sky,
            actors=self.actors,
            appearance=self.appearance if config.appearance else None,
            shutter=self.shutter if config.rolling_shutter else None,
            dynamics=self.dynamics,
            planar_depth=config.planar_depth,
            antialiased=config.antialiased,
            edits=self.edits,
            culls=config.cull,
            smooth_depth=config.smooth_depth,
            learnt_focals=focals if self._datamanager.config.half_size else (),
        )

    @property
    def _datamanager(self) -> PictureDataManager:
        return self.kwargs["metadata"]["datamanager"]

    def _learnt_focal(self, camera: int) -> float:
        views = [view.pinhole for view in self.dataset.views if view.camera == camera]
        return max(self._datamanager.learnt_view(view).fx for view in views)

    def add_detail(self, scene: Scene) -> None:
        if self.config.detail:
            scene.detail = recorded_detail(scene, self.dataset, self._datamanager.mask_of)

    def _readouts(self) -> list[Readout]:
        cameras = self.dataset.drive.cameras
        if self.config.readout_ms is not None:
            return [Readout(seconds=self.config.readout_ms / 1000)] * len(cameras)
        return [camera.calibration.readout or Readout() for camera in cameras]

    def get_param_groups(self) -> dict[str, list[torch.nn.Parameter]]:
        parts = {name: getattr(self.scene, name) for name in ("sky", "appearance", "shutter", "actors", "dynamics")}
        parts["actors"] = self.actors if self.objects else None
        return {name: list(part.parameters()) for name, part in parts.items() if part is not None} | self.pose_groups()

    def render(self, shot: Shot) -> Tensors:
        return self.scene.render(shot)

    def start_training(self, state: dict[str, Any] | None) -> None:
        self._training = Training(self.scene, self.dataset, self._datamanager.budget_pixels(), self.config, state)
        self._parameter_list = [parameter for parameter in self.parameters() if parameter.requires_grad]

    def training_state(self) -> dict[str, Any]:
        return self._training.state()

    def accumulate_gradients(self, inputs: Patch, batch: dict[str, Any], backward: Backward) -> Tensors:
        learns_all = self._training.learns_all
        with _frozen([] if learns_all else self._parameter_list):
            shot = self.recorded_shot(self.dataset.training[inputs.picture], inputs.view)
            losses = self.pose_losses() if learns_all else {}
            return self._training.accumulate_gradients(shot, inputs, batch, losses, backward)

    def finish_step(self, step: int, progress: float) -> None:
        if self._training.learns_all:
            super().finish_step(step, progress)
        self._training.finish_step(step, progress)
        if self.config.refine_poses and (step + 1) % JITTER_STEPS == 0:
            self.rig.measure_jitter()
        self.scene.detail = None  # It fits one state of the Gaussians.
        if progress >= 1:
            self.add_detail(self.scene)

    # What nerfstudio calls

    def get_outputs(self, camera: Cameras) -> Tensors:
        return self.get_outputs_for_camera(camera)

    @uninterrupted()
    def get_outputs_for_camera(self, camera: Cameras, obb_box: OrientedBox | None = None) -> Tensors:
        with exit_on_error():
            if not isinstance(camera, Cameras) or (camera.camera_type != CameraType.PERSPECTIVE.value).any():
                remedy = "Use a perspective camera path, or `nerfdrive render` for a fisheye."
                raise NerfdriveError("nerfdrive-splat", "it draws whole pinhole pictures only", remedy)
        centre = self.dataset.normalisation.centre
        scale = self.dataset.normalisation.scale
        crop = obb_box and (lambda points: obb_box.within((points - upload(centre, points)) * scale))
        outputs = self.scene.render(self._shot_from(camera), crop, self.background() if obb_box else None)
        return {"rgb": outputs["rgb"], "depth": outputs["depth"] * scale, "accumulation": outputs["accumulation"]}

    @torch.no_grad()
    def _shot_from(self, camera: Cameras) -> Shot:
        """A camera with no time is taken to look at the moment when the car was nearest to it."""
        pose = self.dataset.normalisation.drive_pose(camera.camera_to_worlds.reshape(3, 4).double().cpu().numpy())
        fx, fy, cx, cy = (float(getattr(camera, name)) for name in ("fx", "fy", "cx", "cy"))
        view = Pinhole(int(camera.width), int(camera.height), fx, fy, cx, cy)
        car = self.dataset.drive.trajectory
        drive_from_view = upload(pose, self.gaussians.table)
        if camera.times is None:
            front = (car.poses @ self.rig.recorded_extrinsics[0])[:, :3, 3]
            return Shot(view, drive_from_view, float(car.times[np.linalg.norm(front - pose[:3, 3], axis=1).argmin()]))
        time = float(camera.times) * self.dataset.duration
        if "view" not in (camera.metadata or {}):
            return Shot(view, drive_from_view, time)
        real = self.dataset.views[int(camera.metadata["view"])]
        if "refined" not in camera.metadata:
            drive_from_view = self.rig.correction(np.array([real.camera]), np.array([time]))[0] @ drive_from_view
        view = replace(view, turn=real.pinhole.turn)
        if np.allclose(astuple(view)[:-1], astuple(real.pinhole)[:-1], rtol=FLOAT32_ROUNDING, atol=0):
            view = real.pinhole  # A rounded focal length can change the grid on which its shading was learnt.
        return Shot(view, drive_from_view, time, real.camera)

    def get_metrics_dict(self, outputs: Tensors, batch: Tensors) -> dict[str, float]:
        return self.get_image_metrics_and_images(outputs, batch)[0]

    def get_loss_dict(self, outputs: Tensors, batch: Tensors, metrics_dict: Any = None) -> Tensors:
        image = outputs["rgb"].permute(2, 0, 1).to(self.device)
        truth = batch["image"].permute(2, 0, 1).to(self.device)
        mask = batch["mask"][..., 0].to(image) if "mask" in batch else torch.ones_like(image[0])
        return {
            "rgb_loss": picture_loss(
                self.scene.training_kernels, image, truth, mask, self.config.ssim_weight, self.config.squared_weight
            )
        }

    def get_training_callbacks(self, training_callback_attributes: Any) -> list[Any]:
        return []

    def load_state_dict(self, state: dict[str, Any], **kwargs: Any) -> Any:
        result = torch.nn.Module.load_state_dict(self, state, **kwargs)
        self.add_detail(self.scene)
        return result

    def set_background(self, colour: torch.Tensor) -> None:
        self._background = colour

    def background(self) -> torch.Tensor | None:
        override = super().background()
        return getattr(self, "_background", None) if override is None else override

    def viewer_resolution(self) -> int:
        # Compiles the kernels now, and not while a browser waits.
        self.render(self.recorded_shot(self.dataset.training[0]))
        return 1280

    @property
    def gauss_params(self) -> Tensors:
        return freeze.parts_of(freeze.frozen(self.scene, 0.0, sky=True))

    @property
    def shs_0(self) -> torch.Tensor:
        return self.features_dc

    @property
    def colors(self) -> torch.Tensor:
        return self.features_dc * CONSTANT_HARMONIC + 0.5


@contextmanager
def _frozen(parameters: list[torch.nn.Parameter]) -> Iterator[None]:
    for parameter in parameters:
        parameter.requires_grad_(False)
    try:
        yield
    finally:
        for parameter in parameters:
            parameter.requires_grad_(True)
