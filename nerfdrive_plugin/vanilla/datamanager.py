"""Batches of rays, drawn evenly from all usable pixels of all cameras."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from nerfstudio.cameras.rays import RayBundle
from nerfstudio.data.dataparsers.base_dataparser import DataparserOutputs
from nerfstudio.utils.comms import get_rank, get_world_size

from nerfdrive_plugin.scene.backends import on_gpu
from nerfdrive_plugin.studio.data.dataset import Picture
from nerfdrive_plugin.studio.datamanager import DriveDataManager, DriveDataManagerConfig
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.vanilla.pixels import PixelStream


@dataclass
class RayDataManagerConfig(DriveDataManagerConfig):
    _target: type = field(default_factory=lambda: RayDataManager)
    fisheyes: bool = False
    """Whether wide fisheyes are among the default cameras. The published method leaves them out."""


class RaySampler:
    def __init__(self, pictures: list[Picture], outputs: DataparserOutputs, num_rays_per_batch: int) -> None:
        self.stream = PixelStream(pictures, outputs.mask_filenames)
        self.num_rays_per_batch = num_rays_per_batch
        self._cameras = outputs.cameras
        self._intrinsics = torch.cat([getattr(outputs.cameras, name) for name in ("fx", "fy", "cx", "cy")], dim=1)

    def batch(self, number: int, seed: int, device: torch.device | str) -> tuple[RayBundle, dict[str, Any]]:
        """The rays of `Cameras.generate_rays`, without its work for other lenses and for pixel areas."""
        indices, colours = self.stream.read(number * self.num_rays_per_batch, self.num_rays_per_batch, seed)
        picture, row, column = torch.from_numpy(indices).unbind(dim=1)
        fx, fy, cx, cy = self._intrinsics[picture].unbind(dim=1)
        local = torch.stack([(column + 0.5 - cx) / fx, (cy - row - 0.5) / fy, -torch.ones_like(fx)], dim=1)
        poses = self._cameras.camera_to_worlds[picture]
        rays = RayBundle(
            origins=poses[:, :, 3],
            directions=torch.nn.functional.normalize((poses[:, :, :3] * local[:, None]).sum(dim=2), dim=1),
            pixel_area=(1 / (fx * fy))[:, None],
            camera_indices=picture[:, None],
            times=self._cameras.times[picture],
            metadata={"view": self._cameras.metadata["view"][picture]},
        )
        image = torch.from_numpy(colours / np.float32(255)).to(device)
        return rays.to(device) if on_gpu(device) else rays, {"image": image, "indices": torch.from_numpy(indices)}


class RayDataManager(DriveDataManager):
    def setup_train(self) -> None:
        rays = self.config.train_num_rays_per_batch
        self.train_pixel_sampler = RaySampler(self.dataset.training, self.train_dataparser_outputs, rays)
        if not self.train_pixel_sampler.stream.per_epoch:
            raise NerfdriveError(self.dataset.drive.root, "traffic covers every pixel", "Leave out --mask-traffic.")

    def setup_eval(self) -> None:
        super().setup_eval()
        outputs = self.dataparser.get_dataparser_outputs("test")
        self.eval_pixel_sampler = RaySampler(self.dataset.held_out, outputs, self.config.eval_num_rays_per_batch)

    def steps_per_epoch(self) -> float:
        return self.train_pixel_sampler.stream.per_epoch / (self.get_train_rays_per_batch() * get_world_size())

    def next_train(self, step: int) -> tuple[RayBundle, dict[str, Any]]:
        self.position += 1
        number = (self.position - 1) * get_world_size() + get_rank()
        return self.train_pixel_sampler.batch(number, self.seed, self.device)

    def next_eval(self, step: int) -> tuple[RayBundle, dict[str, Any]]:
        self.eval_count += 1
        return self.eval_pixel_sampler.batch(self.eval_count, self.seed, self.device)
