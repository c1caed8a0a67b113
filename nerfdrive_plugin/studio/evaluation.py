"""Scores on held-out pictures, beside those of simply showing the nearest training picture."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from nerfdrive_plugin.studio.metrics import psnr, ssim
from nerfdrive_plugin.studio.model import DriveModel
from nerfdrive_plugin.studio.scene import Picture, Scene

Painter = Callable[[Picture], torch.Tensor]
"""Makes (height, width, 3) in [0, 1] for a picture, on the CPU."""


def original(picture: Picture) -> torch.Tensor:
    return torch.from_numpy(np.array(picture.pixels())) / 255


def reproduced_by(model: DriveModel) -> Painter:
    return torch.no_grad()(lambda picture: model.render(model.recorded_shot(picture))["rgb"].cpu())


def nearest_training_picture(scene: Scene) -> Painter:
    """A model that has learnt no geometry cannot beat it by much."""

    def paint(picture: Picture) -> torch.Tensor:
        others = [other for other in scene.training if other.view is picture.view]
        if not others:
            return torch.zeros_like(original(picture))
        return original(min(others, key=lambda o: np.linalg.norm((o.drive_from_view - picture.drive_from_view)[:3, 3])))

    return paint


def score(paint: Painter, picture: Picture, mask: np.ndarray | None = None) -> tuple[float, float]:
    """PSNR and SSIM over `mask`, or over the view's usable pixels."""
    image, truth, usable = (
        paint(picture),
        original(picture),
        torch.from_numpy(picture.view.mask if mask is None else mask),
    )
    return psnr(image, truth, usable), ssim(image, truth, usable)


def mean_scores(paint: Painter, pictures: Sequence[Picture]) -> tuple[float, float]:
    mean_psnr, mean_ssim = np.mean([score(paint, picture) for picture in pictures], axis=0)
    return float(mean_psnr), float(mean_ssim)


def spread_over(pictures: Sequence[Picture], frames: int | None) -> list[Picture]:
    """The pictures of at most this many frames, evenly spaced."""
    ids = sorted({picture.frame for picture in pictures})
    if frames is not None and frames < len(ids):
        ids = [ids[int((i + 0.5) * len(ids) / frames)] for i in range(frames)]
    return [picture for picture in pictures if picture.frame in ids]
