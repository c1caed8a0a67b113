"""A shape that casts the shadow of an actor which is drawn as Gaussians."""

import numpy as np
from scipy.spatial import ConvexHull

from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.mesh import Material, Mesh
from nerfdrive_plugin.geometry.boxes import CORNERS, is_vehicle
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY

CORE = 0.3
"""The share of its box that it fills in any case."""
GROUND_CLEARANCE_M = 0.15
"""A vehicle's."""
MAX_POINTS = 2000


def hull_of(asset: Asset) -> Mesh:
    """The convex hull of the solid Gaussians within its box."""
    points = asset.rows[asset.rows[:, OPACITY] > 0, MEAN:LOG_SCALE].numpy()
    points = points[(np.abs(points) < asset.size / 2).all(axis=1)]
    points = np.vstack([points[:: 1 + len(points) // MAX_POINTS], CORE * CORNERS * asset.size])
    if is_vehicle(asset.size):
        points[:, 2] = np.maximum(points[:, 2], GROUND_CLEARANCE_M - asset.size[2] / 2)
    used, faces = np.unique(ConvexHull(points, qhull_options="QJ").simplices, return_inverse=True)
    vertices = points[used].astype(np.float32)
    faces = faces.reshape(-1, 3).astype(np.int32)
    normals = vertices / (np.linalg.norm(vertices, axis=1, keepdims=True) + 1e-9)
    uv = np.zeros((len(vertices), 2), np.float32)
    return Mesh(vertices, normals, np.ones_like(vertices), uv, faces, np.zeros(len(faces), np.int32), (Material(),))
