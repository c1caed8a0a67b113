"""The scene as standard 3DGS: plain Gaussians in metres in the drive frame."""

import math

import numpy as np
import torch

from nerfdrive_plugin.geometry.poses import quaternion_from_rotation, rotation_from_quaternion, transform
from nerfdrive_plugin.scene.formulas import (
    COLOUR,
    CONSTANT_HARMONIC,
    LOG_SCALE,
    MEAN,
    OPACITY,
    QUATERNION,
    harmonics,
    harmonics_in,
)
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sky import Sky

DOME_GAUSSIANS = 6000
DOME_RADIUS_M = 900.0
"""Far enough to show no parallax, and within viewers' far planes."""


@torch.no_grad()
def frozen(scene: Scene, time: float, sky: bool) -> torch.Tensor:
    """The whole scene at one moment as a single table. Actors lose their view dependence."""
    gaussians = scene.gaussians
    poses = scene.actors.poses(time, scene.edits)
    table = scene.select(torch.arange(len(gaussians), device=scene.device), time).rows()
    parts = [table[gaussians.group == 0]]
    for group in np.flatnonzero(scene.actors.shown(time, scene.edits))[1:].tolist():
        parts.append(moved(table[gaussians.group == group], poses[group].cpu().double().numpy()))
        parts[-1][:, COLOUR + 3 :] = 0
    low = np.min(scene.rig.recorded.at(scene.rig.times)[:, :3, 3], axis=0)
    high = np.max(scene.rig.recorded.at(scene.rig.times)[:, :3, 3], axis=0)
    radius = DOME_RADIUS_M + float((high - low).max()) / 2
    return torch.cat(parts + [dome(scene.sky, (low + high) / 2, radius, table.shape[1])] * sky)


def moved(rows: torch.Tensor, pose: np.ndarray) -> torch.Tensor:
    """The Gaussians in another frame, their harmonics too."""
    table = rows.cpu().double().numpy().copy()
    rotation = pose[:3, :3]
    table[:, MEAN:LOG_SCALE] = transform(pose, table[:, MEAN:LOG_SCALE])
    table[:, QUATERNION:OPACITY] = quaternion_from_rotation(
        rotation @ rotation_from_quaternion(table[:, QUATERNION:OPACITY])
    )
    # Rotation maps harmonics linearly onto those of the same degree, so a few directions determine the map.
    count = harmonics_in(rows.shape[1])
    directions = np.random.default_rng(0).normal(size=(64, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    new = np.stack(harmonics(*directions.T)[:count], axis=1)
    old = np.stack(harmonics(*(directions @ rotation).T)[:count], axis=1)
    colours = table[:, COLOUR : COLOUR + 3 * count].reshape(-1, count, 3)
    table[:, COLOUR : COLOUR + 3 * count] = (np.linalg.lstsq(new, old, rcond=None)[0] @ colours).reshape(-1, 3 * count)
    return torch.from_numpy(table).to(rows)


def dome(sky: Sky, centre: np.ndarray, radius: float, width: int) -> torch.Tensor:
    """The sky as a distant shell of Gaussians, since the format knows nothing else."""
    directions, colours = sky.dome(DOME_GAUSSIANS)
    rows = directions.new_zeros(DOME_GAUSSIANS, width)
    rows[:, MEAN:LOG_SCALE] = directions.new_tensor(centre) + radius * directions
    rows[:, LOG_SCALE:QUATERNION] = math.log(0.8 * radius * math.sqrt(4 * math.pi / DOME_GAUSSIANS))
    rows[:, QUATERNION] = 1.0
    rows[:, OPACITY] = 4.0
    rows[:, COLOUR : COLOUR + 3] = (colours - 0.5) / CONSTANT_HARMONIC
    return rows


def parts_of(rows: torch.Tensor) -> dict[str, torch.Tensor]:
    """Under splatfacto's names."""
    count = harmonics_in(rows.shape[1])
    return {
        "means": rows[:, MEAN:LOG_SCALE],
        "scales": rows[:, LOG_SCALE:QUATERNION],
        "quats": torch.nn.functional.normalize(rows[:, QUATERNION:OPACITY], dim=1),
        "opacities": rows[:, OPACITY:COLOUR],
        "features_dc": rows[:, COLOUR : COLOUR + 3],
        "features_rest": rows[:, COLOUR + 3 : COLOUR + 3 * count].unflatten(1, (count - 1, 3)),
    }
