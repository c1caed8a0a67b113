"""A glTF model as a figure that stands in its box, faces ahead and is light enough to draw."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.assets.files.fitting import AXES, Fit, box_of, fitted, nearest_axis, usual_facing
from nerfdrive_plugin.assets.files.gaits import (
    STANDING,
    FileFigure,
    Gait,
    Statue,
    held,
    moments_of,
    on_the_spot,
    worth_playing,
)
from nerfdrive_plugin.assets.files.gltf.document import Document
from nerfdrive_plugin.assets.files.gltf.rigging import Rigging
from nerfdrive_plugin.assets.files.rig import Clip, Rig, Stance
from nerfdrive_plugin.assets.files.simplify import simplified
from nerfdrive_plugin.assets.files.trimming import without_floor, without_lacquer
from nerfdrive_plugin.assets.mesh import Figure

GLTF_UP = "+y"
MAX_TRIANGLES = 30_000
"""A car at 8 m fills about so many pixels."""
MAX_SUPPLE_TRIANGLES = 12_000
"""A body is posed anew for every picture, and is smaller."""


def read_figure(path: Path, fit: Fit, notes: list[str]) -> tuple[Figure, np.ndarray]:
    """And its size."""
    fit = replace(fit, up=fit.up or GLTF_UP)
    up = AXES[fit.up or GLTF_UP]
    document = Document(path)
    if "EXT_mesh_gpu_instancing" in document.tree.get("extensionsUsed", []):
        notes.append("each of its instanced meshes is drawn only once")
    rigging = Rigging(document)
    rig = without_floor(rigging.rig(), rigging.rest, up, notes)
    most = MAX_SUPPLE_TRIANGLES if rig.is_supple else MAX_TRIANGLES
    if len(rig.mesh.faces) > most:
        rig = simplified(without_lacquer(rig, rigging.rest), rigging.rest, most)

    clips = [on_the_spot(rig, rigging.clip(index), up) for index in worth_playing(rigging.clip_names)]
    going = [(clip, stride) for clip, stride in clips if stride.any() and not STANDING.search(clip.name)]
    going.sort(key=lambda one: np.linalg.norm(one[1]) / one[0].seconds)
    idle = next((clip for clip, _ in clips if STANDING.search(clip.name)), None)
    if going:
        ahead = nearest_axis(going[0][1])
        if fit.facing is None and ahead != usual_facing(fit.up or GLTF_UP):
            notes.append(f"it is taken to face along {ahead}, where its animation carries it. If not, give its facing")
        fit = replace(fit, facing=fit.facing or ahead)
        stances = moments_of(going[0][0])
    elif clips and (idle or rig.is_supple):  # A body's rest is a T, in which nobody stands.
        stances = (idle or clips[0][0]).stances[:1]
    else:
        stances = [rigging.rest]
    if clips and not going and not idle:
        notes.append("its animation carries it nowhere, so it is not played")

    shapes = np.array([rig.vertices(stance) for stance in stances])
    matrix = fitted(path, fit, shapes.reshape(-1, 3), notes)
    shapes = shapes @ matrix.T
    # A foot that dips through the ground for a moment must not lift the others off it.
    shapes[..., 2] = shapes[..., 2].clip(min=np.median(shapes[..., 2].min(axis=1)))
    centre, size = box_of(shapes.reshape(-1, 3))

    def placed(clip: Clip) -> Clip:
        return replace(clip, stances=[stance.moved(matrix, -centre) for stance in clip.stances])

    if not going and not idle:
        return Statue(rig.posed(stances[0].moved(matrix, -centre))), size
    standing = idle or _feet_together(rig, stances, shapes)
    gaits = [Gait(placed(clip), _metres(matrix @ stride)) for clip, stride in going]
    return FileFigure(rig, standing and placed(standing), gaits), size


def _feet_together(rig: Rig, stances: list[Stance], shapes: np.ndarray) -> Clip | None:
    """The moment of a gait that is most like standing, unless it is one of wheels."""
    return held(stances[np.ptp(shapes[..., 0], axis=1).argmin()]) if rig.is_supple else None


def _metres(stride: np.ndarray) -> float:
    return float(np.linalg.norm(stride))
