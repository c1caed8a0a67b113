"""Taking away what a model's maker added for a viewer's sake."""

import numpy as np

from nerfdrive_plugin.assets.files.rig import Rig, Stance

FLOOR_BAND = 0.05
"""A floor lies within this share of the model's height from its bottom."""
LEVEL = 0.002
"""And each of its triangles rises by less than this share."""
OVERHANG = 0.05
"""An opaque one reaches further than this share of the model's length from under it."""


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
    is_sheer = np.array([m.opacity < 1 or (m.texture is not None and m.texture[..., 3].min() < 255) for m in mesh.materials])
    materials = mesh.material_of_face[is_floor]
    is_floor[is_floor.copy()] = is_sheer[materials] | np.isin(materials, materials[sticks_out])
    if is_floor.any():
        notes.append("the flat sheet beneath it is left out")
    return rig.only(~is_floor)
