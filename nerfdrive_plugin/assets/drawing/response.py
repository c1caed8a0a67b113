"""How a scene's camera turned light into a picture's values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nerfdrive_plugin.assets.mesh import GAMMA

MAX_LIGHT = 16.0
"""Where a response's table ends."""
TOE = 0.012
"""Below this light a response is about linear, as that of BT.709 is."""
LEAST_LIGHT = 1e-4
KNEE = 0.6
"""The light above which a response bends towards white."""
WHITE = 1.15
"""What it bends towards. A camera's exposure may yet dim it."""
_LIGHT = np.linspace(0, MAX_LIGHT**0.5, 4096) ** 2


@dataclass(frozen=True)
class Response:
    """A power of 1 / gamma, with a toe and a shoulder, from the veil at no light to 1 at about full light."""

    gamma: float = GAMMA
    veil: float = 0.0
    """The value of black, which haze and the lens's flare lift."""
    blur: float = 0.0
    """Of an edge, as a deviation in radians."""

    def light_of(self, values: np.ndarray) -> np.ndarray:
        steps = np.clip(values * np.float32(len(self.inverse) - 1) + np.float32(0.5), 0, len(self.inverse) - 1)
        return self.inverse.take(steps.astype(np.intp))

    @cached_property
    def table(self) -> np.ndarray:
        """The values, by even steps of the square root of the light."""
        bent = np.where(_LIGHT < KNEE, _LIGHT, KNEE + (WHITE - KNEE) * np.tanh((_LIGHT - KNEE) / (WHITE - KNEE)))
        black, white = np.array([TOE, 1 + TOE]) ** (1 / self.gamma)
        values = ((bent + TOE) ** (1 / self.gamma) - black) / (white - black)
        return (self.veil + (1 - self.veil) * values).astype(np.float32)

    @cached_property
    def inverse(self) -> np.ndarray:
        """The light, by even steps of the value from 0 to 1."""
        return np.interp(np.linspace(0, 1, 1024), self.table, _LIGHT).clip(LEAST_LIGHT).astype(np.float32)
