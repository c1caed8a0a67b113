"""A user's own actor, from a glTF mesh or from splats. Both are in metres, with the axes of their format."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
import trimesh
from plyfile import PlyData
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.asset import Asset, Discs, relit
from nerfdrive_plugin.assets.fields import shading
from nerfdrive_plugin.drive.folders import needed
from nerfdrive_plugin.drive.limits import check_file_size
from nerfdrive_plugin.geometry.planes import fit_planes
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY
from nerfdrive_plugin.scene.freeze import moved
from nerfdrive_plugin.support.colours import srgb_from_linear
from nerfdrive_plugin.support.messages import NerfdriveError

OBJECT_FROM_GLTF = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
"""A glTF asset faces along z, with y up."""
OBJECT_FROM_PLY = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
"""Splats have y down and z forward, unless their header says that z is up."""
SIZES_M = (0.05, 30.0)
"""The longest side of anything on a road."""
DISCS = 30_000
SAMPLES_PER_DISC = 8
"""Enough random points to leave hardly a cell of the surface empty."""
SPLAT_COLUMNS = "x y z scale_0 scale_1 scale_2 rot_0 rot_1 rot_2 rot_3 opacity f_dc_0 f_dc_1 f_dc_2"
SOLID_LOGIT = -1.0


def read_model(path: Path, light: float) -> Asset:
    check_file_size(path, needed(path).stat().st_size)
    try:
        return _mesh(path, light) if path.suffix.lower() == ".glb" else _splats(path, light)
    except NerfdriveError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in its parser.
        remedy = "Give a binary glTF mesh without Draco compression, or a .ply of Gaussian splats."
        raise NerfdriveError(path, f"it cannot be read ({' '.join(str(error).split())[:120]})", remedy) from None


def _mesh(path: Path, light: float) -> Asset:
    with path.open("rb") as file:  # As a stream, so that it cannot name other files.
        scene = trimesh.load_scene(file, file_type="glb", resolver={})
    meshes = [mesh for mesh in scene.dump() if isinstance(mesh, trimesh.Trimesh) and mesh.area > 0]
    centre, size = _box(path, np.concatenate([mesh.vertices for mesh in meshes]) @ OBJECT_FROM_GLTF.T)
    pitch = np.sqrt(sum(mesh.area for mesh in meshes) / DISCS)
    points, normals, colours = map(np.concatenate, zip(*(_samples(mesh, pitch) for mesh in meshes)))
    points = points @ OBJECT_FROM_GLTF.T - centre
    normals = normals @ OBJECT_FROM_GLTF.T
    discs = Discs(points, normals, light * colours * shading(normals), np.full(len(points), pitch))
    discs = discs[one_per_cell(points, pitch)]
    return Asset("OBJECT", size, discs.rows(), discs.surfels())


def _samples(mesh: trimesh.Trimesh, pitch: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Random points on it, their normals, and their colours. glTF's factors are linear, and its textures sRGB."""
    points, faces = trimesh.sample.sample_surface(mesh, 1 + int(SAMPLES_PER_DISC * mesh.area / pitch**2), seed=0)[:2]
    weights = trimesh.triangles.points_to_barycentric(mesh.triangles[faces], points)

    def blended(by_vertex: np.ndarray) -> np.ndarray:
        return np.einsum("nk,nki->ni", weights, by_vertex[mesh.faces[faces]])

    visual: Any = mesh.visual
    colours = np.ones((len(points), 3))
    if visual.kind == "vertex":
        colours = srgb_from_linear(blended(visual.vertex_colors[:, :3] / 255))
    elif visual.kind == "texture":
        if visual.material.baseColorFactor is not None:
            colours *= srgb_from_linear(visual.material.baseColorFactor[:3] / 255)
        if visual.material.baseColorTexture is not None and visual.uv is not None:
            colours *= trimesh.visual.uv_to_color(blended(visual.uv), visual.material.baseColorTexture)[:, :3] / 255
        if (own := visual.vertex_attributes.get("color")) is not None:
            colours *= srgb_from_linear(blended(own[:, :3] / (np.iinfo(own.dtype).max if own.dtype.kind == "u" else 1)))
    return points, mesh.face_normals[faces], colours


def _splats(path: Path, light: float) -> Asset:
    """Without their view dependence, which belongs to the light that they were trained in."""
    ply = PlyData.read(path)
    rows = torch.from_numpy(np.column_stack([ply["vertex"][name] for name in SPLAT_COLUMNS.split()])).float()
    rows = rows[rows.isfinite().all(dim=1)]
    if "Vertical Axis: z" not in ply.comments:
        rows = moved(rows, pose_from(OBJECT_FROM_PLY))
    is_solid = rows[:, OPACITY] > SOLID_LOGIT
    centre, size = _box(path, rows[is_solid, MEAN:LOG_SCALE].numpy())
    rows[:, MEAN:LOG_SCALE] -= torch.from_numpy(centre)

    points = rows[is_solid, MEAN:LOG_SCALE].numpy()
    points = points[one_per_cell(points, size.max() / 100)]
    distances, near = KDTree(points).query(points, k=min(9, len(points)))
    spacing = distances[:, 1:].mean(axis=1).clip(size.max() / 100, size.max() / 20)
    surfels = Discs(points, fit_planes(points[near]).normals, np.zeros_like(points), spacing).surfels()
    return relit(Asset("OBJECT", size, rows, surfels), light)


def _box(path: Path, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the size."""
    low = points.min(axis=0)
    size = np.ptp(points, axis=0).astype(np.float64)
    if not SIZES_M[0] < size.max() < SIZES_M[1]:
        remedy = f"Scale it to metres, from {SIZES_M[0]:g} to {SIZES_M[1]:g}, and leave out its surroundings."
        raise NerfdriveError(path, f"it is {size.max():.3g} m long", remedy)
    return low + size / 2, size.clip(min=0.01)
