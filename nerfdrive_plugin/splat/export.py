"""The scene as standard 3DGS: plain Gaussians in metres in the drive frame."""

import math
from pathlib import Path

import numpy as np
import torch

from nerfdrive_plugin.files import whole_file
from nerfdrive_plugin.geometry.poses import quaternion_from_rotation, rotation_from_quaternion
from nerfdrive_plugin.splat.formulas import (
    COLOUR,
    CONSTANT_HARMONIC,
    LOG_SCALE,
    MEAN,
    OPACITY,
    QUATERNION,
    harmonics_in,
)
from nerfdrive_plugin.splat.gaussians import Gaussians
from nerfdrive_plugin.splat.sky import Sky

DOME_GAUSSIANS, DOME_RADIUS = 6000, 900.0


def frozen(gaussians: Gaussians, poses: torch.Tensor, shown: list[bool]) -> torch.Tensor:
    """The table with every shown group put where `poses` say. Moving objects lose their view dependence."""
    parts = [gaussians.table[gaussians.group == 0]]
    for group in np.flatnonzero(shown)[1:]:
        rows, pose = gaussians.table[gaussians.group == group], poses[group]
        rotations = pose[:3, :3].cpu().numpy() @ rotation_from_quaternion(rows[:, QUATERNION:OPACITY].cpu().numpy())
        rows[:, MEAN:LOG_SCALE] = rows[:, MEAN:LOG_SCALE] @ pose[:3, :3].T + pose[:3, 3]
        rows[:, QUATERNION:OPACITY] = torch.from_numpy(quaternion_from_rotation(rotations)).to(rows)
        rows[:, COLOUR + 3 :] = 0
        parts.append(rows)
    return torch.cat(parts)


def dome(sky: Sky, centre: np.ndarray, radius: float, width: int) -> torch.Tensor:
    """The sky as a distant shell of Gaussians, since the format knows nothing else."""
    directions, colours = sky.dome(DOME_GAUSSIANS)
    rows = directions.new_zeros(DOME_GAUSSIANS, width)
    rows[:, MEAN:LOG_SCALE] = directions.new_tensor(centre) + radius * directions
    rows[:, LOG_SCALE:QUATERNION] = math.log(0.8 * radius * math.sqrt(4 * math.pi / DOME_GAUSSIANS))
    rows[:, QUATERNION], rows[:, OPACITY] = 1.0, 4.0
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


def write_ply(path: Path, rows: torch.Tensor) -> None:
    """With all 45 higher coefficients, zero where they were not trained: some viewers expect every one."""
    from plyfile import PlyData, PlyElement

    parts = parts_of(rows.cpu())
    rest = torch.nn.functional.pad(parts["features_rest"].transpose(1, 2), (0, 15 - parts["features_rest"].shape[1]))
    values = [parts["means"], torch.zeros(len(rows), 3), parts["features_dc"], rest.flatten(1)]
    values += [parts["opacities"], parts["scales"], parts["quats"]]
    names = ["x", "y", "z", "nx", "ny", "nz", *_numbered("f_dc", 3), *_numbered("f_rest", 45), "opacity"]
    names += _numbered("scale", 3) + _numbered("rot", 4)
    vertices = torch.cat(values, dim=1).numpy().view([(name, "<f4") for name in names])[:, 0]
    with whole_file(path) as partial:
        PlyData([PlyElement.describe(vertices, "vertex")], comments=["Vertical Axis: z"]).write(partial)


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name}_{i}" for i in range(count)]
