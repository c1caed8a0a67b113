"""A vehicle below its windows: the shell, and the arches that are cut into it."""

import numpy as np

from nerfdrive_plugin.assets.generated.parts import (
    NORMAL,
    REST,
    REST_Z,
    Part,
    X,
    Y,
    Z,
    above,
    below,
    circle,
    unit,
    within,
)
from nerfdrive_plugin.assets.generated.solids import box, curve, lathe
from nerfdrive_plugin.assets.generated.vehicles.designs import Design

NOSE = ((0, 0.1), (0.1, 0.02), (0.3, 0.01), (0.48, 0.0), (0.6, 0.025), (0.8, 0.05), (1, 0.11))
"""Metres by which it is set back, at each level from the floor (0) to the waist (1)."""
TAIL = ((0, 0.13), (0.14, 0.04), (0.3, 0.0), (0.42, 0.005), (0.5, 0.06), (0.66, 0.065), (0.84, 0.05), (1, 0.09))
FLANK = ((0, 0.05), (0.1, 0.015), (0.22, 0.032), (0.42, 0.012), (0.66, 0.0), (0.76, 0.003), (0.84, 0.022), (1, 0.04))
LEVELS = (0.14, 0.22, 0.32, 0.42, 0.5, 0.66, 0.76, 0.84)
ARCH_GAP_M = 0.045
ARCH_LIP_M = 0.05
ARCH_SIDES = 16


def shell(design: Design) -> Part:
    """Its left half. At rest, y is a share of the half width and z is a level."""
    height = _rest_height(design)
    radii = (0.08 + 0.26 * design.roundness, 0.08 + 0.18 * design.roundness, 0.085)
    lines = (np.linspace(0, 1, 11), (0.5, 0.68), LEVELS)
    whole = box(
        (design.back, -design.half_width, 0), (design.front, design.half_width, height), "paint", radii, lines, 2
    )
    half, _ = whole.split(above(Y, 0.0))
    scales = np.array([1, design.half_width, height])
    half = half.with_columns(REST, half.points / scales)
    return half.bent(lambda points: on_the_shell(design, points / scales))


def on_the_shell(design: Design, rest: np.ndarray) -> np.ndarray:
    """(N, 3) where points at rest come to lie."""
    x, across, level = rest.T
    reach = min(1.1, (design.front - design.back) / 2)
    in_front = np.clip(1 - (design.front - x) / reach, 0, None) ** 2
    behind = np.clip(1 - (x - design.back) / reach, 0, None) ** 2
    nose = (0.4 + 0.6 * design.roundness) * curve(NOSE, level) + 0.2 * design.roundness * across**2
    tail = design.roundness * (curve(TAIL, level) + 0.1 * across**2)
    half_width = design.half_width - curve(FLANK, level) - 0.06 * design.roundness * (in_front + behind)
    floor = design.clearance + design.roundness * (0.03 * in_front + 0.1 * behind)
    waist = curve(design.waist, x) - 0.025 * across**2
    return np.column_stack([x - nose * in_front + tail * behind, across * half_width, floor + level * (waist - floor)])


def end_point(design: Design, end: float, across: float, level: float) -> np.ndarray:
    """On the flat of the back or the front, whose x is `end`."""
    return on_the_shell(design, np.array([[end, across, level]]))[0]


def cut_the_arches(design: Design, panels: Part) -> tuple[Part, list[Part]]:
    """What is left of the panels; and the arches' lips and wells."""
    radius = design.wheel_radius + ARCH_GAP_M
    inner_wall = design.half_width - design.tyre_width - 0.12
    parts = []
    for axle in design.axles:
        if axle < design.back:
            continue
        centre = np.array([axle, design.wheel_radius])
        outboard = above(Y, inner_wall)
        lip, panels = panels.split(within(X, Z, circle(centre, radius + ARCH_LIP_M, ARCH_SIDES)) + outboard)
        _, lip = lip.split(within(X, Z, circle(centre, radius, ARCH_SIDES)))
        parts.append(_flared(lip, centre, radius).made_of(design.trim))
        profile = [(0.01, inner_wall), (radius + 0.01, inner_wall), (radius + 0.01, design.half_width - 0.04)]
        well = lathe(profile, "shadow", 12).moved((axle, 0, design.wheel_radius))
        parts.append(well.split(above(Z, design.clearance + 0.05))[0])
    return panels, parts


def cut_the_underside(design: Design, panels: Part) -> tuple[Part, list[Part]]:
    floor, panels = panels.split(below(REST_Z, 0.03))
    sill, panels = panels.split(below(REST_Z, 0.14))
    return panels, [floor.made_of("shadow"), sill.made_of(design.trim)]


def _flared(lip: Part, centre: np.ndarray, radius: float) -> Part:
    """Shaded as if it stood out from the panel."""
    offsets = (lip.points - [centre[0], 0, centre[1]]) * [1, 0, 1]
    outwards = (np.linalg.norm(offsets, axis=-1, keepdims=True) - radius) / ARCH_LIP_M
    return lip.with_columns(NORMAL, unit(lip.normals + (0.55 * outwards - 0.1) * unit(offsets)))


def _rest_height(design: Design) -> float:
    return design.waist[0][1] - design.clearance
