"""A dressed body, from the neck down. A section is (z, x, y, half depth, half width), on the left side."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from nerfdrive_plugin.assets.generated.parts import REST_Z, UV, Bounds, Part, X, Y, Z, above, below
from nerfdrive_plugin.assets.generated.people.outfit import LEG_BOUNDS, TOP_BOUNDS, Build
from nerfdrive_plugin.assets.generated.people.skeleton import (
    ANKLE,
    ARM_BONES,
    CHEST,
    ELBOW,
    KNEE,
    LEG_BONES,
    PELVIS,
    SIDES,
)
from nerfdrive_plugin.assets.generated.solids import ball, box, curve, loft, rings_of, rod

MAN = np.array([
    (1.505, -0.012, 0, 0.056, 0.058), (1.47, -0.016, 0, 0.068, 0.095), (1.425, -0.012, 0, 0.09, 0.165),
    (1.37, -0.004, 0, 0.108, 0.178), (1.29, 0.004, 0, 0.118, 0.168), (1.17, 0.01, 0, 0.108, 0.153),
    (1.06, 0.012, 0, 0.102, 0.15), (0.95, -0.004, 0, 0.115, 0.168), (0.86, -0.008, 0, 0.116, 0.176),
    (0.6, -0.004, 0, 0.14, 0.195),
])  # fmt: skip
WOMAN = np.array([
    (1.505, -0.012, 0, 0.05, 0.052), (1.465, -0.016, 0, 0.06, 0.085), (1.42, -0.012, 0, 0.08, 0.155),
    (1.37, -0.002, 0, 0.097, 0.165), (1.29, 0.02, 0, 0.122, 0.152), (1.19, 0.012, 0, 0.097, 0.135),
    (1.09, 0.012, 0, 0.088, 0.13), (0.96, -0.01, 0, 0.116, 0.172), (0.86, -0.014, 0, 0.12, 0.184),
    (0.6, -0.004, 0, 0.145, 0.205),
])  # fmt: skip
LEG = np.array([
    (1.0, 0.0, 0.06, 0.07, 0.07), (0.9, -0.01, 0.078, 0.1, 0.087), (0.78, 0.002, 0.088, 0.087, 0.08),
    (0.62, 0.006, 0.09, 0.068, 0.064), (0.5, 0.006, 0.092, 0.053, 0.05), (0.37, -0.012, 0.094, 0.058, 0.053),
    (0.2, -0.006, 0.095, 0.038, 0.035), (0.06, 0.0, 0.095, 0.034, 0.029),
])  # fmt: skip
ARM = np.array([
    (1.44, -0.01, 0.14, 0.012, 0.012), (1.42, -0.01, 0.16, 0.042, 0.038), (1.36, -0.01, 0.183, 0.053, 0.046),
    (1.26, -0.01, 0.2, 0.046, 0.04), (1.12, -0.012, 0.215, 0.037, 0.035), (1.05, -0.01, 0.221, 0.039, 0.036),
    (0.88, -0.01, 0.235, 0.026, 0.02), (0.82, -0.006, 0.237, 0.04, 0.018), (0.78, -0.004, 0.228, 0.038, 0.022),
    (0.745, -0.002, 0.21, 0.02, 0.01),
])  # fmt: skip
RING_SPACING_M = 0.04
HEMS_M = {"jacket": 0.86, "t-shirt": 0.9, "coat": 0.66, "shorts": 0.9, "jumper": 0.88}
SHORT_SLEEVED = ("t-shirt", "shorts")
FOLD_M = 0.0028
"""The deviation of cloth from its smooth shape."""


def body(build: Build) -> list[Part]:
    random = np.random.default_rng(0)
    parts = _trunk(build, random)
    for side in SIDES:
        limbs = _leg(build, side, random) + _arm(build, side, random)
        parts += limbs if side > 0 else [part.mirrored() for part in limbs]
    return parts + (_backpack(build) if build.has_backpack else [])


def by_height(part: Part, bounds: Bounds) -> Part:
    """Its texture still runs once around it, and is upright between the bounds' heights."""
    _, bottom, _, top = bounds
    return part.with_columns(UV.start + 1, (top - part.points[..., Z]) / (top - bottom))


def _between(sections: np.ndarray, top: float, bottom: float, girth: float, ease: float = 0.0) -> np.ndarray:
    """Evenly spaced sections, which are wider by a factor, and by the ease that clothes have."""
    heights = np.linspace(top, bottom, 2 + int((top - bottom) / RING_SPACING_M))
    heights = np.unique(np.append(heights, max(top - 0.02, bottom)))[::-1]
    found = PchipInterpolator(sections[::-1, 0], sections[::-1])(heights)
    found[:, 3:] = girth * found[:, 3:] + ease
    return found


def _cloth(sections: np.ndarray, sides: int, material: str, random: np.random.Generator, fullness: float = 1) -> Part:
    rings = rings_of(sections, sides, fullness)
    rings[1:, :, :2] += random.normal(0, FOLD_M, rings[1:, :, :2].shape)
    return loft(rings, material)


