"""Parts joined into one mesh, which bones move."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nerfdrive_plugin.assets.drawing import vectors
from nerfdrive_plugin.assets.generated.parts import BONE, COLOUR, NORMAL, POINT, UV, Part, unit
from nerfdrive_plugin.assets.mesh import Material, Mesh
from nerfdrive_plugin.support.jit import compiled

WELD_DECIMALS = 4
"""Corners that agree in everything to a tenth of a millimetre become one vertex."""
_IDENTITY = np.eye(4)


@dataclass(frozen=True, eq=False)
class Rig:
    mesh: Mesh
    """At rest. It has no materials until it is dressed."""
    material_names: tuple[str, ...]
    moving: np.ndarray
    """(M,) the vertices that follow another bone than 0, which never moves."""
    weights: np.ndarray
    """(M, bones)."""

    @staticmethod
    def of(parts: Sequence[Part]) -> "Rig":
        parts = [part for part in parts if len(part.corners)]
        names = tuple(dict.fromkeys(part.material for part in parts))
        bone_count = 1 + max(max(part.bones) for part in parts)
        corners = np.concatenate([part.corners.reshape(-1, part.corners.shape[-1]) for part in parts])
        weights = np.concatenate([_weights(part, bone_count) for part in parts])
        table = np.column_stack([corners[:, NORMAL.start : BONE], corners[:, POINT], weights @ np.arange(bone_count)])
        keys = np.ascontiguousarray((table * 10**WELD_DECIMALS).round(), np.int32)
        _, kept, faces = np.unique(keys.view(f"V{keys[0].nbytes}").ravel(), return_index=True, return_inverse=True)
        vertices = corners[kept].astype(np.float32)
        material_of_face = np.concatenate([np.full(len(part.corners), names.index(part.material)) for part in parts])
        mesh = Mesh(
            vertices=vertices[:, POINT].copy(),
            normals=unit(vertices[:, NORMAL]),
            colours=vertices[:, COLOUR].copy(),
            uv=vertices[:, UV].copy(),
            faces=faces.reshape(-1, 3).astype(np.int32),
            material_of_face=material_of_face.astype(np.int32),
            materials=(),
        )
        moving = np.flatnonzero(weights[kept, 0] < 1)
        return Rig(mesh, names, moving, weights[kept[moving]])

    def dressed(self, materials: Mapping[str, Material]) -> "Rig":
        return replace(self, mesh=replace(self.mesh, materials=tuple(materials[name] for name in self.material_names)))

    def posed(self, bones: np.ndarray) -> Mesh:
        """By linear blend skinning. `bones` (B, 4, 4) take points from rest to where they are now."""
        blended = (self.weights @ bones[:, :3].reshape(-1, 12).astype(np.float32)).reshape(-1, 3, 4)
        vertices = self.mesh.vertices.copy()
        normals = self.mesh.normals.copy()
        _skin(self.moving, blended, vertices, normals)
        return replace(self.mesh, vertices=vertices, normals=normals)


@compiled(_nrt=False)
def _skin(moving: np.ndarray, poses: np.ndarray, vertices: np.ndarray, normals: np.ndarray) -> None:
    for n, i in enumerate(moving):
        vertices[i, 0], vertices[i, 1], vertices[i, 2] = vectors.moved(poses[n], vectors.row_of(vertices, i))
        normals[i, 0], normals[i, 1], normals[i, 2] = vectors.unit(vectors.turned(poses[n], vectors.row_of(normals, i)))


def turn(axis: int, angle: float) -> np.ndarray:
    """(3, 3) about x, y or z. About y, a positive angle tips the top forwards."""
    first = (axis + 1) % 3
    second = (axis + 2) % 3
    rotation = _IDENTITY[:3, :3].copy()
    rotation[first, first] = rotation[second, second] = math.cos(angle)
    rotation[second, first] = math.sin(angle)
    rotation[first, second] = -math.sin(angle)
    return rotation


def bone(joint: ArrayLike, rotation: np.ndarray, place: ArrayLike | None = None) -> np.ndarray:
    """(4, 4) that turns about a joint, and takes it to a place if one is given."""
    pose = _IDENTITY.copy()
    pose[:3, :3] = rotation
    pose[:3, 3] = np.asarray(joint if place is None else place) - rotation @ np.asarray(joint)
    return pose


def _weights(part: Part, bone_count: int) -> np.ndarray:
    places = part.corners[..., BONE].ravel()
    weights = np.zeros((len(places), bone_count), np.float32)
    for place, index in enumerate(part.bones):
        weights[:, index] += np.maximum(1 - np.abs(places - place), 0)
    return weights
