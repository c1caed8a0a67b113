"""Scores on held-out pictures, beside those of simply showing the nearest training picture."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import torch

from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.studio.data.dataset import Dataset, Picture
from nerfdrive_plugin.studio.data.mountings import Mountings
from nerfdrive_plugin.studio.data.points import project_points
from nerfdrive_plugin.studio.metrics import psnr, ssim
from nerfdrive_plugin.studio.model import DriveModel

Painter = Callable[[Picture], torch.Tensor]
"""Makes (height, width, 3) in [0, 1] for a picture, on the CPU."""


def original(picture: Picture) -> torch.Tensor:
    return torch.from_numpy(np.array(picture.pixels())) / 255


def reproduced_by(model: DriveModel) -> Painter:
    return torch.no_grad()(lambda picture: model.render(model.recorded_shot(picture))["rgb"].cpu())


def reproduced_again_by(model: DriveModel) -> Painter:
    """For pictures that are asked for twice. A slow model's are kept, and a quick one's take no memory."""
    paint = reproduced_by(model)
    return paint if model.renders_quickly else cache(paint)


def nearest_training_picture(dataset: Dataset) -> Painter:
    """A model that has learnt no geometry cannot beat it by much."""

    def paint(picture: Picture) -> torch.Tensor:
        others = [other for other in dataset.training if other.view is picture.view]
        if not others:
            return torch.zeros_like(original(picture))
        return original(min(others, key=lambda o: np.linalg.norm((o.drive_from_view - picture.drive_from_view)[:3, 3])))

    return paint


def score(paint: Painter, picture: Picture, mask: np.ndarray | None = None) -> tuple[float, float]:
    """PSNR and SSIM over `mask`, or over the view's usable pixels."""
    image = paint(picture)
    truth = original(picture)
    usable = torch.from_numpy(picture.view.mask if mask is None else mask)
    return psnr(image, truth, usable), ssim(image, truth, usable)


def mean_scores(paint: Painter, pictures: Sequence[Picture]) -> tuple[float, float]:
    mean_psnr, mean_ssim = np.mean([score(paint, picture) for picture in pictures], axis=0)
    return float(mean_psnr), float(mean_ssim)


@torch.no_grad()
def depth_error(model: DriveModel, pictures: Sequence[Picture]) -> dict[str, float] | None:
    """Of rendered depth against each picture's own sweep, at the returns that its camera can see."""
    if model.scene is None:
        return None
    mountings = Mountings.of(model.scene)
    errors = [np.empty(0)]
    depths = [np.empty(0)]
    for picture in pictures:
        if sweep := read_sweep(model.dataset.drive, picture.frame):
            pose = mountings.view_among_sweeps(model.rig.recorded, picture)
            seen = project_points(replace(picture, drive_from_view=pose), sweep.points)
            rendered = model.render(model.recorded_shot(picture))["depth"][..., 0].cpu().numpy()
            errors.append(np.abs(depths_at(rendered, seen.pixels) - seen.depths))
            depths.append(seen.depths)
    if not len(error := np.concatenate(errors)):
        return None
    wrong = error > 0.1 * np.concatenate(depths)
    return {"median_m": float(np.median(error)), "share_over_a_tenth": float(wrong.mean()), "returns": len(error)}


def depths_at(depth: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Between pixel centres, as on a plane: a row of the road can be half a metre deep. At an edge, the nearest's."""
    from scipy.ndimage import map_coordinates

    smooth = 1 / map_coordinates(1 / depth, pixels.T[::-1], order=1, mode="nearest")
    nearest = 1 / map_coordinates(1 / depth, pixels.T[::-1], order=0, mode="nearest")
    return np.where(np.abs(smooth - nearest) < 0.05 * nearest, smooth, nearest)


def spread_over(pictures: Sequence[Picture], frames: int | None) -> list[Picture]:
    """The pictures of at most this many frames, evenly spaced."""
    ids = sorted({picture.frame for picture in pictures})
    if frames is not None and frames < len(ids):
        ids = [ids[int((i + 0.5) * len(ids) / frames)] for i in range(frames)]
    return [picture for picture in pictures if picture.frame in ids]
