"""Adam over just the Gaussians that a step has drawn."""

from dataclasses import dataclass

import torch

from nerfdrive_plugin.splat.formulas import BETAS, COLOUR, LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.splat.gaussians import Gaussians

_STEPS = torch.arange(1.0, 1000.0)
_CORRECTIONS = (1 - BETAS[1] ** _STEPS).sqrt() / (1 - BETAS[0] ** _STEPS)


@dataclass
class GaussianRates:
    """The Gaussians' learning rates at the start of a run."""

    position: float = 1.2e-2
    """In units of the largest size allowed, which grows with the distance from the path."""
    scale: float = 2e-2
    rotation: float = 3e-3
    opacity: float = 5e-2
    colour: float = 1.5e-2
    view_dependence: float = 1.5e-3
    fading: float = 2e-3
    """What an opacity's logit loses at each step that draws it, so that what no picture needs disappears."""
    final_position_share: float = 0.02
    """The rate of positions falls exponentially to this share of itself."""
    final_share: float = 0.2
    """And all others to this."""

    def at(self, progress: float, width: int) -> tuple[torch.Tensor, torch.Tensor]:
        """Rates and fading, each (2, width): for ordinary Gaussians, and for those of the road.

        The road's may slide and spin in their plane, but hardly rise, and never tilt or thicken.
        """
        rates, fading = torch.full((2, width), self.view_dependence), torch.zeros(2, width)
        rates[:, LOG_SCALE:QUATERNION], rates[:, QUATERNION:OPACITY] = self.scale, self.rotation
        rates[:, OPACITY], rates[:, COLOUR : COLOUR + 3] = self.opacity, self.colour
        rates *= self.final_share**progress
        rates[:, MEAN:LOG_SCALE] = self.position * self.final_position_share**progress
        rates[1, MEAN:LOG_SCALE] *= torch.tensor([2.0, 2.0, 0.4])
        rates[1, OPACITY] *= 0.5
        rates[1, LOG_SCALE + 2] = rates[1, QUATERNION + 1 : QUATERNION + 3] = 0
        fading[0, OPACITY] = self.fading * self.final_share**progress
        return rates, fading


class RowAdam:
    def __init__(self, gaussians: Gaussians, state: dict[str, torch.Tensor] | None = None) -> None:
        self.gaussians, table = gaussians, gaussians.table
        state = state or {
            "moments": torch.zeros(len(table), 2, table.shape[1]),
            "visits": torch.zeros(len(table), dtype=torch.int32),
            "pull": torch.zeros(len(table)),
        }
        self.state = {name: values.to(table.device) for name, values in state.items()}
        """By row. `pull` sums the pictures' pull since the last densification."""
        self._size, self._log_size = gaussians.size, gaussians.size.log()

    def step(
        self,
        indices: torch.Tensor,
        gradients: torch.Tensor,
        pull: torch.Tensor,
        rates: torch.Tensor,
        fading: torch.Tensor,
    ) -> None:
        """Rows that no pixel pulled at are hidden, and stay as they are."""
        self.state["pull"].index_add_(0, indices, pull)
        if gradients.is_cuda:
            self.step_in_torch(indices, gradients, pull, rates, fading)
            return
        from nerfdrive_plugin.splat.cpu.rows import adam_step

        own = (self.gaussians.table, self.state["moments"], self.state["visits"])
        given = (indices, gradients.contiguous(), pull.contiguous(), self.gaussians.on_road, self._size, self._log_size)
        adam_step(*(tensor.numpy() for tensor in (*own, *given, rates, fading, _CORRECTIONS)))

    def step_in_torch(
        self,
        indices: torch.Tensor,
        gradients: torch.Tensor,
        pull: torch.Tensor,
        rates: torch.Tensor,
        fading: torch.Tensor,
    ) -> None:
        indices, gradients = indices[pull != 0], gradients[pull != 0]
        table, moments, visits = self.gaussians.table, self.state["moments"], self.state["visits"]
        first = BETAS[0] * moments[indices, 0] + (1 - BETAS[0]) * gradients
        second = BETAS[1] * moments[indices, 1] + (1 - BETAS[1]) * gradients**2 + 1e-32
        correction = _CORRECTIONS.to(table)[visits[indices].clamp(max=len(_CORRECTIONS) - 1), None]
        kind, size = self.gaussians.on_road[indices].long(), self._size[indices, None]
        change = rates.to(table)[kind] * correction * first / second.sqrt()
        change[:, MEAN:LOG_SCALE] *= size
        rows = table[indices] - change - fading.to(table)[kind]
        rows[:, LOG_SCALE:QUATERNION] = rows[:, LOG_SCALE:QUATERNION].minimum(size.log())
        table[indices], moments[indices] = rows, torch.stack([first, second], dim=1)
        visits[indices] += 1
