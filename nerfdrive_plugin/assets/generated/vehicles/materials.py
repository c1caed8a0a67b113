"""What a vehicle's parts are made of, with the textures of its lamps, grilles, rims and plates."""

from functools import cache, lru_cache
from string import ascii_uppercase

import numpy as np

from nerfdrive_plugin.assets.generated.canvas import Canvas
from nerfdrive_plugin.assets.generated.parts import circle, rectangle
from nerfdrive_plugin.assets.generated.vehicles.designs import DESIGNS
from nerfdrive_plugin.assets.generated.vehicles.ends import PLATE_M
from nerfdrive_plugin.assets.generated.vehicles.paintwork import DIRT, drawings
from nerfdrive_plugin.assets.mesh import Colour, Material

UNIT = (0.0, 0.0, 1.0, 1.0)
DIRT_LEVELS = (0.15, 0.4, 0.8)
SPOKE_COUNTS = (5, 6, 7, 10)
AMBER = (1.6, 0.6, 0.02)
BEAM = (4.0, 3.8, 3.4)
BRAKE_LIGHT = (1.3, 0.035, 0.02)


def materials(shape: str, paint: Colour, variant: int) -> dict[str, Material]:
    """The variant chooses the dirt, the rims and the plate."""
    random = np.random.default_rng(variant)
    textures = _paintwork(shape, float(random.choice(DIRT_LEVELS))) | {"plain paint": None}
    own = {
        name: Material(paint, metallic=0.2, roughness=0.4, clearcoat=1.0, texture=texture)
        for name, texture in textures.items()
    }
    rim = _alloy_rim(int(random.choice(SPOKE_COUNTS))) if DESIGNS[shape].is_a_car else _steel_rim()
    own["rim"] = Material((0.6, 0.61, 0.63), metallic=0.4, roughness=0.4, texture=rim)
    own["plate"] = Material((0.8, 0.8, 0.8), roughness=0.5, texture=_plate(random))
    return _shared() | own


@lru_cache(maxsize=32)
def _paintwork(shape: str, dirt: float) -> dict[str, np.ndarray]:
    return drawings(DESIGNS[shape], dirt)


@cache
def _shared() -> dict[str, Material]:
    lens = _lens()
    red = (0.3, 0.008, 0.01)
    shared = {
        "plastic": Material((0.022, 0.022, 0.024), roughness=0.65),
        "shadow": Material((0.004, 0.004, 0.004), roughness=1.0),
        "tyre": Material((0.026, 0.025, 0.024), roughness=0.85),
        "gloss": Material((0.006, 0.006, 0.007), roughness=0.15),
        "chrome": Material((0.5, 0.52, 0.55), metallic=1.0, roughness=0.1),
        "steel": Material((0.12, 0.12, 0.12), metallic=0.5, roughness=0.5),
        "aluminium": Material((0.42, 0.43, 0.44), metallic=0.4, roughness=0.45),
        "glass": Material((0.006, 0.011, 0.011), opacity=0.35, roughness=0.04),
        "tinted glass": Material((0.004, 0.007, 0.008), opacity=0.68, roughness=0.04),
        "upholstery": Material((0.04, 0.04, 0.043), roughness=1.0),
        "driver's coat": Material((0.25, 0.29, 0.36), roughness=1.0),
        "driver's face": Material((0.6, 0.38, 0.28), roughness=0.8),
        "grille": Material((0.5, 0.5, 0.52), metallic=0.3, roughness=0.5, texture=_grille()),
        "intake": Material((0.04, 0.04, 0.04), roughness=0.8, texture=_intake()),
        "fog lamp": Material((0.6, 0.6, 0.6), roughness=0.5, texture=_fog_lamp()),
        "headlamp": Material((0.8, 0.82, 0.85), clearcoat=1.0, texture=_headlamp(), emission=BEAM, lamp="head"),
        "tail lamp": Material(red, clearcoat=1.0, texture=lens, emission=(0.3, 0.008, 0.005), lamp="tail"),
        "brake lamp": Material(red, clearcoat=1.0, texture=lens, emission=BRAKE_LIGHT, lamp="brake"),
        "third brake lamp": Material((0.1, 0.004, 0.005), clearcoat=1.0, emission=BRAKE_LIGHT, lamp="brake"),
        "reflector": Material((0.2, 0.006, 0.008), roughness=0.3),
        "cargo": Material((0.65, 0.65, 0.63), roughness=0.45),
        "cargo side": Material((0.75, 0.75, 0.73), roughness=0.45, texture=_cargo_side()),
        "cargo doors": Material((0.75, 0.75, 0.73), roughness=0.45, texture=_cargo_doors()),
    }
    for side in ("left", "right"):
        rear = Material((0.42, 0.27, 0.22), clearcoat=1.0, texture=lens, emission=AMBER, lamp=side)
        front = Material((0.2, 0.17, 0.13), clearcoat=1.0, texture=lens, emission=AMBER, lamp=side)
        shared |= {f"{side} indicator": rear, f"{side} front indicator": front}
    return shared


def _frame(canvas: Canvas, width: float, colour: float) -> None:
    canvas.line([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)], width, colour, blur=0.02)


