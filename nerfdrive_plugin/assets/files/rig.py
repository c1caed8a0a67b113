"""A mesh that bones and morph targets move. A rigid part is one with a single bone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from nerfdrive_plugin.assets.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Stance:
    bones: np.ndarray
    """(B, 3, 4)."""
    morphs: np.ndarray
    """(T,) each target's weight."""

    def towards(self, other: "Stance", share: float) -> "Stance":
        bones = self.bones + share * (other.bones - self.bones)
        return Stance(bones, self.morphs + share * (other.morphs - self.morphs))

    def moved(self, matrix: np.ndarray, shift: np.ndarray | float = 0.0) -> "Stance":
        bones = matrix @ self.bones
        bones[:, :, 3] += shift
        return Stance(bones, self.morphs)


@dataclass(frozen=True, eq=False)
class Clip:
    name: str
    seconds: float
    stances: list[Stance]
    """At even steps, from its start to its end."""

    def at(self, phase: float) -> Stance:
        """It repeats whenever the phase has grown by 1."""
        place = (phase % 1) * (len(self.stances) - 1)
        before = min(int(place), len(self.stances) - 2)
        return self.stances[before].towards(self.stances[before + 1], place - before)


@dataclass(frozen=True, eq=False)
class Rig:
    mesh: Mesh
    """With each vertex where its bones take it from."""
    weights: csr_array
    """(V, B)."""
    targets: csr_array
    """(V, 3 T) how far each morph target moves each vertex."""
    part: np.ndarray
    """(V,) the node that each vertex came with."""

    @property
    def is_supple(self) -> bool:
        """Whether it bends, as a body does."""
        return bool(self.targets.nnz or self.weights.nnz > self.weights.shape[0])

    def vertices(self, stance: Stance) -> np.ndarray:
        vertices = self.mesh.vertices
        if self.targets.nnz:
            vertices = vertices + self.targets @ np.kron(stance.morphs[:, None], np.eye(3, dtype=np.float32))
        matrices = self._blended(stance.bones)
        return (np.einsum("vij,vj->vi", matrices[:, :, :3], vertices) + matrices[:, :, 3]).astype(np.float32)

    def posed(self, stance: Stance) -> Mesh:
        # The inverse transpose but for its scale, which a bone of no size also has.
        linear = stance.bones[:, :, :3]
        cofactors = np.cross(linear[:, [1, 2, 0]], linear[:, [2, 0, 1]]) * np.sign(np.linalg.det(linear))[:, None, None]
        cofactors /= np.linalg.norm(cofactors, axis=(1, 2), keepdims=True).clip(min=1e-30)
        normals = unit(np.einsum("vij,vj->vi", self._blended(cofactors), self.mesh.normals))
        return replace(self.mesh, vertices=self.vertices(stance), normals=normals)

    def rebuilt(self, kept: np.ndarray, places: np.ndarray, looks: np.ndarray) -> "Rig":
        """Only the `kept` faces. Each corner stands at the vertex that `places` (F, 3) names, and has the normal, the
        colour and the uv of the one that `looks` does."""
        count = len(self.part)
        pairs, faces = np.unique(places.astype(np.int64) * count + looks, return_inverse=True)
        place, look = np.divmod(pairs, count)
        old = self.mesh
        used, material_of_face = np.unique(old.material_of_face[kept], return_inverse=True)
        mesh = Mesh(
            vertices=old.vertices[place],
            normals=old.normals[look],
            colours=old.colours[look],
            uv=old.uv[look],
            faces=faces.reshape(-1, 3).astype(np.int32),
            material_of_face=material_of_face.astype(np.int32),
            materials=tuple(old.materials[index] for index in used),
        )
        return Rig(mesh, self.weights[place], self.targets[place], self.part[place])

    def only(self, kept: np.ndarray) -> "Rig":
        """Those faces."""
        return self.rebuilt(kept, self.mesh.faces[kept], self.mesh.faces[kept])

    def _blended(self, by_bone: np.ndarray) -> np.ndarray:
        flat = by_bone.reshape(len(by_bone), -1).astype(np.float32)
        return (self.weights @ flat).reshape(-1, *by_bone.shape[1:])


def unit(vectors: np.ndarray) -> np.ndarray:
    """A vector of no length stays so."""
    return vectors / np.sqrt(np.einsum("...i,...i->...", vectors, vectors)).clip(min=1e-30)[..., None]


def area_vectors(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(F, 3) each triangle's normal times its area."""
    first, second, third = vertices[faces.T].astype(float)
    return np.cross(second - first, third - first) / 2
