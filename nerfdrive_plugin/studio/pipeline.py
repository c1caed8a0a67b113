"""The pipeline of both methods."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from nerfstudio.pipelines.base_pipeline import VanillaPipeline, VanillaPipelineConfig

from nerfdrive_plugin.scene.backends import choose_device, on_gpu, usual_backend
from nerfdrive_plugin.studio.command_line import running_exporter
from nerfdrive_plugin.studio.data.fingerprint import check_unchanged, fingerprint
from nerfdrive_plugin.studio.dataparser import cameras_from_pictures
from nerfdrive_plugin.studio.training.hardware import silence_deprecations
from nerfdrive_plugin.studio.viewer.panel import DrivePanel
from nerfdrive_plugin.support.ffmpeg import ensure_ffmpeg
from nerfdrive_plugin.support.memory import keep_freed_memory
from nerfdrive_plugin.support.messages import NerfdriveError, exit_on_error


@dataclass
class DrivePipelineConfig(VanillaPipelineConfig):
    _target: type = field(default_factory=lambda: DrivePipeline)


class DrivePipeline(VanillaPipeline):
    def __init__(self, config: DrivePipelineConfig, device: str, test_mode: str = "val", **kwargs: Any) -> None:
        silence_deprecations()
        keep_freed_memory()
        with exit_on_error():
            exporter = running_exporter()
            if instead := config.model.exports.get(type(exporter).__name__):
                raise NerfdriveError("ns-export", "this export does not suit the run's method", instead)
            if on_gpu(device) and not on_gpu(choose_device("auto", config.model.uses_gsplat)):
                device = "cpu"  # Stock commands take a GPU wherever there is one.
            # As one process: the trainer averages gradients itself, as DDP cannot follow a changing parameter count.
            super().__init__(config, device, test_mode)
            ensure_ffmpeg()
        if self.model.scene is not None:
            self.model.scene.backend = usual_backend(device)
        self.drive = DrivePanel(self.model)
        if type(exporter).__name__ == "ExportGaussianSplat" and exporter.obb_center and exporter.obb_scale:
            self._crop_in_metres(exporter)

    def _crop_in_metres(self, exporter: Any) -> None:
        """The viewer gives its crop in nerfstudio's frame, and the exporter compares it with means in metres."""
        normalisation = self.datamanager.dataset.normalisation
        exporter.obb_center = tuple(np.array(exporter.obb_center) / normalisation.scale + normalisation.centre)
        exporter.obb_scale = tuple(np.array(exporter.obb_scale) / normalisation.scale)

    def get_extra_state(self) -> dict[str, Any]:
        """Part of every checkpoint."""
        return fingerprint(self.datamanager.dataset)

    def load_pipeline(self, loaded_state: dict[str, Any], step: int) -> None:
        with exit_on_error():
            check_unchanged(self.datamanager.dataset, loaded_state["_extra_state"])
            state = {k.removeprefix("_model."): v for k, v in loaded_state.items() if k.startswith("_model.")}
            try:
                self.model.load_state_dict(state)
            except RuntimeError as error:
                cause = f"it does not fit these model options ({str(error).splitlines()[1].strip()[:160]})"
                raise NerfdriveError("The checkpoint", cause, "Open it with --load-config RUN/config.yml.") from None
        self._show_refined_cameras()

    @torch.no_grad()
    def _show_refined_cameras(self) -> None:
        """`ns-export cameras` and the viewer take poses from the datasets, without asking the model."""
        manager = self.datamanager
        dataset = self.datamanager.dataset
        for images, pictures in ((manager.train_dataset, dataset.training), (manager.eval_dataset, dataset.held_out)):
            if pictures and self.model.config.refine_poses:
                cameras = np.array([p.view.camera for p in pictures])
                times = np.array([p.time for p in pictures])
                moves = self.model.rig.trajectory().at(times) @ self.model.rig.extrinsics()[cameras]
                refined = [
                    replace(p, drive_from_view=pose @ p.view.pinhole.camera_from_view)
                    for p, pose in zip(pictures, moves)
                ]
                images.cameras = cameras_from_pictures(dataset, refined)
                images.cameras.metadata["refined"] = torch.ones_like(images.cameras.metadata["view"])

    def get_average_eval_image_metrics(self, *args: Any, **kwargs: Any) -> dict[str, float]:
        with exit_on_error():
            if not self.datamanager.eval_dataset:
                remedy = "Train with more frames than --eval-interval, and with that above 0."
                raise NerfdriveError(self.datamanager.get_datapath(), "the run holds no frame out", remedy)
        return super().get_average_eval_image_metrics(*args, **kwargs)
