"""A figure's surface as discs, for the LiDAR and for exports that hold only Gaussians."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.assets.asset import Asset, Discs
from nerfdrive_plugin.assets.mesh import GAMMA, Figure, Material, Mesh, Motion

DISCS = 12_000
"""About so many cover a figure, unless they would be closer than `MIN_SPACING_M`."""
MIN_SPACING_M = 0.025
CANDIDATES_PER_DISC = 8


@dataclass(frozen=True, eq=False)
class Samples:
    """Points that stay where they are on their triangles."""

    faces: np.ndarray
    weights: np.ndarray
    """(N, 3) of each one's corners."""
    colours: np.ndarray
    """(N, 3) as a picture has them, under an even light."""
    spacing: float

    def discs(self, mesh: Mesh) -> Discs:
        corners = mesh.vertices[mesh.faces[self.faces]]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) + [0, 0, 1e-20]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        points = np.einsum("nc,nci->ni", self.weights, corners)
        return Discs(points, normals, self.colours, np.full(len(points), self.spacing))


def asset_from_figure(kind: str, size: np.ndarray, figure: Figure, light: float = 1.0) -> Asset:
    """`light` brightens only its Gaussians, which exports use. Cameras draw its triangles in the scene's light."""
    rest = figure.posed(Motion())
    discs = samples_of(rest).discs(rest)
    lit = Discs(discs.points, discs.normals, light * discs.colours, discs.spacing)
    return Asset(kind, size, lit.rows(), discs.surfels(), figure=figure)


def samples_of(mesh: Mesh) -> Samples:
    """Evenly spread: of many random points, each cell of a grid keeps the nearest to its centre for each facing."""
    corners = mesh.vertices[mesh.faces].astype(float)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    summed = np.linalg.norm(normals, axis=1).cumsum() / 2
    spacing = max(float(np.sqrt(summed[-1] / DISCS)), MIN_SPACING_M)
    count = 1 + int(CANDIDATES_PER_DISC * summed[-1] / spacing**2)
    faces = summed.searchsorted((np.arange(count) + 0.5) / count * summed[-1])
    weights = np.random.default_rng(0).dirichlet(np.ones(3), count)
    colours, is_there = _looks(mesh, faces, weights)

    places = np.einsum("nc,nci->ni", weights, corners[faces]) / spacing
    cells = places.round()
    order = np.flatnonzero(is_there)
    order = order[np.square(places - cells)[order].sum(axis=1).argsort()]
    keys = np.column_stack([cells - cells.min(axis=0), np.abs(normals[faces]).argmax(axis=1)]).astype(int)
    _, firsts = np.unique(np.ravel_multi_index(tuple(keys[order].T), keys.max(axis=0) + 1), return_index=True)
    kept = order[firsts]
    return Samples(faces[kept], weights[kept], colours[kept] ** (1 / GAMMA), spacing)


def _looks(mesh: Mesh, faces: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Linear colours (N, 3), and which points no texture has cut away."""
    colours = np.einsum("nc,nci->ni", weights, mesh.colours[mesh.faces[faces]])
    is_there = np.ones(len(faces), bool)
    material_of_point = mesh.material_of_face[faces]
    for index, material in enumerate(mesh.materials):
        own = np.flatnonzero(material_of_point == index)
        texels = _texels(material, np.einsum("nc,nci->ni", weights[own], mesh.uv[mesh.faces[faces[own]]]))
        colours[own] *= material.colour * texels[:, :3] ** GAMMA
        if material.cutoff is None:
            is_there[own] = texels[:, 3] >= 0.5
        else:
            is_there[own] = texels[:, 3] * material.opacity >= material.cutoff
    return colours.clip(0, 1), is_there


def _texels(material: Material, uv: np.ndarray) -> np.ndarray:
    if material.texture is None:
        return np.ones((len(uv), 4))
    height, width = material.texture.shape[:2]
    columns, rows = np.floor(uv * [width, height]).astype(int).T
    return material.texture[rows % height, columns % width] / 255
