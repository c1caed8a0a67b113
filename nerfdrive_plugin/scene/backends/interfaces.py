"""What a back end offers. It is two modules, or one that is both. `in_torch` has the formulas of the small parts."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.backends.placement import Placement, Raster, Selection
from nerfdrive_plugin.scene.backends.warps import Warps


class Renderer(Protocol):
    """All that drawing a scene takes."""

    def visible(
        self, table: torch.Tensor, reach: torch.Tensor, runs: np.ndarray, frustums: np.ndarray, extra_reach: float
    ) -> torch.Tensor:
        """The rows that are in view."""

    def draw(self, selections: Sequence[Selection], placement: Placement) -> Raster:
        """Without gradients. `Raster.front` counts through the selections' tables, one after the other."""

    def sky_colours(self, directions: torch.Tensor, maps: list[torch.Tensor]) -> torch.Tensor: ...

    def lattice_values(self, lattices: torch.Tensor, actors: torch.Tensor, places: torch.Tensor) -> torch.Tensor: ...

    def develop(
        self, rgb: torch.Tensor, alpha: torch.Tensor, sky: torch.Tensor, gain: torch.Tensor, black: torch.Tensor
    ) -> torch.Tensor:
        """The picture, with the sky behind it and the camera's exposure."""

    def finish(
        self,
        image: torch.Tensor,
        raster: Raster,
        groups: torch.Tensor,
        view: Pinhole,
        is_halved: bool,
        detail: Warps | None,
    ) -> torch.Tensor:
        """The view's picture (height, width, 3) in uint8, from one that was developed for it, or for `warps.halved`.

        `groups` are those of the scene's own rows. Any row after them gets no detail.
        """

    def enlarge(self, raster: Raster, view: Pinhole) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The view's depth, alpha and front rows, from a raster of `warps.halved`."""


class TrainingKernels(Protocol):
    """What only training and the completion need."""

    def rasterise(self, rows: torch.Tensor, groups: torch.Tensor, placement: Placement) -> Raster:
        """With gradients."""

    def picture_loss(
        self, image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor, ssim: float, squared: float
    ) -> torch.Tensor: ...

    def depth_loss(
        self,
        depth: torch.Tensor,
        alpha: torch.Tensor,
        mask: torch.Tensor,
        returns: torch.Tensor,
        knee: float,
        slope: float,
    ) -> torch.Tensor: ...

    def adam_step(
        self,
        table: torch.Tensor,
        moments: torch.Tensor,
        visits: torch.Tensor,
        indices: torch.Tensor,
        gradients: torch.Tensor,
        absgrad: torch.Tensor,
        on_road: torch.Tensor,
        size: torch.Tensor,
        rates: torch.Tensor,
        opacity_decay: torch.Tensor,
    ) -> None: ...
