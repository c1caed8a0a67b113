"""One picture a step: small at first, then at full size, or a part of it where that is too large for a step."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import cv2
import numpy as np
import torch
from nerfstudio.cameras.cameras import Cameras
from nerfstudio.utils.comms import get_rank, get_world_size
from tyro.conf import Suppress

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.backends import on_gpu
from nerfdrive_plugin.scene.scene import LARGE_PIXELS
from nerfdrive_plugin.studio.data.cache import read_cached_mask
from nerfdrive_plugin.studio.datamanager import DriveDataManager, DriveDataManagerConfig

CPU_PIXELS = 160_000
"""The most pixels in one step on a CPU."""
GPU_PIXELS = 2_500_000
"""The most pixels in one step on a GPU."""
MIN_PIXELS = 20_000
"""No picture starts smaller than this."""
KEPT_PICTURES = 512
"""Shrunk pictures that stay in memory."""


@dataclass
class PictureDataManagerConfig(DriveDataManagerConfig):
    _target: type = field(default_factory=lambda: PictureDataManager)
    pixels_per_step: int | None = None
    """A larger picture is trained on in parts. Default: 160,000 on a CPU and 2,500,000 on a GPU."""
    coarse_share: float = 0.15
    """The share of the run spent at each coarser size, up to 60% in all. 0 trains at full size throughout."""
    half_size: bool | None = None
    """Train and draw the Gaussians of pictures with over 640,000 pixels at half their size, and leave the rest to the
    detail from the pictures themselves. Default: on a CPU."""
    train_num_rays_per_batch: Suppress[int] = 0
    eval_num_rays_per_batch: Suppress[int] = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Runs when a `config.yml` is loaded. A run from before this option trains and draws as it did."""
        self.__dict__.update({"half_size": False} | state)


@dataclass(frozen=True)
class Patch:
    picture: int
    """Its place among the training pictures."""
    view: Pinhole


class PictureDataManager(DriveDataManager):
    config: PictureDataManagerConfig

    def setup_train(self) -> None:
        self._most_pixels = self.config.pixels_per_step or (GPU_PIXELS if on_gpu(self.device) else CPU_PIXELS)
        self._shrunk = lru_cache(maxsize=KEPT_PICTURES)(self._load)
        self._last_pixels = 1

    def steps_per_epoch(self) -> float:
        return len(self.dataset.training) / get_world_size()

    def current_shrink(self) -> int:
        return max(self._factor(view.pinhole) for view in self.dataset.views)

    def learnt_view(self, full: Pinhole) -> Pinhole:
        """At the size at which it trains the Gaussians."""
        return full.downscaled(self._halving(full))

    def learnt_pixels(self) -> int:
        """Of all training pictures at that size."""
        return self._counted_pixels(halved_one_in=4)

    def budget_pixels(self) -> int:
        """Only half of a halved picture's count. With its detail, more Gaussians only take longer to draw."""
        return self._counted_pixels(halved_one_in=8)

    def mask_of(self, index: int) -> np.ndarray:
        """The pixels of a training picture that are trained on."""
        view = self.dataset.training[index].view
        masks = self.train_dataparser_outputs.mask_filenames
        return read_cached_mask(masks[index]) if masks and masks[index] != view.cache.mask_path else view.mask

    def next_train(self, step: int) -> tuple[Patch, dict[str, torch.Tensor]]:
        """The patch, its `image` (3, height, width) in [0, 1] and its `mask` (height, width) of 0 and 1."""
        number = self.position * get_world_size() + get_rank()
        self.position = self.position + 1
        epoch, place = divmod(number, len(self.dataset.training))
        index = int(_order(self.seed, epoch, len(self.dataset.training))[place])
        full = self.dataset.training[index].view.pinhole
        factor = self._factor(full)
        fits = full.width * full.height <= factor**2 * self._most_pixels
        view, rgb, usable = (self._shrunk if fits else self._load)(index, factor)
        if not fits:
            left, top, width, height = self._window(view, np.random.default_rng([self.seed, epoch, place + 1]))
            view = view.window(left, top, width, height)
            part = np.s_[top : top + height, left : left + width]
            rgb = rgb[part]
            usable = usable[part]
        self._last_pixels = view.width * view.height
        planes = np.stack(cv2.split(np.ascontiguousarray(rgb)))  # Several times as quick as numpy's transpose.
        image = torch.from_numpy(planes).to(self.device, non_blocking=True)
        mask = torch.from_numpy(usable.astype(np.float32)).to(self.device, non_blocking=True)
        return Patch(index, view), {"image": image / 255, "mask": mask}

    def next_eval(self, step: int) -> tuple[Cameras, dict[str, Any]]:
        return self.next_eval_image(step)

    def get_train_rays_per_batch(self) -> int:
        return self._last_pixels

    def _load(self, index: int, factor: int) -> tuple[Pinhole, np.ndarray, np.ndarray]:
        view, rgb, usable = self.dataset.training[index].shrunk(factor, self.mask_of(index))
        return view, np.array(rgb) if rgb.size <= 3 * self._most_pixels else rgb, usable  # A map holds its file open.

    def _counted_pixels(self, halved_one_in: int) -> int:
        views = [picture.view for picture in self.dataset.training]
        return sum(view.mask.size // (halved_one_in if self._halving(view.pinhole) > 1 else 1) for view in views)

    def _halving(self, full: Pinhole) -> int:
        return 2 if self.config.half_size and full.width * full.height > LARGE_PIXELS else 1

    def _factor(self, full: Pinhole) -> int:
        """Starts one halving below the size that fits a step."""
        pixels = full.width * full.height // self._halving(full) ** 2
        levels = max(0, math.ceil(math.log(pixels / self._most_pixels, 4))) + 1
        levels = min(levels, max(0, math.floor(math.log(pixels / MIN_PIXELS, 4))))
        share = min(self.config.coarse_share, 0.6 / max(levels, 1))
        coarseness = 2 ** max(0, levels - int(self.progress / share)) if share else 1
        return self._halving(full) * max(coarseness, self.shrink)

    def _window(self, view: Pinhole, random: np.random.Generator) -> tuple[int, int, int, int]:
        """A random part. It may start beyond an edge and is then pushed back in, so edges get their share."""
        height = min(view.height, math.isqrt(self._most_pixels))
        width = min(view.width, self._most_pixels // height)
        left, top = (
            int(np.clip(random.integers(-size // 2, whole - size // 2), 0, whole - size))
            for size, whole in ((width, view.width), (height, view.height))
        )
        return left, top, width, height


@lru_cache(maxsize=1)
def _order(seed: int, epoch: int, pictures: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch]).permutation(pictures)
