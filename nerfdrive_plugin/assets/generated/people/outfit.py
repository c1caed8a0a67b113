"""All that a look settles about a person, and the materials for it."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from nerfdrive_plugin.assets.generated.canvas import Canvas
from nerfdrive_plugin.assets.generated.parts import circle, rectangle
from nerfdrive_plugin.assets.looks import Look, linear
from nerfdrive_plugin.assets.mesh import Material

SKINS = ("#d9ad94", "#cc9c7e", "#bd8a68", "#9c6b4c", "#6b4633")
HAIRS = ("#171412", "#241a14", "#3a291c", "#563c24", "#96794c", "#85827e")
"""A child has any but the last, which is grey."""
TROUSERS = ("#2c3c58", "#46597a", "#1b1c20", "#1f2638", "#4a4b4f", "#8c7f66", "#3d4234")
SHOES = ("#19191a", "#19191a", "#3b2a1e", "#c9c9c6", "#55585e")
GEAR = ("#1b1c20", "#30353f", "#5a2226", "#27415f", "#c8c8c4", "#4b4a3a")
"""Of bags, caps, helmets and bicycles."""
TOP_BOUNDS = (0.0, 0.55, 1.0, 1.55)
"""Of a top's texture: once around from the back, and heights in metres."""
LEG_BOUNDS = (0.0, 0.0, 0.5, 1.05)
FACE_BOUNDS = (-0.26, 1.5, 0.26, 1.76)


@dataclass(frozen=True)
class Build:
    """What decides the triangles."""

    is_female: bool
    is_child: bool
    clothes: str
    hair: str
    has_backpack: bool
    girth: float


def outfit(look: Look) -> tuple[Build, dict[str, Material]]:
    random = np.random.default_rng(look.variant)
    is_female = look.shape in ("woman", "girl")
    is_child = look.shape in ("boy", "girl")
    build = Build(
        is_female=is_female,
        is_child=is_child,
        clothes=look.clothes or "jacket",
        hair=str(random.choice(("long", "long", "ponytail") if is_female else ("short", "short", "short", "cap"))),
        has_backpack=bool(random.random() < 0.3),
        girth=float(random.choice((0.96, 1.0, 1.07))),
    )
    skin, hair, trousers, shoes, bag, frame = (
        linear(str(random.choice(colours)))
        for colours in (SKINS, HAIRS[:-1] if is_child else HAIRS, TROUSERS, SHOES, GEAR, GEAR)
    )
    return build, {
        "skin": Material(skin, roughness=0.55),
        "face": Material(skin, roughness=0.55, texture=_face()),
        "hair": Material(hair, roughness=0.55, texture=_hair()),
        "top": Material(linear(look.colour), roughness=0.85, texture=_top(build.clothes)),
        "sleeve": Material(linear(look.colour), roughness=0.85, texture=_sleeve()),
        "trousers": Material(trousers, roughness=0.9, texture=_trousers()),
        "shoe": Material(shoes, roughness=0.6),
        "sole": Material((0.3, 0.29, 0.27), roughness=0.9),
        "bag": Material(bag, roughness=0.8, texture=_sleeve()),
        "frame": Material(frame, metallic=0.2, roughness=0.35, clearcoat=1.0),
        "rubber": Material((0.015, 0.015, 0.016), roughness=0.8),
        "metal": Material((0.42, 0.43, 0.45), metallic=0.6, roughness=0.35),
        "rear light": Material((0.3, 0.01, 0.01), emission=(0.8, 0.02, 0.015), lamp="tail"),
        "front light": Material((0.7, 0.7, 0.7), emission=(3.0, 3.0, 2.8), lamp="head"),
    }


def _creased(canvas: Canvas, heights: tuple[float, ...], seed: int) -> None:
    """Long folds all over, and short slanting creases where cloth gathers."""
    random = np.random.default_rng(seed)
    canvas.cover(0.55, 0.16 + 0.11 * canvas.noise(random, 0.045, 0.22) + 0.05 * canvas.noise(random, 0.02, 0.02))
    for height in np.repeat(heights, 9):
        middle = np.array([random.uniform(0, 1), height + random.normal(0, 0.035)])
        half = np.array([random.uniform(0.04, 0.1), random.normal(0, 0.025)])
        canvas.line([middle - half, middle + half], 0.01, 0.45, blur=0.005, strength=0.6)
        canvas.line([middle - half + [0, 0.014], middle + half + [0, 0.014]], 0.01, 1.0, blur=0.005)