def _trunk(build: Build, random: np.random.Generator) -> list[Part]:
    sections = WOMAN if build.is_female and not build.is_child else MAN
    ease = 0.007 if build.clothes in SHORT_SLEEVED else 0.016
    outer = _between(sections, sections[0, 0], HEMS_M[build.clothes], build.girth, ease)
    top = by_height(_cloth(outer, 18, "top", random, 1.2), TOP_BOUNDS)
    seat = _between(sections, 0.98, 0.86, build.girth, -0.004)
    seat = np.vstack([seat, (0.8, 0, 0, 0.06, 0.08)])
    parts = [by_height(loft(rings_of(seat, 12), "trousers"), LEG_BOUNDS).on(PELVIS)]
    waist, skirts = top.split(above(Z, 0.9))
    parts.append(waist.on(PELVIS, CHEST, place=np.interp(waist.points[..., Z], (0.98, 1.2), (0, 1))))
    # A coat's skirts follow the thigh on their own side.
    following = np.interp(skirts.points[..., Z], (0.76, 0.9), (0.9, 0)) * np.tanh(skirts.points[..., Y] / 0.025)
    parts.append(skirts.on(LEG_BONES[-1][0], PELVIS, LEG_BONES[1][0], place=1 + following))
    if build.clothes in ("jacket", "coat"):
        collar = [(1.535, -0.016, 0, 0.066, 0.066), (1.5, -0.012, 0, 0.078, 0.08), (1.46, -0.008, 0, 0.085, 0.1)]
        parts.append(by_height(loft(rings_of(collar, 10), "sleeve"), TOP_BOUNDS).shaded(0.8).on(CHEST))
    if build.clothes == "jumper":
        parts.append(ball((-0.085, 0, 1.46), (0.07, 0.11, 0.075), "sleeve").on(CHEST))
    return parts


def _leg(build: Build, side: int, random: np.random.Generator) -> list[Part]:
    thigh, shin, foot = LEG_BONES[side]
    hem = 0.56 if build.clothes == "shorts" else 0.075
    sections = _between(LEG, 0.98, hem, build.girth, 0.003)
    sections[:, 3:] = np.maximum(sections[:, 3:], 0.044 if build.is_female else 0.057)
    parts = [by_height(_cloth(sections, 10, "trousers", random), LEG_BOUNDS)]
    if build.clothes == "shorts":
        parts.append(loft(rings_of(_between(LEG, hem + 0.03, 0.06, build.girth, -0.004), 8), "skin"))
    knots = (KNEE[Z] - 0.06, KNEE[Z] + 0.06, 0.82, 0.98), (2, 1, 1, 0)
    parts = [part.on(PELVIS, thigh, shin, place=np.interp(part.points[..., Z], *knots)) for part in parts]
    return parts + [part.on(foot) for part in _shoe()]


def _shoe() -> list[Part]:
    def shape(points: np.ndarray) -> np.ndarray:
        x, y, z = points.T
        width = curve(((-0.08, 0.8), (0.02, 0.85), (0.12, 1.05), (0.21, 0.75)), x)
        height = curve(((-0.08, 0.95), (0.03, 1.0), (0.12, 0.58), (0.21, 0.42)), x)
        toe_spring = 0.3 * np.maximum(x - 0.14, 0)
        return np.column_stack([x, ANKLE[Y] + y * width, z * height + toe_spring])

    last = box((-0.075, -0.048, 0), (0.19, 0.048, 0.092), "shoe", (0.035, 0.03, 0.016), ((0.38, 0.55, 0.75), (), ()))
    sole, upper = last.bent(shape).split(below(REST_Z, 0.016))
    return [sole.made_of("sole"), upper]


def _arm(build: Build, side: int, random: np.random.Generator) -> list[Part]:
    cuff = 1.22 if build.clothes in SHORT_SLEEVED else 0.87
    girth = build.girth * (0.88 if build.is_female else 1.0)
    sections = _between(ARM, ARM[0, 0], cuff, girth, 0.006 if build.clothes in SHORT_SLEEVED else 0.012)
    sections[0, 3:] = 0.005
    parts = [
        by_height(_cloth(sections, 10, "sleeve", random), TOP_BOUNDS),
        loft(rings_of(_between(ARM, cuff + 0.03, ARM[-1, 0], girth), 8), "skin"),
        ball((0.034, 0.222, 0.815), (0.012, 0.012, 0.035), "skin", 5),
    ]
    knots = (ELBOW[Z] - 0.05, ELBOW[Z] + 0.05, 1.36, 1.47), (2, 1, 1, 0.3)
    return [part.on(CHEST, *ARM_BONES[side], place=np.interp(part.points[..., Z], *knots)) for part in parts]


def _backpack(build: Build) -> list[Part]:
    back = -0.1 * build.girth
    pack = box((back - 0.15, -0.14, 1.02), (back, 0.14, 1.43), "bag", (0.06, 0.06, 0.09))
    pocket = box((back - 0.175, -0.1, 1.05), (back - 0.1, 0.1, 1.24), "bag", 0.03).shaded(0.7)
    path = [(back, 0.08, 1.41), (-0.05, 0.11, 1.462), (0.05, 0.115, 1.452), (0.125, 0.11, 1.34), (0.07, 0.16, 1.16)]
    straps = [rod(start, end, 0.017, "bag", 4) for start, end in pairwise(path)]
    parts = [pack.mapped(Y, Z, TOP_BOUNDS), pocket.mapped(X, Z, TOP_BOUNDS), *straps]
    return [part.on(CHEST) for part in parts + [strap.mirrored() for strap in straps]]
