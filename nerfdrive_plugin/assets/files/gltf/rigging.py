"""All that a glTF file's scene shows, as one rig."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_diag, csr_array, vstack

from nerfdrive_plugin.assets.files.gltf import nodes
from nerfdrive_plugin.assets.files.gltf.document import Document, Json
from nerfdrive_plugin.assets.files.gltf.materials import Attributes, Materials
from nerfdrive_plugin.assets.files.rig import Clip, Rig, Stance, area_vectors, unit
from nerfdrive_plugin.assets.mesh import Mesh
from nerfdrive_plugin.support.messages import NerfdriveError

TRIANGLES = 4
STRIP = 5
FAN = 6
"""A primitive's modes. The lower ones are points and lines, which have no surface."""
MAX_TRIANGLES = 5_000_000
STANCES_PER_S = 60
STANCES = (32, 480)
"""The least and the most of a clip."""


@dataclass(frozen=True, eq=False)
class _Part:
    """A node with a mesh."""

    node: int
    joints: list[int]
    joint_from_mesh: np.ndarray
    """(J, 4, 4)."""
    morphs: np.ndarray
    """(T,) at rest."""
    primitives: list[Rig]


class Rigging:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._materials = Materials(document)
        self._triangles = 0
        shown = [index for index in nodes.shown_nodes(document) if "mesh" in document.item("nodes", index)]
        self._parts = [part for part in map(self._part, shown) if part.primitives]
        if not self._parts:
            raise self._nothing_shows()
        self.rest = self._stances({}, 1)[0]

    def rig(self) -> Rig:
        rigs = [rig for part in self._parts for rig in part.primitives]
        weights = block_diag([vstack([rig.weights for rig in part.primitives]) for part in self._parts], "csr")
        targets = block_diag([vstack([rig.targets for rig in part.primitives]) for part in self._parts], "csr")
        mesh = _joined([rig.mesh for rig in rigs])
        is_mirrored = (weights @ np.sign(np.linalg.det(self.rest.bones[:, :, :3])))[mesh.faces[:, 0]] < 0
        mesh.faces[is_mirrored] = mesh.faces[is_mirrored, ::-1]
        rig = Rig(mesh, csr_array(weights), csr_array(targets), np.concatenate([rig.part for rig in rigs]))
        has_area = area_vectors(rig.vertices(self.rest), mesh.faces).any(axis=1)  # A part is hidden by a scale of 0.
        if not has_area.any():
            raise self._nothing_shows()
        return rig if has_area.all() else rig.only(has_area)

    @property
    def clip_names(self) -> list[str]:
        return [str(animation.get("name", "")) for animation in self._document.tree.get("animations", [])]

    def clip(self, index: int) -> Clip:
        animation = self._document.item("animations", index)
        start, end = nodes.span_of(self._document, animation)
        times = np.linspace(start, end, 1 + int(np.clip(STANCES_PER_S * (end - start), *STANCES)))
        stances = self._stances(nodes.channels_at(self._document, animation, times), len(times))
        return Clip(self.clip_names[index], max(end - start, 1 / STANCES_PER_S), stances)

    def _nothing_shows(self) -> NerfdriveError:
        remedy = "Export the scene with its meshes, and with materials that are not wholly transparent."
        return NerfdriveError(self._document.path, "it has no triangle that would show", remedy)

    def _stances(self, channels: nodes.Channels, count: int) -> list[Stance]:
        placed = nodes.placed_nodes(self._document, channels, count)
        bones = np.concatenate([placed[part.joints] @ part.joint_from_mesh[:, None] for part in self._parts])
        if not np.isfinite(bones).all():
            raise ValueError("a node's place is not finite")
        morphs = [channels.get((part.node, "weights"), np.tile(part.morphs, (count, 1))) for part in self._parts]
        return list(map(Stance, bones[:, :, :3].swapaxes(0, 1), np.hstack(morphs)))

    def _part(self, index: int) -> _Part:
        node = self._document.item("nodes", index)
        mesh = self._document.item("meshes", node["mesh"])
        joints = [index]
        joint_from_mesh = np.eye(4)[None]
        if "skin" in node:
            skin = self._document.item("skins", node["skin"])
            joints = skin["joints"]
            joint_from_mesh = np.tile(np.eye(4), (len(joints), 1, 1))
            if "inverseBindMatrices" in skin:
                by_columns = self._document.numbers(skin["inverseBindMatrices"])[: len(joints)]
                joint_from_mesh = by_columns.reshape(-1, 4, 4).swapaxes(1, 2)
        count = max((len(primitive.get("targets", [])) for primitive in mesh["primitives"]), default=0)
        morphs = np.array(node.get("weights", mesh.get("weights", [0.0] * count)), float)[:count]
        part = _Part(index, joints, joint_from_mesh, morphs, [])
        rigs = (self._primitive(primitive, part, "skin" in node) for primitive in mesh["primitives"])
        return replace(part, primitives=[rig for rig in rigs if rig is not None])

    def _primitive(self, primitive: Json, part: _Part, is_skinned: bool) -> Rig | None:
        if primitive.get("mode", TRIANGLES) < TRIANGLES or "POSITION" not in primitive["attributes"]:
            return None
        attributes, indices = self._document.geometry(primitive)
        vertices = attributes["POSITION"].astype(np.float32)
        faces = _faces(indices.astype(np.int64), primitive.get("mode", TRIANGLES))
        self._triangles += len(faces)
        if self._triangles > MAX_TRIANGLES:
            cause = f"it has over {MAX_TRIANGLES:,} triangles"
            raise NerfdriveError(self._document.path, cause, "Export it at a lower level of detail.")
        if len(faces) and not 0 <= faces.min() <= faces.max() < len(vertices):
            raise ValueError("a triangle names a vertex that it lacks")
        faces = faces[area_vectors(vertices, faces).any(axis=1)]
        if not len(faces):
            return None

        coating = self._materials.coating(primitive, attributes, faces)
        shows = coating.material_of_face >= 0
        if not shows.any():
            return None
        weights = _weights(attributes, len(part.joints)) if is_skinned else np.ones((len(vertices), 1), np.float32)
        targets = np.zeros((len(vertices), len(part.morphs), 3), np.float32)
        for number, target in enumerate(primitive.get("targets", [])):
            if "POSITION" in target:
                targets[:, number] = self._document.numbers(target["POSITION"])

        # Without normals it is flat, so each corner is a vertex of its own.
        source = np.arange(len(vertices)) if "NORMAL" in attributes else faces.ravel()
        normals = attributes.get("NORMAL")
        if normals is None:
            normals = area_vectors(vertices, faces).repeat(3, axis=0)
            faces = np.arange(faces.size).reshape(-1, 3)
        mesh = Mesh(
            vertices=vertices[source],
            normals=unit(normals.astype(float)).astype(np.float32)[np.arange(len(source))],
            colours=coating.colours[source].clip(0, 1).astype(np.float32),
            uv=coating.uv[source].astype(np.float32),
            faces=faces[shows],
            material_of_face=coating.material_of_face[shows],
            materials=tuple(coating.materials),
        )
        flat_targets = csr_array(targets.reshape(len(vertices), 3 * len(part.morphs)))
        return Rig(mesh, csr_array(weights)[source], flat_targets[source], np.full(len(source), part.node))


