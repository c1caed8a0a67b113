"""A .ply of Gaussian splats: as 3DGS writes it, as 2DGS does, or compressed as PlayCanvas does."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from plyfile import PlyData
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import logit

from nerfdrive_plugin.assets.asset import THICKNESS, Asset, Discs
from nerfdrive_plugin.assets.files.fitting import Fit, box_of, fitted
from nerfdrive_plugin.geometry.planes import fit_planes
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC, LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.freeze import moved
from nerfdrive_plugin.support.messages import NerfdriveError

COLUMNS = "x y z scale_0 scale_1 scale_2 rot_0 rot_1 rot_2 rot_3 opacity f_dc_0 f_dc_1 f_dc_2".split()  # noqa: SIM905
CHUNK = 256
"""So many compressed splats share their bounds."""
SOLID_LOGIT = -1.0
MIN_SOLID = 10
"""Fewer splats are no model."""
CELLS = 40
"""Splats hang together if they lie in neighbouring cells, of which a model is at most so many long."""
MIN_CLUMP = 0.02
"""A clump with a smaller share of the largest one's splats is stray."""
MARGIN = 0.02
"""Splats go if they lie further outside the box, as a share of its longest side."""
MAX_DEVIATION = 0.25
"""And if they are larger, since those are a background's."""


def read_splats(path: Path, fit: Fit, notes: list[str]) -> Asset:
    """Without their view dependence, which belongs to the light that they were trained in."""
    ply = PlyData.read(path)
    table = _unpacked(ply) if "chunk" in ply else _plain(path, ply["vertex"].data)
    table[:, OPACITY] = table[:, OPACITY].clip(-20, 20)
    table = table[np.isfinite(table).all(axis=1) & table[:, QUATERNION:OPACITY].any(axis=1)]
    solid = table[table[:, OPACITY] > SOLID_LOGIT, MEAN:LOG_SCALE]
    if len(solid) < MIN_SOLID:
        raise NerfdriveError(path, "it has hardly a splat that would show", "Export it again, with its opacities.")
    body = solid[_hang_together(solid)]
    if strays := len(solid) - len(body):
        notes.append(f"{strays:,} of its splats lie apart from the rest, and do not count in its box")

    fit = replace(fit, up=fit.up or ("+z" if "Vertical Axis: z" in ply.comments else "-y"))
    matrix = fitted(path, fit, body, notes)
    scale = float(np.linalg.norm(matrix[0]))
    centre, size = box_of(body @ matrix.T)
    table[:, MEAN:LOG_SCALE] *= scale
    table[:, LOG_SCALE:QUATERNION] += np.log(scale)
    rows = moved(torch.from_numpy(table), pose_from(matrix / scale, -centre))
    table = rows.numpy()
    is_kept = (np.abs(table[:, MEAN:LOG_SCALE]) < size / 2 + MARGIN * size.max()).all(axis=1)
    is_kept &= table[:, LOG_SCALE:QUATERNION].max(axis=1) < np.log(MAX_DEVIATION * size.max())
    if not is_kept.any():
        raise NerfdriveError(path, "its splats are as large as the whole model", "Store their scales as logarithms.")
    return Asset("OBJECT", size, rows[is_kept], _discs(body @ matrix.T - centre, size.max()).surfels())


def _plain(path: Path, vertices: np.ndarray) -> np.ndarray:
    names = vertices.dtype.names or ()
    if missing := [name for name in COLUMNS if name not in names and name != "scale_2"]:
        remedy = "Give a .ply of Gaussian splats. Export a mesh as .glb."
        raise NerfdriveError(path, f"it holds no splats, since its points lack {missing[0]}", remedy)
    flat = np.minimum(vertices["scale_0"], vertices["scale_1"]) + np.log(THICKNESS)
    return np.column_stack([vertices[name] if name in names else flat for name in COLUMNS]).astype(np.float32)


def _unpacked(ply: PlyData) -> np.ndarray:
    vertices = ply["vertex"].data
    chunks = ply["chunk"].data[np.arange(len(vertices)) // CHUNK]

    def fractions(name: str, *bits: int) -> np.ndarray:
        """The fields of a word, from its highest down, each from 0 to 1."""
        shifts = np.cumsum(bits[::-1])[::-1] - bits
        most = 2 ** np.array(bits) - 1
        return (vertices[name].astype(np.int64)[:, None] >> shifts & most) / most

    def within_bounds(shares: np.ndarray, *names: str) -> np.ndarray:
        low, high = (np.column_stack([chunks[f"{end}_{name}"] for name in names]) for end in ("min", "max"))
        return low + shares * (high - low)

    table = np.empty((len(vertices), len(COLUMNS)), np.float32)
    table[:, MEAN:LOG_SCALE] = within_bounds(fractions("packed_position", 11, 10, 11), *"xyz")
    scales = fractions("packed_scale", 11, 10, 11)
    table[:, LOG_SCALE:QUATERNION] = within_bounds(scales, "scale_x", "scale_y", "scale_z")
    # The top two bits say which of a quaternion's components is the largest, and is left out.
    is_largest = (vertices["packed_rotation"] >> 30)[:, None] == np.arange(4)
    others = (fractions("packed_rotation", 10, 10, 10) - 0.5) * np.sqrt(2)
    quaternions = table[:, QUATERNION:OPACITY]
    quaternions[~is_largest] = others.ravel()
    quaternions[is_largest] = np.sqrt((1 - (others**2).sum(axis=1)).clip(min=0))
    rgba = fractions("packed_color", 8, 8, 8, 8)
    colours = within_bounds(rgba[:, :3], *"rgb") if "min_r" in chunks.dtype.names else rgba[:, :3]
    table[:, COLOUR:] = (colours - 0.5) / CONSTANT_HARMONIC
    table[:, OPACITY] = logit(rgba[:, 3])
    return table


def _hang_together(points: np.ndarray) -> np.ndarray:
    """(N,) which are in a large clump."""
    low, high = np.quantile(points, [MIN_CLUMP, 1 - MIN_CLUMP], axis=0, method="nearest")
    length = max(float((high - low).max()), 1e-9)
    few = points[:: 1 + len(points) // 2000]
    spacing = np.median(KDTree(points).query(few, k=4)[0][:, -1])
    cell = max(length / CELLS, spacing)
    is_near = ((points > low - length) & (points < high + length)).all(axis=1)
    cells = ((points[is_near] - points[is_near].min(axis=0)) / cell).astype(int)
    is_taken = np.zeros(cells.max(axis=0) + 1, bool)
    is_taken[tuple(cells.T)] = True
    clumps = ndimage.label(is_taken, np.ones((3, 3, 3)))[0][tuple(cells.T)]
    counts = np.bincount(clumps)
    is_near[is_near.copy()] = counts[clumps] >= max(MIN_CLUMP * counts.max(), 2)
    return is_near


def _discs(points: np.ndarray, length: float) -> Discs:
    """For the LiDAR."""
    points = points[one_per_cell(points, length / 100)]
    distances, near = KDTree(points).query(points, k=min(9, len(points)))
    spacing = distances[:, 1:].mean(axis=1).clip(length / 100, length / 20)
    return Discs(points, fit_planes(points[near]).normals, np.zeros_like(points), spacing)
