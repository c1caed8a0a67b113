"""All of a mesh that its pose does not change, as arrays for kernels."""

from typing import NamedTuple

import cv2
import numpy as np

from nerfdrive_plugin.assets.mesh import Material, Mesh

NONE = -1
MAX_TEXTURE_PX = 1024
"""A longer side is halved until it fits."""
MATERIAL = np.dtype(
    [
        *((name, np.float32) for name in ("red", "green", "blue", "opacity", "metallic", "roughness", "clearcoat")),
        ("cutoff", np.float32),  # A point whose texel is less opaque than this is absent.
        ("is_clear", np.bool_),  # What is behind it shows through.
        ("first_level", np.int32),  # Its texture's rows of `levels`, or NONE.
        ("last_level", np.int32),
    ],
    align=True,
)
LEAST_ALPHA = 0.02
"""A texel that is fainter than this is absent."""


class Surface(NamedTuple):
    faces: np.ndarray
    material_of_face: np.ndarray
    materials: np.ndarray
    """Records of `MATERIAL`."""
    colours: np.ndarray
    uv: np.ndarray
    uv_per_metre: np.ndarray
    """(F,)."""
    texels: np.ndarray
    """(T, 4) uint8: every mipmap level of every texture, row by row."""
    levels: np.ndarray
    """(L, 3) int32: each level's first texel, width and height."""


def surface_of(mesh: Mesh) -> Surface:
    records = np.zeros(len(mesh.materials), MATERIAL)
    levels: list[np.ndarray] = []
    spans = {id(None): (NONE, NONE)}
    for i, material in enumerate(mesh.materials):
        if material.texture is not None and id(material.texture) not in spans:
            first = len(levels)
            levels += _mipmaps(material.texture)
            spans[id(material.texture)] = first, len(levels) - 1
        looks = *material.colour, material.opacity, material.metallic, material.roughness, material.clearcoat
        records[i] = *looks, *_cutoff_and_clearness(material), *spans[id(material.texture)]
        if material.cutoff is not None:
            records["opacity"][i] = 1.0
    starts = np.cumsum([0, *(level.size // 4 for level in levels)])
    shapes = [(start, level.shape[1], level.shape[0]) for start, level in zip(starts, levels)]
    return Surface(
        faces=np.array(mesh.faces, np.int32, order="C"),
        material_of_face=np.array(mesh.material_of_face, np.int32),
        materials=records,
        colours=np.array(mesh.colours, np.float32, order="C"),
        uv=np.array(mesh.uv, np.float32, order="C"),
        uv_per_metre=_uv_per_metre(mesh),
        texels=np.concatenate([np.zeros((0, 4), np.uint8), *(level.reshape(-1, 4) for level in levels)]),
        levels=np.array(shapes, np.int32).reshape(-1, 3),
    )


def areas_of(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(F,) square metres."""
    first, second, third = vertices[faces.T]
    return np.linalg.norm(np.cross(second - first, third - first), axis=1) / 2


def _cutoff_and_clearness(material: Material) -> tuple[float, bool]:
    if material.cutoff is not None:
        return material.cutoff / max(material.opacity, 1e-6), False
    if material.texture is not None and material.texture[..., 3].min() < 255:
        return LEAST_ALPHA, True
    return 0.0, material.opacity < 1


def _mipmaps(texture: np.ndarray) -> list[np.ndarray]:
    levels = [np.ascontiguousarray(texture)]
    while max(levels[-1].shape[:2]) > 1:
        height, width = levels[-1].shape[:2]
        levels.append(cv2.resize(levels[-1], ((width + 1) // 2, (height + 1) // 2), interpolation=cv2.INTER_AREA))
    return [level for level in levels if max(level.shape[:2]) <= MAX_TEXTURE_PX]


def _uv_per_metre(mesh: Mesh) -> np.ndarray:
    in_texture = areas_of(np.pad(mesh.uv, ((0, 0), (0, 1))), mesh.faces)
    return np.sqrt(in_texture / np.maximum(areas_of(mesh.vertices, mesh.faces), 1e-12)).astype(np.float32)