def _faces(indices: np.ndarray, mode: int) -> np.ndarray:
    if mode == TRIANGLES:
        return indices[: len(indices) // 3 * 3].reshape(-1, 3)
    faces = np.column_stack([indices[:-2], indices[1:-1], indices[2:]])
    if mode == STRIP:
        faces[1::2] = faces[1::2, ::-1].copy()
    elif mode == FAN:
        faces[:, 0] = indices[:1]
    return faces


def _weights(attributes: Attributes, joints: int) -> csr_array:
    """(V, joints), whose rows sum to 1."""
    sets = range(sum(name.startswith("JOINTS_") for name in attributes))
    if not sets:
        raise ValueError("a mesh with a skin has no joints")
    columns = np.hstack([attributes[f"JOINTS_{number}"] for number in sets]).astype(int)
    values = np.hstack([attributes[f"WEIGHTS_{number}"] for number in sets]).astype(np.float32)
    values[values.sum(axis=1) <= 0, 0] = 1
    values /= values.sum(axis=1, keepdims=True)
    rows, slots = values.nonzero()
    return csr_array((values[rows, slots], (rows, columns[rows, slots])), shape=(len(values), joints))


def _joined(meshes: list[Mesh]) -> Mesh:
    first_vertices = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    first_materials = np.cumsum([0, *(len(mesh.materials) for mesh in meshes)])
    material_of_face = [mesh.material_of_face + first for mesh, first in zip(meshes, first_materials)]
    return Mesh(
        vertices=np.concatenate([mesh.vertices for mesh in meshes]),
        normals=np.concatenate([mesh.normals for mesh in meshes]),
        colours=np.concatenate([mesh.colours for mesh in meshes]),
        uv=np.concatenate([mesh.uv for mesh in meshes]),
        faces=np.concatenate([mesh.faces + first for mesh, first in zip(meshes, first_vertices)]).astype(np.int32),
        material_of_face=np.concatenate(material_of_face).astype(np.int32),
        materials=tuple(material for mesh in meshes for material in mesh.materials),
    )
