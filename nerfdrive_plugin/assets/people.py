"""A generated person in mid-stride, and one on a bicycle. Both face along x and stand on z = 0."""

import numpy as np

from nerfdrive_plugin.assets.asset import Discs
from nerfdrive_plugin.assets.fields import Field, capsule, ring, shading, surface_of

Point = tuple[float, float, float]
Part = tuple[Field, Point]
"""A shape and its colour."""
PITCH_M = 0.025
SKIN = (0.72, 0.52, 0.42)
HAIR = (0.14, 0.1, 0.07)
JACKET = (0.62, 0.16, 0.12)
JEANS = (0.13, 0.19, 0.33)
BLACK = (0.05, 0.05, 0.05)
FRAME = (0.2, 0.42, 0.5)


def pedestrian(size: np.ndarray) -> Discs:
    parts = _trunk(hip=(0.0, 0.0, 0.98), neck=(0.02, 0.0, 1.48))
    parts += _leg(hip=(0.0, 0.09, 0.93), knee=(0.17, 0.1, 0.52), ankle=(0.24, 0.1, 0.09))
    parts += _leg(hip=(0.0, -0.09, 0.93), knee=(-0.08, -0.1, 0.51), ankle=(-0.3, -0.1, 0.13))
    parts += _arm(shoulder=(0.01, 0.2, 1.4), elbow=(-0.1, 0.24, 1.13), hand=(-0.12, 0.24, 0.87))
    parts += _arm(shoulder=(0.01, -0.2, 1.4), elbow=(0.07, -0.24, 1.13), hand=(0.25, -0.22, 0.94))
    return _discs(parts, size)


def cyclist(size: np.ndarray) -> Discs:
    saddle = (-0.24, 0.0, 0.92)
    crank = (-0.08, 0.0, 0.3)
    head_tube = (0.36, 0.0, 0.88)
    rear_hub = (-0.54, 0.0, 0.35)
    front_hub = (0.54, 0.0, 0.35)
    tubes = [(saddle, crank), (saddle, head_tube), (crank, head_tube), (saddle, rear_hub), (crank, rear_hub)]
    tubes += [(head_tube, front_hub), (head_tube, (0.34, 0.0, 1.04)), ((0.34, -0.26, 1.04), (0.34, 0.26, 1.04))]
    parts: list[Part] = [(capsule(start, end, 0.022), FRAME) for start, end in tubes]
    parts += [(ring(hub[0], 0.32, 0.028), BLACK) for hub in (rear_hub, front_hub)]
    parts += _trunk(hip=(-0.22, 0.0, 1.06), neck=(0.04, 0.0, 1.48))
    parts += _leg(hip=(-0.22, 0.1, 1.02), knee=(0.14, 0.14, 0.86), ankle=(0.0, 0.13, 0.48))
    parts += _leg(hip=(-0.22, -0.1, 1.02), knee=(-0.02, -0.14, 0.63), ankle=(-0.2, -0.13, 0.24))
    for side in (-1, 1):
        parts += _arm(shoulder=(0.0, 0.19 * side, 1.4), elbow=(0.15, 0.24 * side, 1.2), hand=(0.33, 0.23 * side, 1.06))
    return _discs(parts, size)


def _trunk(hip: Point, neck: Point) -> list[Part]:
    chest = (neck[0] - 0.02, 0.0, neck[2] - 0.13)
    head = (neck[0] + 0.02, 0.0, neck[2] + 0.14)
    hair = (head[0] - 0.02, 0.0, head[2] + 0.025)
    halves = [capsule((hip[0], y, hip[2]), (chest[0], y, chest[2]), 0.115) for y in (-0.06, 0.06)]
    return [
        *((half, JACKET) for half in halves),
        (capsule(chest, head, 0.05), SKIN),
        (capsule((head[0], 0.0, head[2] - 0.03), head, 0.088), SKIN),
        (capsule(hair, hair, 0.094), HAIR),
    ]


def _leg(hip: Point, knee: Point, ankle: Point) -> list[Part]:
    toe = (ankle[0] + 0.13, ankle[1], ankle[2] - 0.04)
    return [
        (capsule(hip, knee, 0.082), JEANS),
        (capsule(knee, ankle, 0.06), JEANS),
        (capsule(ankle, toe, 0.048), BLACK),
    ]


def _arm(shoulder: Point, elbow: Point, hand: Point) -> list[Part]:
    sleeve = [(capsule(shoulder, elbow, 0.052), JACKET), (capsule(elbow, hand, 0.04), JACKET)]
    return [*sleeve, (capsule(hand, hand, 0.048), SKIN)]


def _discs(parts: list[Part], size: np.ndarray) -> Discs:
    def distances(points: np.ndarray) -> np.ndarray:
        return np.stack([field(points) for field, _ in parts])

    points, normals = surface_of(lambda points: distances(points).min(axis=0), size, PITCH_M)
    colours = np.array([colour for _, colour in parts])[distances(points).argmin(axis=0)]
    return Discs(points, normals, colours * shading(normals), np.full(len(points), PITCH_M))