@lru_cache
def _top(clothes: str) -> np.ndarray:
    canvas = Canvas(TOP_BOUNDS, 128)
    _creased(canvas, (0.98, 1.06, 1.25), seed=1)
    if clothes in ("jacket", "coat"):
        canvas.fill([(0.5, 1.26), (0.56, 1.55), (0.44, 1.55)], 0.25)
        canvas.line([(0.5, 0.55), (0.5, 1.3)], 0.012, 0.3)
        canvas.line([(0.0, 1.36), (0.2, 1.37)], 0.006, 0.55)
        canvas.line([(0.8, 1.37), (1.0, 1.36)], 0.006, 0.55)
        for side in (-1, 1):
            canvas.line([(0.5 + 0.08 * side, 1.06), (0.5 + 0.13 * side, 0.95)], 0.01, 0.35)
    if clothes == "coat":
        canvas.line([(0, 1.07), (1, 1.07)], 0.035, 0.55)
    if clothes == "t-shirt":
        canvas.fill(rectangle(0.43, 1.24, 0.57, 1.33), 0.55, blur=0.006)
    if clothes == "jumper":
        canvas.line([(0, 0.9), (1, 0.9)], 0.06, 0.65)
    return canvas.texture()


@cache
def _sleeve() -> np.ndarray:
    canvas = Canvas((0.0, 0.55, 0.35, 1.55), 128)
    _creased(canvas, (0.93, 1.1, 1.12, 1.15, 1.32), seed=2)
    return canvas.texture()


@cache
def _trousers() -> np.ndarray:
    canvas = Canvas(LEG_BOUNDS, 128)
    _creased(canvas, (0.12, 0.16, 0.48, 0.52, 0.8), seed=3)
    canvas.fill(circle((0.25, 0.66), (0.04, 0.16)), 1.0, blur=0.025, strength=0.7)
    for seam in (0.125, 0.375):
        canvas.line([(seam, 0), (seam, 1.05)], 0.005, 0.5)
    return canvas.texture()


@cache
def _hair() -> np.ndarray:
    canvas = Canvas((0, 0, 1, 1), 64)
    canvas.cover(0.35, 0.3 + 0.22 * canvas.noise(np.random.default_rng(0), 0.025, 0.4))
    return canvas.texture()


@cache
def _face() -> np.ndarray:
    canvas = Canvas(FACE_BOUNDS, 400)
    canvas.cover(0.6, np.interp(canvas.heights, (1.52, 1.55), (0.5, 0.0)))
    for side in (-1, 1):
        canvas.fill(circle((0.05 * side, 1.598), 0.02), (0.98, 0.85, 0.84), blur=0.01)
        canvas.fill(circle((0.034 * side, 1.638), (0.021, 0.012)), (0.68, 0.62, 0.62), blur=0.005)
        canvas.fill(circle((0.034 * side, 1.635), (0.013, 0.0035)), (0.85, 0.95, 1.0))
        canvas.fill(circle((0.034 * side, 1.636), 0.005), 0.15)
        canvas.line([(0.02 * side, 1.639), (0.034 * side, 1.641), (0.049 * side, 1.637)], 0.002, 0.25)
        canvas.line([(0.015 * side, 1.654), (0.038 * side, 1.658), (0.056 * side, 1.652)], 0.005, 0.35, blur=0.0015)
    canvas.fill(circle((0, 1.591), (0.017, 0.004)), 0.6, blur=0.002)
    canvas.fill(circle((0, 1.566), (0.027, 0.007)), (0.86, 0.66, 0.68), blur=0.002)
    canvas.line([(-0.026, 1.567), (0.026, 1.567)], 0.002, 0.4)
    return canvas.texture()
