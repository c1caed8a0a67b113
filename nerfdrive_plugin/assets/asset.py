"""What an actor looks like to a camera and to a LiDAR, in its own frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from nerfdrive_plugin.assets.mesh import Figure
from nerfdrive_plugin.geometry.poses import quaternion_from_rotation, rotation_onto
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC, LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.sensors.lidar import Surfels

DEVIATION_PER_SPACING = 0.7
"""At this, discs on a square grid leave no gap."""
THICKNESS = 0.1
"""Of a disc, as a share of its deviation."""
OPAQUE_LOGIT = 4.0
USUAL_INTENSITY = 0.2
SHADOW_PITCH_M = 0.3
SHADOW_OPACITY = 0.35
SHADOW_LIFT_M = 0.04
"""Above the road, so that it is drawn over it."""


@dataclass(frozen=True, eq=False)
class Discs:
    """Coloured points on a surface. Each becomes an opaque, flat Gaussian for both sensors."""

    points: np.ndarray
    normals: np.ndarray
    colours: np.ndarray
    """(N, 3) from 0 to 1."""
    spacing: np.ndarray
    """(N,) metres to its neighbours."""

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: np.ndarray) -> "Discs":
        return Discs(self.points[chosen], self.normals[chosen], self.colours[chosen], self.spacing[chosen])

    def rows(self) -> torch.Tensor:
        """As rows of a table of Gaussians without view dependence."""
        table = np.empty((len(self), COLOUR + 3), np.float32)
        table[:, MEAN:LOG_SCALE] = self.points
        table[:, LOG_SCALE:QUATERNION] = np.log(np.outer(DEVIATION_PER_SPACING * self.spacing, [1, 1, THICKNESS]))
        table[:, QUATERNION:OPACITY] = quaternion_from_rotation(self._rotations())
        table[:, OPACITY] = OPAQUE_LOGIT
        table[:, COLOUR:] = (self.colours.clip(0.01, 1) - 0.5) / CONSTANT_HARMONIC
        return torch.from_numpy(table)

    def surfels(self, intensity: float = USUAL_INTENSITY) -> Surfels:
        axes = self._rotations().transpose(0, 2, 1)[:, :2] * (DEVIATION_PER_SPACING * self.spacing)[:, None, None]
        ones = np.ones(len(self), np.float32)
        group = np.zeros(len(self), np.int32)
        return Surfels(self.points.astype(np.float32), axes.astype(np.float32), ones, intensity * ones, 0 * ones, group)

    def _rotations(self) -> np.ndarray:
        return rotation_onto(self.normals * np.where(self.normals[:, 2:] < 0, -1, 1))


@dataclass(frozen=True, eq=False)
class Asset:
    """Its origin is its box's centre, with x forward and z up."""

    kind: str
    size: np.ndarray
    rows: torch.Tensor
    """Gaussians, on the CPU."""
    surfels: Surfels
    coverage: torch.Tensor | None = None
    """Of the first rows, which come from a recording. The others are made up."""
    figure: Figure | None = None
    """With one, it is drawn as triangles in the scene's light."""
    notes: tuple[str, ...] = ()
    """What was guessed or left out in reading its file."""


def colours_of(rows: torch.Tensor) -> np.ndarray:
    """(N, 3) without view dependence."""
    return rows[:, COLOUR : COLOUR + 3].cpu().numpy() * CONSTANT_HARMONIC + 0.5


def stacked(tables: Sequence[torch.Tensor], width: int) -> torch.Tensor:
    """Rows with any number of harmonics, cut or padded to those of `width`."""
    result = torch.zeros(sum(map(len, tables)), width)
    for part, rows in zip(result.split([len(rows) for rows in tables]), tables):
        shared = COLOUR + (min(rows.shape[1], width) - COLOUR) // 3 * 3
        part[:, :shared] = rows[:, :shared]
    return result


def shadow(size: np.ndarray) -> torch.Tensor:
    """A mat of dark, translucent Gaussians beneath a box."""
    x, y = np.meshgrid(*(np.linspace(-0.46 * side, 0.46 * side, 2 + int(side / SHADOW_PITCH_M)) for side in size[:2]))
    points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, SHADOW_LIFT_M - size[2] / 2)])
    up = np.tile([0.0, 0.0, 1.0], (x.size, 1))
    rows = Discs(points, up, np.zeros_like(points), np.full(x.size, min(SHADOW_PITCH_M, size[1] / 4))).rows()
    rows[:, OPACITY] = torch.tensor(SHADOW_OPACITY).logit()
    return rows


def relit(asset: Asset, gain: float | np.ndarray) -> Asset:
    """Brighter by a factor, or one for each channel. Its rows have no view dependence."""
    if np.all(gain == 1):
        return asset
    colours = torch.from_numpy((gain * colours_of(asset.rows) - 0.5) / CONSTANT_HARMONIC).float()
    return replace(asset, rows=torch.cat([asset.rows[:, :COLOUR], colours], dim=1))
