"""What is drawn on a vehicle from each side: gaps, handles, shade and dirt. The paint's colour multiplies it."""

import numpy as np

from nerfdrive_plugin.assets.generated.canvas import Canvas
from nerfdrive_plugin.assets.generated.parts import Bounds, Part, X, Y, Z, circle, rectangle, rounded
from nerfdrive_plugin.assets.generated.solids import curve
from nerfdrive_plugin.assets.generated.vehicles.body import end_point
from nerfdrive_plugin.assets.generated.vehicles.designs import Design
from nerfdrive_plugin.assets.generated.vehicles.ends import REAR_PLATE_LEVELS

PIXELS_PER_M = 100
GAP_M = 0.005
GAP = 0.12
DIRT = (0.56, 0.51, 0.44)


def painted(design: Design, panels: Part) -> list[Part]:
    """Each triangle takes the drawing of the side that it faces most."""
    normals = panels.normals.sum(axis=1)
    axis = np.abs(normals).argmax(axis=1)
    side, end, top = _bounds(design)
    return [
        panels.only(axis == Y).mapped(X, Z, side).made_of("side paint"),
        panels.only((axis == X) & (normals[:, X] > 0)).mapped(Y, Z, end).made_of("front paint"),
        panels.only((axis == X) & (normals[:, X] <= 0)).mapped(Y, Z, end).made_of("back paint"),
        panels.only(axis == Z).mapped(X, Y, top).made_of("top paint"),
    ]


def drawings(design: Design, dirt: float) -> dict[str, np.ndarray]:
    """Textures, by their materials' names. `dirt` is from 0 to 1."""
    random = np.random.default_rng(0)
    upright = {"side paint": _side(design), "front paint": _front(design), "back paint": _back(design)}
    for canvas in upright.values():
        above_the_floor = canvas.heights - design.clearance
        blots = 1 + 0.2 * canvas.noise(random, 0.3, 0.12) + 0.12 * canvas.noise(random, 0.03, 0.1)
        canvas.cover(DIRT, dirt * blots * np.interp(above_the_floor, (0, 0.3, 0.7), (0.8, 0.3, 0.08)))
        canvas.cover(0.0, np.interp(above_the_floor, (0, 0.15, 0.5), (0.3, 0.12, 0.0)))
    return {name: canvas.texture() for name, canvas in (upright | {"top paint": _top(design)}).items()}


def _bounds(design: Design) -> tuple[Bounds, Bounds, Bounds]:
    """From the side, from an end and from above."""
    back = design.back - 0.05
    front = design.front + 0.05
    side = design.size[1] / 2
    top = design.top + 0.05
    return (back, 0.0, front, top), (-0.05, 0.0, side, top), (back, -0.05, front, side)


def _side(design: Design) -> Canvas:
    canvas = Canvas(_bounds(design)[0], PIXELS_PER_M)
    sill = design.clearance + 0.11
    for x in design.doors:
        waist = float(curve(design.waist, x))
        is_over_a_wheel = abs(x - design.axles[0]) < design.wheel_radius + 0.15
        foot = design.axles[0] + design.wheel_radius + 0.17 if is_over_a_wheel else x
        knee = 2 * design.wheel_radius + 0.1
        canvas.line([(foot, sill), (foot, 0.6 * knee), (x + 0.03, knee), (x, waist - 0.12), (x, waist)], GAP_M, GAP)
        if design.tail == "doors" and x < design.doors[-1]:
            canvas.line([(x, waist), (x, design.top - 0.2)], GAP_M, GAP)
        if x < design.doors[-1]:
            z = waist - 0.17
            canvas.fill(circle((x + 0.22, z), (0.06, 0.04)), 0.55, blur=0.012)
            canvas.line([(x + 0.13, z - 0.012), (x + 0.31, z - 0.012)], 0.016, 0.2)
            canvas.line([(x + 0.13, z + 0.008), (x + 0.31, z + 0.008)], 0.02, 0.15 if design.has_cladding else 1.0)
    canvas.line([(design.axles[0], sill), (design.doors[-1], sill)], GAP_M, GAP)
    for end, axle in zip((design.back, design.front), design.axles):
        z = end_point(design, end, 0.0, 0.62)[Z]
        canvas.line([(end, z + 0.06), ((end + axle) / 2, z + 0.04), (axle, z - 0.08)], GAP_M, GAP, strength=0.7)
    flap = np.array([design.axles[0] - 0.25, 2 * design.wheel_radius + 0.2])
    _outline(canvas, rounded(rectangle(*(flap - 0.07), *(flap + 0.07)), 0.04), strength=0.6)
    if design.tail == "doors":
        canvas.line([(design.axles[0] + 0.5, 0.62), (design.axles[1] - 0.5, 0.62)], 0.08, 0.2)
        for left, right in ((design.back + 0.3, design.doors[0] - 0.1), (design.doors[0] + 0.1, design.doors[1] - 0.1)):
            _outline(canvas, rounded(rectangle(left, 1.36, right, design.top - 0.3), 0.08), strength=0.35)
    return canvas


