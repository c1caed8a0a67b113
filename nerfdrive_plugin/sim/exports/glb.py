"""A coloured mesh of the static street, by fusing rendered depths into a signed distance field."""

from pathlib import Path
from typing import Any

import numpy as np
import trimesh

from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.exports.spz import Y_UP_FROM_DRIVE
from nerfdrive_plugin.sim.exports.street import MAX_DEPTH_M, views_of_the_street
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.colours import linear_from_srgb
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError

UNLIT = "KHR_materials_unlit"
VOXEL_SIZE_M = 0.12
TRUNCATION_M = 0.7
"""Signed distances are kept this far around a surface."""
MIN_FACES = 60
"""A loose piece with fewer is noise."""


def write(path: Path, world: World, options: Options) -> str:
    try:
        import open3d
    except (ImportError, OSError) as error:
        remedy = "On Debian or Ubuntu, run: sudo apt-get install libgl1 libegl1 libusb-1.0-0 libgomp1"
        raise NerfdriveError(path, f"a mesh needs open3d, which does not load ({error})", remedy) from None
    core = open3d.core
    geometry = open3d.t.geometry
    band = TRUNCATION_M / VOXEL_SIZE_M
    volume = geometry.VoxelBlockGrid(
        ("tsdf", "weight", "color"), (core.float32,) * 3, (1, 1, 3), VOXEL_SIZE_M, 8, 10_000
    )
    for view, pose, rgb, depth in views_of_the_street(world):
        if (depth[::4, ::4] > 0).any():  # open3d samples so, and fails on nothing.
            images = geometry.Image(depth.astype(np.float32)), geometry.Image(np.float32(rgb) / 255)
            matrix = np.array([[view.fx, 0, view.cx - 0.5], [0, view.fy, view.cy - 0.5], [0, 0, 1]])
            camera = core.Tensor(matrix), core.Tensor(invert(pose)), 1.0, MAX_DEPTH_M, band
            volume.integrate(volume.compute_unique_block_coordinates(images[0], *camera), *images, *camera)
    mesh = volume.extract_triangle_mesh(1.0).to_legacy() if volume.hashmap().size() else open3d.geometry.TriangleMesh()
    if not len(mesh.triangles):
        raise NerfdriveError(world.source, "the scene has no solid surface yet", "Train for longer.")
    pieces, sizes, _ = mesh.cluster_connected_triangles()
    mesh.remove_triangles_by_mask(np.asarray(sizes)[np.asarray(pieces)] < min(MIN_FACES, max(sizes)))
    mesh.remove_unreferenced_vertices()
    vertices = transform(np.eye(4) if options.axes == "drive" else Y_UP_FROM_DRIVE, np.asarray(mesh.vertices))
    write_bytes(path, _glb(vertices, np.asarray(mesh.triangles), linear_from_srgb(np.asarray(mesh.vertex_colors))))
    return f"{len(mesh.triangles):,} triangles"


def _glb(vertices: np.ndarray, triangles: np.ndarray, linear_colours: np.ndarray) -> bytes:
    """Colours are floats, since a byte of linear light bands in the shade. Light is baked in, so it is unlit."""

    def finish(tree: dict[str, Any]) -> None:
        primitive = tree["meshes"][0]["primitives"][0]
        primitive["attributes"]["COLOR_0"] = primitive["attributes"].pop("_LINEAR")
        primitive["material"] = 0
        matte = {"metallicFactor": 0.0, "roughnessFactor": 1.0}
        tree["materials"] = [{"pbrMetallicRoughness": matte, "doubleSided": True, "extensions": {UNLIT: {}}}]
        tree["extensionsUsed"] = [UNLIT]

    attributes: dict[str, Any] = {"_LINEAR": linear_colours.astype(np.float32)}
    mesh = trimesh.Trimesh(vertices, triangles, vertex_attributes=attributes, process=False)
    return trimesh.exchange.gltf.export_glb(trimesh.Scene(mesh), tree_postprocessor=finish)
