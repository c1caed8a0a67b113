"""What a rasteriser is given and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.formulas import BLUR, COLOUR, LOG_SCALE, MEAN, MIN_ALPHA, MIN_VARIANCE, MIP_BLUR

CULLED_ALPHA = 0.02
CULLED_TRANSMITTANCE = 0.01
"""What is skipped under these changes a pixel by about one step of an 8-bit value, and is half of all the work."""


class Selection(NamedTuple):
    """Some rows of a table of Gaussians, as they are at one moment."""

    table: torch.Tensor
    indices: torch.Tensor
    groups: torch.Tensor
    """(N,) rising."""
    changing: slice = slice(0, 0)
    changes: torch.Tensor | None = None
    """(M, 6) what is added to the means and the constant harmonics of those of the N that are `changing`."""

    def rows(self) -> torch.Tensor:
        """A copy, which passes no gradient to the `changes`."""
        rows = self.table.index_select(0, self.indices)
        if self.changes is not None:
            rows[self.changing, MEAN:LOG_SCALE] += self.changes.detach()[:, :3]
            rows[self.changing, COLOUR : COLOUR + 3] += self.changes.detach()[:, 3:]
        return rows


def joined_indices(selections: Sequence[Selection]) -> torch.Tensor:
    """Their rows, as if their tables stood one after the other."""
    if len(selections) == 1:
        return selections[0].indices
    firsts = np.cumsum([0, *(len(selection.table) for selection in selections)]).tolist()
    return torch.cat([selection.indices + first for selection, first in zip(selections, firsts)])


@dataclass(frozen=True, eq=False)
class Placement:
    """Where rigid groups of Gaussians stand before a view. Group 0 is the street; the others are moving objects.

    A point p of group k is seen at (poses[k] + r drifts[k]) p, where r is when its pixel is read out: the `cubic`
    `sensor_row` of its x / z and y / z, from -0.5 at the sensor's first row to 0.5 at its last.
    """

    view: Pinhole
    poses: torch.Tensor
    """(K, 3, 4) view_from_group."""
    drifts: torch.Tensor
    """(K, 3, 4) how the poses change during the readout of a whole picture."""
    sensor_row: np.ndarray
    """(10,) float32."""
    planar: bool = False
    """A splat's depth at a pixel is the mean of its Gaussian along that ray (RaDe-GS), and not that of its centre."""
    antialiased: bool = False
    """The blur on screen spreads a splat without making it any stronger (Mip-Splatting's 2D filter)."""
    median: bool = False
    """`Raster.depth` is that of the splat at which half the light is stopped. It passes no gradient."""
    surface_band: float = 0.0
    """With `median`: where the mean depth lies within this share of the median, the pixel shows one surface. It then
    takes the mean, which is smoother, and is what training holds to the LiDAR."""
    culls: bool = False
    """The CPU may skip blocks of pixels in which a splat is faint, or little light is left. See `cut_offs`."""

    @property
    def cut_offs(self) -> tuple[float, float]:
        """The alpha below which a splat does not reach a block, and the transmittance below which a block is done."""
        return (CULLED_ALPHA, CULLED_TRANSMITTANCE) if self.culls else (MIN_ALPHA, 0.0)

    @property
    def variances(self) -> tuple[float, float]:
        """Square pixels that are added to a splat: as it is drawn, and for its strength and its depth."""
        return (MIP_BLUR, MIN_VARIANCE) if self.antialiased else (BLUR, BLUR)

    def tangent_bounds(self, margin: float) -> tuple[float, float, float, float]:
        """The least and most x / z, then y / z, in the picture grown by `margin` of its size on every side."""
        v = self.view
        left = -v.cx - margin * v.width
        right = (1 + margin) * v.width - v.cx
        top = -v.cy - margin * v.height
        bottom = (1 + margin) * v.height - v.cy
        return left / v.fx, right / v.fx, top / v.fy, bottom / v.fy


JACOBIAN_MARGIN = 0.15
"""As in gsplat, a Gaussian further outside the picture is stretched as one at this margin would be."""


@dataclass(frozen=True, eq=False)
class Raster:
    """Sums over the Gaussians, weighted by how much each shows. None is divided by `alpha`."""

    rgb: torch.Tensor
    """(3, height, width)."""
    depth: torch.Tensor
    """(height, width) along the view's axis."""
    alpha: torch.Tensor
    absgrad: Callable[[], torch.Tensor] | None
    """After the backward pass, (N,): the length of the summed absolute gradients of each splat's centre (AbsGS)."""
    front: torch.Tensor | None = None
    """With `Placement.median`, (height, width): that splat's row of the table, or -1."""
