"""What a vehicle's front and back carry: lamps, grilles, bumpers and number plates.

Outlines are on the shell at rest: a share of the half width from the middle, and a level from the floor to the waist.
"""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.assets.generated.parts import (
    REST_X,
    REST_Y,
    REST_Z,
    Part,
    Region,
    Y,
    Z,
    above,
    below,
    rectangle,
    within,
)
from nerfdrive_plugin.assets.generated.solids import box, rod
from nerfdrive_plugin.assets.generated.vehicles.body import end_point
from nerfdrive_plugin.assets.generated.vehicles.designs import Design

Outline = tuple[tuple[float, float], ...]
PLATE_M = (0.52, 0.115)


@dataclass(frozen=True)
class Face:
    headlamp: Outline
    grille: Outline
    intake: Outline
    plate_level: float


FACES = {
    "low": Face(
        headlamp=((0.47, 0.69), (0.85, 0.69), (1.04, 0.84), (1.02, 0.95), (0.56, 0.88)),
        grille=((-0.2, 0.62), (0.38, 0.62), (0.49, 0.86), (-0.2, 0.86)),
        intake=((-0.2, 0.13), (0.56, 0.13), (0.46, 0.4), (-0.2, 0.4)),
        plate_level=0.46,
    ),
    "tall": Face(
        headlamp=((0.54, 0.7), (0.9, 0.68), (1.04, 0.8), (1.02, 0.93), (0.58, 0.89)),
        grille=((-0.2, 0.52), (0.42, 0.52), (0.55, 0.88), (-0.2, 0.88)),
        intake=((-0.2, 0.15), (0.52, 0.15), (0.46, 0.34), (-0.2, 0.34)),
        plate_level=0.39,
    ),
    "flat": Face(
        headlamp=((0.6, 0.3), (1.02, 0.3), (1.02, 0.46), (0.62, 0.43)),
        grille=((-0.2, 0.34), (0.5, 0.34), (0.6, 0.72), (-0.2, 0.72)),
        intake=((-0.2, 0.1), (0.5, 0.1), (0.5, 0.24), (-0.2, 0.24)),
        plate_level=0.17,
    ),
}
TAIL_LAMPS: dict[str, Outline] = {
    "wide": ((0.42, 0.73), (0.72, 0.67), (1.05, 0.69), (1.05, 0.88), (0.47, 0.86)),
    "slim": ((0.36, 0.75), (0.8, 0.69), (1.05, 0.72), (1.05, 0.87), (0.4, 0.86)),
    "high": ((0.56, 0.76), (0.76, 0.66), (1.05, 0.68), (1.05, 0.93), (0.62, 0.91)),
    "upright": ((0.83, 0.44), (1.05, 0.44), (1.05, 0.92), (0.85, 0.92)),
}
REAR_PLATE_LEVELS = {"boot": 0.68, "hatch": 0.64, "doors": 0.58, "tailgate": 0.25, "engine": 0.38}
BUMPER_LEVEL = 0.32
"""Up to which a working vehicle's bumpers are black."""


def cut_the_front(design: Design, panels: Part) -> tuple[Part, list[Part]]:
    """What is left of the panels, and what was set into them."""
    face = FACES[design.face]
    end = above(REST_X, design.front - 0.14 - 0.3 * design.roundness)
    headlamp, panels = _inset(panels, face.headlamp, end, "headlamp")
    indicator, headlamp = headlamp.split(above(REST_Y, 0.93))
    grille, panels = _inset(panels, face.grille, end, "grille")
    intake, panels = _inset(panels, face.intake, end, "intake")
    pocket, panels = _inset(panels, ((0.64, 0.16), (0.88, 0.17), (0.9, 0.29), (0.62, 0.27)), end, "fog lamp")
    parts = [headlamp, indicator.made_of("left front indicator"), grille, intake, pocket]
    level = 0.1 if design.is_a_car else BUMPER_LEVEL
    bumper, panels = panels.split(below(REST_Z, level) + above(REST_X, design.axles[1]))
    return panels, [*parts, bumper.made_of("plastic")]


def cut_the_back(design: Design, panels: Part) -> tuple[Part, list[Part]]:
    if design.tail == "none":
        return panels, []
    end = below(REST_X, design.back + 0.1 + 0.28 * design.roundness)
    outline = TAIL_LAMPS[design.tail_lamps]
    lamp, panels = _inset(panels, outline, end, "tail lamp")
    bottom = min(level for _, level in outline)
    top = max(level for _, level in outline)
    lamp, brake = lamp.split(above(REST_Z, bottom + 0.68 * (top - bottom)))
    indicator, brake = brake.split(below(REST_Z, bottom + 0.3 * (top - bottom)) + above(REST_Y, 0.66))
    reflector, panels = panels.split(within(REST_Y, REST_Z, rectangle(0.62, 0.26, 0.84, 0.295)) + end)
    parts = [lamp, brake.made_of("brake lamp"), indicator.made_of("left indicator"), reflector.made_of("reflector")]
    if design.has_cladding:
        bumper, panels = panels.split(below(REST_Z, BUMPER_LEVEL) + below(REST_X, design.axles[0]))
    else:
        bumper, panels = panels.split(within(REST_Y, REST_Z, ((-1, -1), (1.4, -1), (0.72, 0.21), (-1, 0.21))) + end)
    return panels, [*parts, bumper.made_of("plastic")]


def fittings(design: Design) -> list[Part]:
    """Those that are not the same on both sides: the plates and the exhaust."""
    parts = plate(end_point(design, design.front, 0.0, FACES[design.face].plate_level), facing=1)
    if design.tail == "none":
        return parts
    across = 0.4 if design.tail == "doors" else 0.0
    parts += plate(end_point(design, design.back, across, REAR_PLATE_LEVELS[design.tail]) - [0.012, 0, 0], facing=-1)
    pipe = end_point(design, design.back, 0.55, 0.03)
    return [*parts, rod(pipe - [0.02, 0, 0], pipe + [0.3, 0, 0], 0.032, "steel")]


def plate(centre: np.ndarray, facing: int) -> list[Part]:
    """It faces along x or against it."""
    half = np.array([0.009, PLATE_M[0] / 2, PLATE_M[1] / 2])
    bounds = (centre[1] - facing * half[1], centre[2] - half[2], centre[1] + facing * half[1], centre[2] + half[2])
    slab = box(centre - half - [max(facing, 0) * 0.03, 0, 0], centre + half + [max(-facing, 0) * 0.03, 0, 0], "plastic")
    is_face = facing * slab.normals[:, 0, 0] > 0.5
    return [slab.only(is_face).mapped(Y, Z, bounds).made_of("plate"), slab.only(~is_face)]


def _inset(panels: Part, outline: Outline, end: Region, material: str) -> tuple[Part, Part]:
    """The piece, with a texture that fills its outline's bounds, and what is left."""
    piece, panels = panels.split(within(REST_Y, REST_Z, outline) + end)
    left, bottom = np.maximum(np.min(outline, axis=0), 0)
    right, top = np.minimum(np.max(outline, axis=0), 1)
    return piece.mapped(REST_Y, REST_Z, (left - 0.004, bottom, right + 0.004, top)).made_of(material), panels
