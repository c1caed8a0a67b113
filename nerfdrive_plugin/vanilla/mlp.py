"""The network of NeRF's figure 7."""

import torch
from torch import nn

from nerfdrive_plugin.vanilla.encoding import DIRECTION_OCTAVES, POSITION_OCTAVES

POSITION_INPUTS = 6 * POSITION_OCTAVES
DIRECTION_INPUTS = 6 * DIRECTION_OCTAVES
DEPTH = 8
SKIP = 5
"""The encoded position joins the activation of the 5th layer, and so enters the layer at index 5."""


class NerfMlp(nn.Module):
    def __init__(self, width: int, initial_density: float) -> None:
        """It starts as an even haze, so that every sample passes a gradient, whatever the seed."""
        super().__init__()
        inputs = [POSITION_INPUTS] + [width + POSITION_INPUTS * (i == SKIP) for i in range(1, DEPTH)]
        self.trunk = nn.ModuleList(nn.Linear(count, width) for count in inputs)
        self.density = nn.Linear(width, 1)
        self.feature = nn.Linear(width, width)
        self.view = nn.Linear(width + DIRECTION_INPUTS, width // 2)
        self.colour = nn.Linear(width // 2, 3)
        for layer in self.modules():
            if isinstance(layer, nn.Linear):  # NeRF's own initialisation.
                nn.init.xavier_uniform_(layer.weight)
                nn.init.zeros_(layer.bias)
        nn.init.zeros_(self.density.weight)
        nn.init.constant_(self.density.bias, initial_density)

    def forward(self, positions: torch.Tensor, directions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Encoded positions (rays, samples, 60) and directions (rays, 24) -> density and colour before activation."""
        hidden = positions
        for i, layer in enumerate(self.trunk):
            hidden = layer(torch.cat([hidden, positions], dim=-1) if i == SKIP else hidden).relu()
        both = torch.cat([self.feature(hidden), directions[:, None].expand(-1, hidden.shape[1], -1)], dim=-1)
        return self.density(hidden)[..., 0].float(), self.colour(self.view(both).relu()).float()


def rectify(raw: torch.Tensor) -> torch.Tensor:
    """ReLU. Should the density ever be zero everywhere, its gradient passes all the same, so it can come back."""
    return raw.relu() + (raw - raw.detach()) * (raw.amax() <= 0)