def _lens() -> np.ndarray:
    canvas = Canvas(UNIT, 48, 0.8)
    canvas.cover(0.45, 0.25 + 0.25 * canvas.noise(np.random.default_rng(0), 0.08, 0.2))
    canvas.line([(0.1, 0.78), (0.9, 0.8)], 0.08, 1.0, blur=0.02)
    canvas.line([(0.25, 0.27), (0.9, 0.24)], 0.08, 1.0, blur=0.02)
    canvas.line([(0.45, 0), (0.45, 1)], 0.02, 0.2)
    _frame(canvas, 0.12, 0.3)
    return canvas.texture()


def _headlamp() -> np.ndarray:
    canvas = Canvas(UNIT, 64, 0.42)
    canvas.cover(0.95, 0.2 + 0.25 * canvas.noise(np.random.default_rng(0), 0.1, 0.25))
    for x in (0.3, 0.62):
        canvas.fill(circle((x, 0.42), (0.13, 0.3)), 0.95)
        canvas.fill(circle((x, 0.42), (0.07, 0.17)), 0.3, blur=0.01)
    _frame(canvas, 0.1, 0.1)
    return canvas.texture()


def _fog_lamp() -> np.ndarray:
    canvas = Canvas(UNIT, 24, 0.14)
    canvas.fill(circle((0.6, 0.5), (0.17, 0.36)), 0.8)
    return canvas.texture()


def _grille() -> np.ndarray:
    canvas = Canvas(UNIT, 64, 0.06)
    for z in (0.25, 0.5, 0.75):
        canvas.line([(0, z), (1, z)], 0.04, 0.5)
    canvas.line([(0, 0.96), (1, 0.96)], 0.08, 0.95)
    canvas.fill(circle((0, 0.55), (0.14, 0.3)), 1.0)
    canvas.fill(circle((0, 0.55), (0.08, 0.17)), 0.3)
    return canvas.texture()


def _intake() -> np.ndarray:
    canvas = Canvas(UNIT, 48, 0.25)
    for z in (0.05, 0.35, 0.65):
        canvas.line([(0, z), (1, z)], 0.07, 1.0)
    for y in (0.3, 0.6):
        canvas.line([(y, 0), (y, 1)], 0.02, 0.8)
    return canvas.texture()


@cache
def _alloy_rim(spokes: int) -> np.ndarray:
    canvas = Canvas((-1, -1, 1, 1), 40, 0.95)
    canvas.fill(circle((0, 0), 0.9), 0.06)
    canvas.fill(circle((0, 0), 0.62), 0.24)
    for tip in circle((0, 0), 0.92, spokes):
        canvas.line([(0, 0), tip], 1.15 / spokes, 0.7)
        canvas.line([(0, 0), tip], 0.7 / spokes, 1.0)
    canvas.fill(circle((0, 0), 0.27), 0.9)
    canvas.fill(circle((0, 0), 0.11), 0.35)
    return canvas.texture()


@cache
def _steel_rim() -> np.ndarray:
    canvas = Canvas((-1, -1, 1, 1), 32, 0.85)
    canvas.fill(circle((0, 0), 0.88), 0.5)
    canvas.fill(circle((0, 0), 0.76), 0.8, blur=0.04)
    for hole in circle((0, 0), 0.6, 8):
        canvas.fill(circle(hole, 0.1), 0.08)
    canvas.fill(circle((0, 0), 0.3), 0.25)
    return canvas.texture()


def _plate(random: np.random.Generator) -> np.ndarray:
    width, height = PLATE_M
    canvas = Canvas((0, 0, width, height), 200, 0.1)
    canvas.fill(rectangle(0.008, 0.008, width - 0.008, height - 0.008), 0.96)
    canvas.fill(rectangle(0.008, 0.008, 0.045, height - 0.008), (0.1, 0.22, 0.6))
    letters = "".join(random.choice(list(ascii_uppercase), 3))
    canvas.write(f"{letters[0]} {letters[1:]} {random.integers(100, 1000)}", (0.06, 0.015, width - 0.02, 0.102), 0.08)
    return canvas.texture()


def _weathered(canvas: Canvas) -> np.ndarray:
    streaks = 1 + 0.4 * canvas.noise(np.random.default_rng(0), 0.03, 0.6)
    canvas.cover(DIRT, streaks * np.interp(canvas.heights, (0, 0.25, 0.85, 1), (0.4, 0.1, 0.06, 0.2)))
    return canvas.texture()


def _cargo_side() -> np.ndarray:
    canvas = Canvas((0, 0, 2.5, 1), 100)
    for x in np.linspace(0, 2.5, 6):
        canvas.line([(x, 0), (x, 1)], 0.005, 0.6)
    canvas.line([(0, 0.2), (2.5, 0.2)], 0.04, (0.15, 0.3, 0.55))
    canvas.write("FREIGHT", (0.6, 0.4, 1.9, 0.68), (0.15, 0.3, 0.55))
    canvas.image = canvas.image[:, ::-1].copy()
    return _weathered(canvas)


def _cargo_doors() -> np.ndarray:
    canvas = Canvas((0, 0, 0.55, 1), 160)
    canvas.line([(0.005, 0), (0.005, 1)], 0.012, 0.15)
    canvas.line([(0.51, 0), (0.51, 1)], 0.008, 0.2)
    for z in (0.12, 0.37, 0.63, 0.88):
        canvas.line([(0.43, z), (0.53, z)], 0.025, 0.4)
    for y in (0.1, 0.32):
        canvas.line([(y, 0.17), (y + 0.1, 0.17)], 0.015, 0.25)
    return _weathered(canvas)
