"""How well the recording backs each Gaussian and each part of the sky, and from which direction."""

import cv2
import numpy as np
import torch
import torch.nn.functional as F

from nerfdrive_plugin.finish.completion.views import Blend, RecordedView
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC, LOG_SCALE, MEAN, harmonics, harmonics_in
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sky import HEIGHTS
from nerfdrive_plugin.support.messages import progress_bar

DIRECTION = slice(0, 3)
DISTANCE = 3
SUPPORT = 4
COLUMNS = 5
"""A Gaussian's coverage: the mean unit vector from the cameras to it, which is shorter the more they spread; their
mean distance in metres; and the pixels that it filled. The means are weighted by those pixels."""
FULL_SUPPORT_PX = 0.3
"""A Gaussian that filled so many pixels in all was really seen."""
FALL_OFF_RAD = np.radians(30)
"""Beyond the spread of the recorded directions, trust falls off as a Gaussian of this deviation."""
CLOSER_WITHOUT_LOSS = 1.5
"""From more than this many times as close as the cameras came, detail is missing."""
SMOOTHING_PX = 5


def measure_coverage(scene: Scene, views: list[RecordedView]) -> None:
    """Sets `gaussians.coverage`, and `sky.coverage`: the most that each direction showed of the sky."""
    table = scene.gaussians.table
    sums = table.new_zeros(len(table), COLUMNS)
    sky = np.zeros(2 * HEIGHTS[0] ** 2, np.float32)
    for view in progress_bar(views, "Finding what was seen", len(views)):
        blend = Blend(scene, view, grey=True)
        poses = blend.placement.poses
        eyes = -torch.einsum("kji,kj->ki", poses[:, :, :3], poses[:, :, 3])
        offsets = table[blend.indices, MEAN:LOG_SCALE] - eyes[blend.groups]
        distances = offsets.norm(dim=1, keepdim=True)
        terms = torch.cat([offsets / distances, distances, torch.ones_like(distances)], dim=1)
        sums.index_add_(0, blend.indices, blend.shares()[:, None] * terms)

        directions = view.shot.view.directions() @ view.shot.drive_from_view[:3, :3].cpu().numpy().T
        open_share = ((1 - blend.raster.alpha.detach()) * view.usable).cpu().numpy()
        np.maximum.at(sky, sky_cells(directions).ravel(), open_share.ravel())
    sums[:, :SUPPORT] /= sums[:, SUPPORT:].clamp(min=1e-6)
    scene.gaussians.coverage = sums
    scene.sky.coverage = sky.reshape(HEIGHTS[0], -1)


def sky_cells(directions: np.ndarray) -> np.ndarray:
    """Flat indices into the sky's finest map."""
    x, y, z = np.moveaxis(directions, -1, 0)
    rows = np.round((np.arctan2(z, np.hypot(x, y)) / np.pi + 0.5) * (HEIGHTS[0] - 1)).astype(int)
    columns = np.round((np.arctan2(y, x) / np.pi + 1) * HEIGHTS[0]).astype(int) % (2 * HEIGHTS[0])
    return rows * 2 * HEIGHTS[0] + columns


def seen_in(
    coverage: np.ndarray, in_groups: np.ndarray, distances: np.ndarray, sky: np.ndarray, is_sky: np.ndarray
) -> np.ndarray:
    """(H, W) from 0 to 1, given for each pixel: its Gaussian's `coverage`, its unit ray in that one's frame, its
    distance, and the sky's coverage along it."""
    length = np.linalg.norm(coverage[..., DIRECTION], axis=-1).clip(1e-6, 1)
    angle = np.arccos(((coverage[..., DIRECTION] * in_groups).sum(axis=-1) / length).clip(-1, 1))
    beyond = np.maximum(angle - 2 * np.arccos(length), 0)
    by_direction = np.exp(-0.5 * (beyond / FALL_OFF_RAD) ** 2)
    by_distance = np.minimum(CLOSER_WITHOUT_LOSS * distances / np.maximum(coverage[..., DISTANCE], 1e-3), 1)
    by_support = np.minimum(coverage[..., SUPPORT] / FULL_SUPPORT_PX, 1)
    seen = np.where(is_sky, sky, by_direction * by_distance * by_support)
    # A single made-up Gaussian among seen ones has been checked against the recorded views too.
    seen = cv2.morphologyEx(np.nan_to_num(seen).astype(np.float32), cv2.MORPH_CLOSE, np.ones((SMOOTHING_PX,) * 2))
    return cv2.blur(seen, (SMOOTHING_PX, SMOOTHING_PX)).clip(0, 1)


def as_seen(rows: torch.Tensor, coverage: torch.Tensor) -> torch.Tensor:
    """The Gaussians with the colours that they had from the recorded direction, from every direction."""
    count = harmonics_in(rows.shape[1])
    basis = torch.stack(harmonics(*F.normalize(coverage[:, DIRECTION], dim=1).unbind(dim=1))[:count], dim=1)
    colours = (basis[..., None] * rows[:, COLOUR : COLOUR + 3 * count].unflatten(1, (count, 3))).sum(dim=1)
    return torch.cat([rows[:, :COLOUR], colours / CONSTANT_HARMONIC], dim=1)


def turned(coverage: torch.Tensor, matrix: np.ndarray) -> torch.Tensor:
    """In other axes."""
    result = coverage.clone()
    result[:, DIRECTION] = coverage[:, DIRECTION] @ coverage.new_tensor(matrix[:3, :3]).T
    return result
