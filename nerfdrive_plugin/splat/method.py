"""`nerfdrive-splat`, with defaults that suit the device."""

from dataclasses import dataclass
from typing import Any

import torch
from nerfstudio.plugins.types import MethodSpecification
from nerfstudio.utils.comms import get_world_size
from tyro.conf import Suppress

from nerfdrive_plugin.scene.backends import on_gpu
from nerfdrive_plugin.splat.datamanager import PictureDataManagerConfig
from nerfdrive_plugin.splat.model import SplatModelConfig
from nerfdrive_plugin.splat.optimiser import FusedAdamConfig
from nerfdrive_plugin.studio.pipeline import DrivePipelineConfig
from nerfdrive_plugin.studio.run_config import DriveTrainerConfig
from nerfdrive_plugin.studio.schedule import DecaySchedulerConfig, Plan
from nerfdrive_plugin.support.messages import require

PASSES = 60
"""Over all training pixels, in a run of the default length."""
PIXELS_A_SECOND = 1_000_000
"""Of one core."""
MIN_MINUTES = 3
MAX_MINUTES = 60
SKY_EPS = 3e-5
"""Adam's, which is about a tenth of the gradient of a cell in full view. One that hardly shows then hardly moves."""


@dataclass
class SplatTrainerConfig(DriveTrainerConfig):
    """With neither --max-num-iterations nor --max-minutes, the length suits the drive and the machine."""

    mixed_precision: Suppress[bool] = False
    use_grad_scaler: Suppress[bool] = False

    def default_plan(self, datamanager: Any) -> Plan:
        if on_gpu(datamanager.device):
            return Plan(steps=max(30_000, round(30 * datamanager.steps_per_epoch())))
        return plan_on_a_cpu(datamanager.learnt_pixels(), torch.get_num_threads() * get_world_size())

    def migrate_from_format_1(self) -> None:
        super().migrate_from_format_1()
        model = self.pipeline.model
        model.dynamics = model.planar_depth = model.antialiased = False

    def save_config(self) -> None:
        self.pipeline.datamanager.register_lidar = self.pipeline.model.refine_poses and self.pipeline.model.use_lidar
        if self.pipeline.datamanager.half_size is None:
            self.pipeline.datamanager.half_size = self.pipeline.model.detail and not on_gpu(self.device())
        super().save_config()

    def check(self) -> None:
        super().check()
        pixels = self.pipeline.datamanager.pixels_per_step
        require(pixels is None or pixels >= 1024, "--pipeline.datamanager.pixels-per-step", "1024 or more")
        require(self.pipeline.datamanager.coarse_share >= 0, "--pipeline.datamanager.coarse-share", "0 or more")


def plan_on_a_cpu(pixels: int, cores: int) -> Plan:
    """Time to pass over all training pixels `PASSES` times. Where that is too long, over smaller pictures."""
    seconds = PASSES * pixels / (PIXELS_A_SECOND * cores**0.7)
    shrink = 1
    while seconds / shrink**2 > 2 * 60 * MAX_MINUTES:
        shrink *= 2
    return Plan(seconds=60 * min(max(round(seconds / shrink**2 / 60), MIN_MINUTES), MAX_MINUTES), shrink=shrink)


def _adam(rate: float, final_share: float, wait_share: float = 0.0, eps: float = 1e-12) -> dict[str, Any]:
    return {
        "optimizer": FusedAdamConfig(lr=rate, eps=eps),
        "scheduler": DecaySchedulerConfig(final_share=final_share, wait_share=wait_share),
    }


specification = MethodSpecification(
    SplatTrainerConfig(
        method_name="nerfdrive-splat",
        vis="viewer",
        steps_per_save=10_000,
        steps_per_eval_batch=0,
        steps_per_eval_image=1000,
        steps_per_eval_all_images=0,
        pipeline=DrivePipelineConfig(datamanager=PictureDataManagerConfig(), model=SplatModelConfig()),
        optimizers={
            "sky": _adam(1e-2, 0.1, eps=SKY_EPS),
            "appearance": _adam(3e-2, 0.05),
            "shutter": _adam(2e-3, 0.05, wait_share=0.15),
            "actors": _adam(3e-3, 0.05),
            "dynamics": _adam(2e-2, 0.2, wait_share=0.15),
            "poses": _adam(2e-3, 0.05, wait_share=0.03),
        },
    ),
    description="3D Gaussian splatting on a car's recording, on a GPU or a CPU.",
)
