"""How a scene's camera turned light into a picture's values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nerfdrive_plugin.assets.mesh import GAMMA

MAX_LIGHT = 16.0
"""Where a response's table ends."""
KNEE = 0.6
"""The light above which a response bends towards white."""
WHITE = 1.15
"""What it bends towards. A camera's exposure may yet dim it."""


@dataclass(frozen=True)
class Response:
    """value = veil + (1 - veil) light ^ (1 / gamma)."""

    gamma: float = GAMMA
    veil: float = 0.0
    """The value of black, which haze and the lens's flare lift."""
    blur: float = 0.0
    """Of an edge, as a deviation in radians."""

    def light_of(self, values: np.ndarray) -> np.ndarray:
        return (np.maximum(values - self.veil, 0.01) / (1 - self.veil)) ** self.gamma

    @cached_property
    def table(self) -> np.ndarray:
        """The values, by even steps of the square root of the light."""
        light = np.linspace(0, MAX_LIGHT**0.5, 4096) ** 2
        bent = np.where(light < KNEE, light, KNEE + (WHITE - KNEE) * np.tanh((light - KNEE) / (WHITE - KNEE)))
        return (self.veil + (1 - self.veil) * bent ** (1 / self.gamma)).astype(np.float32)
