"""What the commands' pictures have in common."""

import io

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

DEPTH_COLOURS = colormaps["turbo_r"]
DEPTH_RANGE = LogNorm(1.0, 100.0, clip=True)
"""One scale in metres for every picture of depth."""


def coloured_depth(metres: np.ndarray) -> np.ndarray:
    """(...) -> (..., 3) uint8."""
    return DEPTH_COLOURS(DEPTH_RANGE(metres.ravel()), bytes=True)[:, :3].reshape(*metres.shape, 3)


def png_of(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, bbox_inches="tight")
    return buffer.getvalue()


def as_label(name: str) -> str:
    """Keeps matplotlib from reading a name as mathematics."""
    return name.replace("$", r"\$")
