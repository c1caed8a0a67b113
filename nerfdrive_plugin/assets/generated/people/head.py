"""A head, with its hair and what it wears."""

import numpy as np

from nerfdrive_plugin.assets.generated.parts import POINT, Part, X, Y, Z, above, below, left_of
from nerfdrive_plugin.assets.generated.people.body import by_height
from nerfdrive_plugin.assets.generated.people.outfit import FACE_BOUNDS, Build
from nerfdrive_plugin.assets.generated.people.skeleton import CHEST, HEAD, HEIGHT_M
from nerfdrive_plugin.assets.generated.solids import ball, loft, rings_of

SKULL = np.array([
    (1.738, 0.0, 0, 0.004, 0.004), (1.731, 0.0, 0, 0.04, 0.031), (1.712, 0.002, 0, 0.072, 0.056),
    (1.683, 0.004, 0, 0.092, 0.071), (1.655, 0.006, 0, 0.098, 0.075), (1.632, 0.004, 0, 0.094, 0.075),
    (1.6, 0.012, 0, 0.089, 0.071), (1.565, 0.022, 0, 0.079, 0.062), (1.538, 0.036, 0, 0.062, 0.047),
    (1.521, 0.056, 0, 0.036, 0.026), (1.518, 0.056, 0, 0.004, 0.004),
])  # fmt: skip
"""Sections, as the body's are."""
NECK = ((1.6, -0.002, 0, 0.055, 0.052), (1.53, -0.004, 0, 0.052, 0.05), (1.47, -0.014, 0, 0.058, 0.058))
NOSE = ((1.645, 0.09, 0, 0.006, 0.006), (1.602, 0.099, 0, 0.021, 0.014), (1.591, 0.097, 0, 0.011, 0.016))
LONG_HAIR = (
    (1.66, -0.002, 0, 0.105, 0.088), (1.58, -0.012, 0, 0.1, 0.094), (1.5, -0.035, 0, 0.088, 0.098),
    (1.44, -0.075, 0, 0.066, 0.098), (1.37, -0.105, 0, 0.035, 0.07),
)  # fmt: skip
CHILD_HEAD = 1.3
"""A child's head is so much larger, for its height."""


def head(build: Build, has_helmet: bool) -> list[Part]:
    ear = ball((0.0, 0.076, 1.622), (0.016, 0.008, 0.029), "skin", 6).shaded(0.85)
    parts = [by_height(loft(rings_of(SKULL, 16), "face"), FACE_BOUNDS), loft(rings_of(NOSE, 6), "skin")]
    parts += [ear, ear.mirrored(), *_hair(build.hair)]
    if has_helmet:
        parts += _helmet()
    elif build.hair == "cap":
        cap, _ = _around_the_skull(0.016, "bag").split(left_of(X, Z, (-0.1, 1.645), (0.1, 1.672)))
        parts += [cap, ball((0.11, 0, 1.672), (0.075, 0.072, 0.007), "bag")]
    if build.is_child:
        crown = np.array([0, 0, HEIGHT_M])
        scales = np.array([CHILD_HEAD, CHILD_HEAD, 0.9 * CHILD_HEAD])
        parts = [part.with_columns(POINT, crown + scales * (part.points - crown)) for part in parts]
    parts.append(loft(rings_of(NECK, 8), "skin").shaded(0.8))
    return [part.on(CHEST, HEAD, place=np.interp(part.points[..., Z], (1.42, 1.52), (0, 1))) for part in parts]


def _around_the_skull(thickness: float, material: str) -> Part:
    sections = SKULL[:-2].copy()
    sections[1:, 3:] += thickness
    sections[:3, 0] += 0.012 * np.array([1.0, 1.0, 0.6]) * min(thickness / 0.016, 1.0)
    return loft(rings_of(sections, 16), material)


def _hair(style: str) -> list[Part]:
    _, hair = _around_the_skull(0.009, "hair").split(above(X, 0.045) + left_of(X, Z, (0.11, 1.7), (0.04, 1.672)))
    _, hair = hair.split(above(X, -0.02) + below(Z, 1.645))
    hair, _ = hair.split(above(Z, 1.562))
    if style == "long":
        return [hair, loft(rings_of(LONG_HAIR, 14), "hair").split(left_of(X, Z, (-0.03, 1.37), (0.06, 1.66)))[0]]
    if style == "ponytail":
        return [hair, ball((-0.125, 0, 1.57), (0.03, 0.032, 0.11), "hair")]
    return [hair]


def _helmet() -> list[Part]:
    shell = ball((-0.008, 0, 1.675), (0.135, 0.1, 0.095), "frame", 14)
    shell, _ = shell.split(left_of(X, Z, (-0.1, 1.645), (0.1, 1.68)))
    parts = []
    for y in (-0.05, 0.0, 0.05):
        vent, shell = shell.split(above(Y, y - 0.008) + below(Y, y + 0.008) + above(Z, 1.7))
        parts.append(vent.made_of("rubber"))
    return [shell, *parts]
