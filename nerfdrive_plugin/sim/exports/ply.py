"""Standard 3DGS."""

from pathlib import Path

import numpy as np
import torch
from plyfile import PlyData, PlyElement

from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.scene.freeze import frozen, moved, parts_of
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.files import whole_file

Y_DOWN_FROM_DRIVE = pose_from(np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]))
"""Right, down, forward: COLMAP's axes, which viewers take a .ply to have."""


def write(path: Path, world: World, options: Options) -> str:
    """With all 45 higher coefficients, zero where they were not trained: some viewers expect every one."""
    rows = frozen(world.scene, options.time, options.sky).cpu()
    parts = parts_of(rows if options.axes == "drive" else moved(rows, Y_DOWN_FROM_DRIVE))
    rest = torch.nn.functional.pad(parts["features_rest"].transpose(1, 2), (0, 15 - parts["features_rest"].shape[1]))
    values = [parts["means"], torch.zeros(len(rows), 3), parts["features_dc"], rest.flatten(1)]
    values += [parts["opacities"], parts["scales"], parts["quats"]]
    names = ["x", "y", "z", "nx", "ny", "nz", *_numbered("f_dc", 3), *_numbered("f_rest", 45), "opacity"]
    names += _numbered("scale", 3) + _numbered("rot", 4)
    vertices = torch.cat(values, dim=1).numpy().view([(name, "<f4") for name in names])[:, 0]
    with whole_file(path) as partial:
        vertical = "z" if options.axes == "drive" else "-y"
        PlyData([PlyElement.describe(vertices, "vertex")], comments=[f"Vertical Axis: {vertical}"]).write(partial)
    return f"{len(rows):,} Gaussians"


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name}_{i}" for i in range(count)]