def _front(design: Design) -> Canvas:
    canvas = Canvas(_bounds(design)[1], PIXELS_PER_M)
    z = end_point(design, design.front, 0.0, 0.9)[Z]
    canvas.line([(-0.05, z), (0.6 * design.half_width, z - 0.01)], GAP_M, GAP)
    return canvas


def _back(design: Design) -> Canvas:
    canvas = Canvas(_bounds(design)[1], PIXELS_PER_M)
    if design.tail == "none":
        return canvas

    def height(level: float) -> float:
        return end_point(design, design.back, 0.0, level)[Z]

    side = (0.68 if design.is_a_car else 0.8) * design.half_width
    bottom = height(0.5 if design.is_a_car else 0.35)
    top = design.top - 0.14 if design.tail == "doors" else height(1.1)
    _outline(canvas, rounded(rectangle(-1, bottom, side, top), 0.09))
    canvas.line([(side, height(0.6)), (design.half_width, height(0.64))], GAP_M, GAP, strength=0.7)
    plate = height(REAR_PLATE_LEVELS[design.tail])
    if design.is_a_car:
        canvas.fill([(-1, plate - 0.08), (0.3, plate - 0.08), (0.36, plate + 0.085), (-1, plate + 0.085)], 0.72, 0.012)
        canvas.line([(-1, plate + 0.08), (0.34, plate + 0.08)], 0.022, 0.25, blur=0.006)
        canvas.line([(0.36, height(0.58)), (0.52, height(0.58))], 0.016, 0.55)
    if design.tail == "doors":
        canvas.line([(0, bottom), (0, top)], 0.012, GAP)
        canvas.line([(0.08, 1.02), (0.08, 1.16)], 0.035, 0.15)
        _outline(canvas, rounded(rectangle(0.09, 1.38, side - 0.1, top - 0.14), 0.07), strength=0.4)
    if design.tail == "engine":
        for z in np.linspace(height(0.55), height(0.9), 7):
            canvas.line([(-1, z), (side - 0.2, z)], 0.025, 0.2)
    if design.tail == "tailgate":
        canvas.line([(-1, height(0.84)), (0.11, height(0.84))], 0.06, 0.15)
    elif design.tail != "engine":
        canvas.fill(circle((0, height(0.87)), 0.045), 0.3)
        canvas.fill(circle((0, height(0.87)), 0.025), 0.9)
    return canvas


def _top(design: Design) -> Canvas:
    canvas = Canvas(_bounds(design)[2], PIXELS_PER_M)
    side = 0.8 * design.half_width
    nose = design.front - 0.16
    canvas.line([(design.cabin[1] - 0.3, side), (nose - 0.3, 0.88 * side), (nose, 0.55 * side)], GAP_M, GAP)
    if design.tail == "boot":
        canvas.line([(design.cabin[0] + 0.2, 0.85 * side), (design.back, 0.82 * side)], GAP_M, GAP)
    gutter = design.half_width - design.tumblehome - 0.17
    canvas.line([(design.roof[0], gutter), (design.roof[1] - 0.1, gutter)], 0.015, 0.3)
    return canvas


def _outline(canvas: Canvas, outline: np.ndarray, strength: float = 1.0) -> None:
    canvas.line(np.vstack([outline, outline[:1]]), GAP_M, GAP, strength=strength)
