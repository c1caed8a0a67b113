"""`nerfdrive-vanilla`, with the published defaults."""

import math
from dataclasses import dataclass
from typing import Any

from nerfstudio.engine.optimizers import AdamOptimizerConfig
from nerfstudio.plugins.types import MethodSpecification

from nerfdrive_plugin.studio.pipeline import DrivePipelineConfig
from nerfdrive_plugin.studio.run_config import DriveTrainerConfig
from nerfdrive_plugin.studio.schedule import DecaySchedulerConfig, MilestoneSchedulerConfig, Plan
from nerfdrive_plugin.support.messages import require
from nerfdrive_plugin.vanilla.datamanager import RayDataManagerConfig
from nerfdrive_plugin.vanilla.model import VanillaModelConfig


@dataclass
class VanillaTrainerConfig(DriveTrainerConfig):
    epochs: float = 4.0
    """How often to visit every usable training pixel, unless --max-num-iterations or --max-minutes is given."""

    def default_plan(self, datamanager: Any) -> Plan:
        return Plan(steps=math.ceil(self.epochs * datamanager.steps_per_epoch()))

    def check(self) -> None:
        super().check()
        require(0 < self.epochs < math.inf, "--epochs", "a positive number")
        rays = self.pipeline.datamanager.train_num_rays_per_batch
        require(rays > 0, "--pipeline.datamanager.train-num-rays-per-batch", "a positive number")


specification = MethodSpecification(
    VanillaTrainerConfig(
        method_name="nerfdrive-vanilla",
        vis="viewer",
        mixed_precision=True,
        steps_per_eval_image=5000,
        steps_per_eval_all_images=0,
        pipeline=DrivePipelineConfig(datamanager=RayDataManagerConfig(), model=VanillaModelConfig()),
        optimizers={
            "fields": {"optimizer": AdamOptimizerConfig(lr=5e-4), "scheduler": MilestoneSchedulerConfig()},
            "poses": {"optimizer": AdamOptimizerConfig(lr=3e-4), "scheduler": DecaySchedulerConfig()},
        },
    ),
    description="NeRF on a car's recording, as published.",
)
