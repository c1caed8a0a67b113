"""Adam over just the Gaussians that a step has drawn."""

from dataclasses import dataclass

import numpy as np
import torch
from nerfstudio.engine.optimizers import AdamOptimizerConfig
from tyro.conf import Suppress

from nerfdrive_plugin.scene.backends.interfaces import TrainingKernels
from nerfdrive_plugin.scene.formulas import COLOUR, LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.gaussians import Gaussians

ABSGRAD = "pull"
"""Its key in checkpoints."""
COLD_SHARE = 0.02
"""Of a rate, at the end of the cool-down."""


@dataclass
class FusedAdamConfig(AdamOptimizerConfig):
    """For the scene's few other parameters, whose plain Adam would spend its time in Python."""

    fused: Suppress[bool] = True


@dataclass
class GaussianRates:
    """The Gaussians' learning rates at the start of a run."""

    position: float = 4e-3
    """In units of the largest size allowed, which grows with the distance from the path."""
    scale: float = 4e-2
    rotation: float = 6e-3
    opacity: float = 5e-2
    colour: float = 1.5e-2
    view_dependence: float = 1.5e-3
    fading: float = 1.5e-3
    """What an opacity's logit loses at each step that draws it, so that what no picture needs disappears."""
    final_position_share: float = 0.1
    """The rate of positions falls exponentially to this share of itself."""
    final_share: float = 1.0
    """And all others to this."""
    cool_down: float = 0.5
    """Over this last share of the run, all rates also fall in a line to nearly nothing."""

    def at(self, progress: float, width: int) -> tuple[torch.Tensor, torch.Tensor]:
        """Rates and opacity_decay, each (2, width): for ordinary Gaussians, and for those of the road.

        The road's may slide and spin in their plane, but hardly rise, and never tilt or thicken.
        """
        rates = np.full((2, width), self.view_dependence, np.float32)
        opacity_decay = np.zeros((2, width), np.float32)
        rates[:, LOG_SCALE:QUATERNION] = self.scale
        rates[:, QUATERNION:OPACITY] = self.rotation
        rates[:, OPACITY] = self.opacity
        rates[:, COLOUR : COLOUR + 3] = self.colour
        rates *= self.final_share**progress
        rates[:, MEAN:LOG_SCALE] = self.position * self.final_position_share**progress
        rates[1, MEAN:LOG_SCALE] *= (2.0, 2.0, 0.05)
        rates[1, OPACITY] *= 0.5
        rates[1, LOG_SCALE + 2] = rates[1, QUATERNION + 1 : QUATERNION + 3] = 0
        opacity_decay[0, OPACITY] = self.fading * self.final_share**progress
        cooled = float(np.interp(1 - progress, (0, self.cool_down), (COLD_SHARE, 1)))
        return torch.from_numpy(cooled * rates), torch.from_numpy(cooled * opacity_decay)


class RowAdam:
    def __init__(self, gaussians: Gaussians, state: dict[str, torch.Tensor] | None = None) -> None:
        self.gaussians = gaussians
        gaussians.is_in_training = True
        table = gaussians.table
        state = state or {
            "moments": torch.zeros(len(table), 2, table.shape[1]),
            "visits": torch.zeros(len(table), dtype=torch.int32),
            ABSGRAD: torch.zeros(len(table)),
        }
        self.state = {name: values.to(table.device) for name, values in state.items()}
        """By row. absgrad is summed since the last densification."""
        self._size = gaussians.size

    def step(
        self,
        kernels: TrainingKernels,
        indices: torch.Tensor,
        gradients: torch.Tensor,
        absgrad: torch.Tensor,
        rates: torch.Tensor,
        opacity_decay: torch.Tensor,
    ) -> None:
        """Rows with no absgrad are hidden, and stay as they are."""
        self.state[ABSGRAD].index_add_(0, indices, absgrad)
        kernels.adam_step(
            self.gaussians.table,
            self.state["moments"],
            self.state["visits"],
            indices,
            gradients,
            absgrad,
            self.gaussians.on_road,
            self._size,
            rates,
            opacity_decay,
        )
