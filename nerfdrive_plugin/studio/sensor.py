"""Rendering through a real lens, distortion and all."""

import numpy as np
import torch

from nerfdrive_plugin.geometry.lens import Lens
from nerfdrive_plugin.geometry.resample import Distorter
from nerfdrive_plugin.studio.model import DriveModel, Shot


class SensorRenderer:
    def __init__(self, model: DriveModel, lens: Lens, camera: int | None) -> None:
        """`camera` is the real one whose exposure and shutter to imitate."""
        self.model, self.lens, self.camera = model, lens, camera
        self.distorter = Distorter(lens)
        self._ray_lengths = [np.linalg.norm(view.directions(), axis=-1) for view in self.distorter.views]

    def __call__(self, drive_from_camera: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The uint8 picture and its float32 depth in metres, which is infinite in the sky and NaN past the fold.

        A pinhole's depth runs along its axis. A Mei camera can see sideways, so its depth runs along each ray.
        """
        colours, distances = [], []
        for view, lengths in zip(self.distorter.views, self._ray_lengths):
            pose = torch.from_numpy(drive_from_camera @ view.camera_from_view).float().to(self.model.device)
            outputs = self.model.render(Shot(view, pose, time, self.camera))
            colours.append(outputs["rgb"].cpu().numpy())
            along_axis = outputs["depth"].where(outputs["accumulation"] > 0.5, torch.inf)
            distances.append((along_axis[..., 0].cpu().numpy() * lengths).astype(np.float32))
        share = self.distorter.directions[..., 2] if self.lens.xi is None else 1.0
        depth = np.where(self.distorter.seen, self.distorter(distances, blend=False) * share, np.nan)
        return to_uint8(self.distorter(colours)), depth.astype(np.float32)


def to_uint8(image: np.ndarray | torch.Tensor) -> np.ndarray:
    return (np.asarray(image).clip(0, 1) * 255 + 0.5).astype(np.uint8)
