"""Taking away what a model's maker added for a viewer's sake."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.files.rig import Rig, Stance, area_vectors, unit
from nerfdrive_plugin.assets.mesh import Material

FLOOR_BAND = 0.05
"""A floor lies within this share of the model's height from its bottom."""
LEVEL = 0.002
"""And each of its triangles rises by less than this share."""
OVERHANG = 0.05
"""An opaque one reaches further than this share of the model's length from under it."""
LACQUER_GAP = 0.001
"""A shell of lacquer lies this near to the paint, as a share of the model's length."""
LACQUER_REACH = 0.01
"""And this near to the middle of one of the paint's triangles."""
MOSTLY = 0.7
"""Of a material's area."""


def without_floor(rig: Rig, stance: Stance, up: np.ndarray, notes: list[str]) -> Rig:
    """A sheet with a painted shadow, or a studio's floor, would count in the box. The scene gives a shadow."""
    mesh = rig.mesh
    vertices = rig.vertices(stance)
    heights = (vertices @ up)[mesh.faces.T]
    bottom = heights.min()
    height = heights.max() - bottom
    is_floor = (heights.max(axis=0) < bottom + FLOOR_BAND * height) & (np.ptp(heights, axis=0) < LEVEL * height)
    if not is_floor.any():
        return rig.only(~is_floor)
    body = vertices[mesh.faces[~is_floor].ravel()]
    corners = vertices[mesh.faces[is_floor]]
    beyond = np.maximum(body.min(axis=0) - corners, corners - body.max(axis=0)).max(axis=(1, 2))
    sticks_out = beyond > OVERHANG * np.ptp(body, axis=0).max()
    is_sheer = np.array(
        [m.opacity < 1 or (m.texture is not None and m.texture[..., 3].min() < 255) for m in mesh.materials]
    )
    materials = mesh.material_of_face[is_floor]
    is_floor[is_floor.copy()] = is_sheer[materials] | np.isin(materials, materials[sticks_out])
    if is_floor.any():
        notes.append("the flat sheet beneath it is left out")
    return rig.only(~is_floor)


def without_lacquer(rig: Rig, stance: Stance) -> Rig:
    """Before glTF had a clearcoat, cars got a clear shell. With fewer triangles it would cut through the paint."""
    mesh = rig.mesh
    is_clear = np.array([m.opacity < 1 and m.texture is None for m in mesh.materials])[mesh.material_of_face]
    is_opaque = np.array([m.opacity == 1 for m in mesh.materials])[mesh.material_of_face]
    if not is_clear.any() or not is_opaque.any():
        return rig
    vertices = rig.vertices(stance)
    length = np.ptp(vertices, axis=0).max()
    centres = vertices[mesh.faces].mean(axis=1)
    vectors = area_vectors(vertices, mesh.faces)
    areas = np.linalg.norm(vectors, axis=1)
    totals = np.bincount(mesh.material_of_face, areas)

    clear = np.flatnonzero(is_clear)
    distances, nearest = KDTree(centres[is_opaque], balanced_tree=False).query(centres[clear])
    beneath = np.flatnonzero(is_opaque)[nearest]
    gaps = np.abs(((centres[beneath] - centres[clear]) * unit(vectors[clear])).sum(axis=1))
    lies_on = (gaps < LACQUER_GAP * length) & (distances < LACQUER_REACH * length)
    covered = np.zeros((len(totals), len(totals)))
    np.add.at(covered, tuple(mesh.material_of_face[[clear[lies_on], beneath[lies_on]]]), areas[clear[lies_on]])

    lacquers = np.flatnonzero(covered.sum(axis=1) > MOSTLY * totals)
    materials = list(mesh.materials)
    for row, paint in np.argwhere(covered[lacquers] > (1 - MOSTLY) * totals):
        materials[paint] = _lacquered(materials[paint], materials[lacquers[row]])
    rig = replace(rig, mesh=replace(mesh, materials=tuple(materials)))
    return rig.only(~np.isin(mesh.material_of_face, lacquers))


def _lacquered(paint: Material, lacquer: Material) -> Material:
    red, green, blue = (own + lacquer.opacity * (tint - own) for own, tint in zip(paint.colour, lacquer.colour))
    return replace(paint, colour=(red, green, blue), clearcoat=1.0)
