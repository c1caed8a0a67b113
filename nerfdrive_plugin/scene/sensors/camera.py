"""Rendering through a real lens, distortion and all."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
import torch

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.resample import Distorter
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.finished import Finished
from nerfdrive_plugin.scene.shot import Outputs, Shot

Render = Callable[[Shot], Outputs]


@dataclass(frozen=True, eq=False)
class Exposure:
    rgb: np.ndarray
    """(height, width, 3) uint8."""
    depth: np.ndarray
    """(height, width) float32 metres: infinite in the sky, and NaN where the lens sees nothing. A pinhole's runs along
    its axis. Other lenses can see sideways, so theirs runs along each ray."""
    rows: np.ndarray | None
    """(height, width) the Gaussian that each pixel shows most, or -1."""


class SensorRenderer:
    def __init__(self, device: torch.device, lens: Lens, camera: int | None, exposure_of: int | None = None) -> None:
        """`camera` and `exposure_of` are a `Shot`'s."""
        self.device = device
        self.lens = lens
        self.camera = camera
        self.exposure_of = exposure_of
        self.distorter = Distorter(lens)
        self._ray_lengths = [
            np.linalg.norm(view.directions(), axis=-1).astype(np.float32) for view in self.distorter.views
        ]

    def __call__(
        self, render: Render, drive_from_camera: np.ndarray, time: float, ego: Trajectory | None = None
    ) -> Exposure:
        views = self._views(render, drive_from_camera, time, ego)
        depths = [_depth_of(outputs) for outputs in views]
        rows = [outputs["row"][..., 0].int().cpu().numpy() for outputs in views if "row" in outputs]
        if self._is_pinhole:
            return Exposure(self._assembled(views), depths[0], rows[0] if rows else None)
        distances = self.distorter([depth * lengths for depth, lengths in zip(depths, self._ray_lengths)], blend=False)
        share = self.distorter.directions[..., 2] if self.lens.is_perspective else 1.0
        depth = np.where(self.distorter.seen, distances * share, np.nan).astype(np.float32)
        shown = self.distorter([part + 1 for part in rows], blend=False) - 1 if rows else None
        return Exposure(self._assembled(views), depth, shown)

    def colours(
        self, render: Render, drive_from_camera: np.ndarray, time: float, ego: Trajectory | None = None
    ) -> np.ndarray:
        """`Exposure.rgb` alone, which is quicker."""
        return self._assembled(self._views(render, drive_from_camera, time, ego))

    @property
    def _is_pinhole(self) -> bool:
        return self.lens.is_perspective and not any(self.lens.distortion)

    def _views(
        self, render: Render, drive_from_camera: np.ndarray, time: float, ego: Trajectory | None
    ) -> list[Outputs]:
        views = []
        for view in self.distorter.views:
            pose = torch.from_numpy(drive_from_camera @ view.camera_from_view).float().to(self.device)
            views.append(render(Shot(view, pose, time, self.camera, ego, self.exposure_of)))
        return views

    def _assembled(self, views: list[Outputs]) -> np.ndarray:
        if self._is_pinhole:
            return colours_of(views[0])
        if all(isinstance(outputs, Finished) for outputs in views):
            return self.distorter([colours_of(outputs) for outputs in views])
        return to_uint8(self.distorter([outputs["rgb"].cpu().numpy() for outputs in views]))


def colours_of(outputs: Outputs) -> np.ndarray:
    """(height, width, 3) uint8."""
    return outputs.picture.cpu().numpy() if isinstance(outputs, Finished) else to_uint8(outputs["rgb"].cpu())


def _depth_of(outputs: Outputs) -> np.ndarray:
    return torch.where(outputs["accumulation"] > 0.5, outputs["depth"], torch.inf)[..., 0].cpu().numpy()


def to_uint8(image: np.ndarray | torch.Tensor) -> np.ndarray:
    values = np.maximum(np.asarray(image), 0)
    return cv2.convertScaleAbs(values.reshape(1, -1), alpha=255).reshape(values.shape)
