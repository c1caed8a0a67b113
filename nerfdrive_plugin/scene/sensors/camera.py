"""Rendering through a real lens, distortion and all."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
import torch

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.resample import Distorter
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.shot import Shot, Tensors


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
        self,
        render: Callable[[Shot], Tensors],
        drive_from_camera: np.ndarray,
        time: float,
        ego: Trajectory | None = None,
    ) -> Exposure:
        colours = []
        depths = []
        rows = []
        for view in self.distorter.views:
            pose = torch.from_numpy(drive_from_camera @ view.camera_from_view).float().to(self.device)
            shot = Shot(view, pose, time, self.camera, ego, self.exposure_of)
            outputs = {name: value.cpu().numpy() for name, value in render(shot).items()}
            colours.append(outputs["rgb"])
            depths.append(np.where(outputs["accumulation"] > 0.5, outputs["depth"], np.float32(np.inf))[..., 0])
            rows += [outputs["row"][..., 0].astype(np.int32)] if "row" in outputs else []
        if self.lens.is_perspective and not any(self.lens.distortion):
            return Exposure(to_uint8(colours[0]), depths[0], rows[0] if rows else None)
        distances = self.distorter([depth * lengths for depth, lengths in zip(depths, self._ray_lengths)], blend=False)
        share = self.distorter.directions[..., 2] if self.lens.is_perspective else 1.0
        depth = np.where(self.distorter.seen, distances * share, np.nan).astype(np.float32)
        shown = self.distorter([part + 1 for part in rows], blend=False) - 1 if rows else None
        return Exposure(to_uint8(self.distorter(colours)), depth, shown)


def to_uint8(image: np.ndarray | torch.Tensor) -> np.ndarray:
    values = np.maximum(np.asarray(image), 0)
    return cv2.convertScaleAbs(values.reshape(1, -1), alpha=255).reshape(values.shape)
