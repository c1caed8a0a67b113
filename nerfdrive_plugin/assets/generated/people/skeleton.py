"""A person's joints at rest, and the bones that put hands and feet where they are wanted."""

import math
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.assets.drawing.vectors import (
    Vector,
    dot,
    length_of,
    minus,
    plus,
    row_of,
    scaled,
    triple,
    turned,
    unit,
)
from nerfdrive_plugin.assets.generated.rig import bone
from nerfdrive_plugin.scene.backends.cpu.simd import inner
from nerfdrive_plugin.support.jit import compiled

HEIGHT_M = 1.75
SIDES = (1, -1)
"""The sign of y on the left and on the right. Joints are given for the left."""
PELVIS = 1
CHEST = 2
HEAD = 3
LEG_BONES = {1: (4, 5, 6), -1: (7, 8, 9)}
"""Thigh, shin and foot."""
ARM_BONES = {1: (10, 11), -1: (12, 13)}
BONE_COUNT = 14

ROOT = np.array([0.0, 0.0, 0.92])
WAIST = np.array([0.0, 0.0, 1.05])
NECK = np.array([0.0, 0.0, 1.52])
HIP = np.array([0.0, 0.088, 0.92])
KNEE = np.array([0.0, 0.092, 0.5])
ANKLE = np.array([0.0, 0.095, 0.08])
SHOULDER = np.array([-0.01, 0.18, 1.41])
ELBOW = np.array([-0.01, 0.215, 1.12])
WRIST = np.array([-0.01, 0.235, 0.875])
LEG_M = float(np.linalg.norm(HIP - ANKLE))
HEEL_M = -0.06
BALL_M = 0.16
"""Ahead of the ankle. A foot rolls over its heel and over its ball."""


@dataclass(frozen=True, eq=False)
class Pose:
    """Rotations (3, 3) are from rest, in the figure's frame. Pairs are left and right."""

    root: np.ndarray
    pelvis: np.ndarray
    chest: np.ndarray
    head: np.ndarray
    ankles: list[np.ndarray]
    feet: list[np.ndarray]
    wrists: list[np.ndarray]


def on_side(joint: np.ndarray, side: int) -> np.ndarray:
    return joint * [1, side, 1]


def carried(pose: np.ndarray, point: np.ndarray) -> np.ndarray:
    return pose[:3, :3] @ point + pose[:3, 3]


def trunk_bones(root: np.ndarray, pelvis: np.ndarray, chest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lower = bone(ROOT, pelvis, root)
    return lower, bone(WAIST, chest, carried(lower, WAIST))


def bones_of(pose: Pose) -> np.ndarray:
    """(BONE_COUNT, 4, 4). Knees bend forwards, and elbows backwards."""
    bones = np.tile(np.eye(4), (BONE_COUNT, 1, 1))
    bones[PELVIS], bones[CHEST] = trunk_bones(pose.root, pose.pelvis, pose.chest)
    bones[HEAD] = bone(NECK, pose.head, carried(bones[CHEST], NECK))
    for side, ankle, foot, wrist in zip(SIDES, pose.ankles, pose.feet, pose.wrists):
        thigh, shin, shoe = LEG_BONES[side]
        leg = on_side(np.array([HIP, KNEE, ANKLE]), side)
        bones[[thigh, shin]] = _limb(leg, carried(bones[PELVIS], leg[0]), ankle, np.array([1.0, 0.04 * side, 0.2]))
        bones[shoe] = bone(leg[2], foot, ankle)
        arm = on_side(np.array([SHOULDER, ELBOW, WRIST]), side)
        elbow = np.array([-1.0, 0.16 * side, -0.3])
        bones[list(ARM_BONES[side])] = _limb(arm, carried(bones[CHEST], arm[0]), wrist, elbow)
    return bones


def _limb(rest: np.ndarray, start: np.ndarray, target: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Two bones that reach for a target, by the law of cosines. The joint between them points `towards`."""
    bones = np.zeros((2, 4, 4))
    _reach(rest, triple(start), triple(target), triple(towards), bones)
    return bones


@compiled(_nrt=False)
def _reach(rest: np.ndarray, start: Vector, target: Vector, towards: Vector, bones: np.ndarray) -> None:
    upper = length_of(minus(row_of(rest, 1), row_of(rest, 0)))
    lower = length_of(minus(row_of(rest, 2), row_of(rest, 1)))
    line = unit(minus(target, start))
    reach = min(length_of(minus(target, start)), upper + lower)
    along = (upper**2 - lower**2 + reach**2) / (2 * reach)
    aside = unit(minus(towards, scaled(line, dot(towards, line))))
    joint = plus(plus(start, scaled(line, along)), scaled(aside, math.sqrt(max(upper**2 - along**2, 0.0))))
    _lay(row_of(rest, 0), row_of(rest, 1), start, joint, bones[0])
    _lay(row_of(rest, 1), row_of(rest, 2), joint, target, bones[1])


@inner
def _lay(rest_start: Vector, rest_end: Vector, start: Vector, end: Vector, pose: np.ndarray) -> None:
    """By the least rotation, which is two reflections: across the half-way direction, and then across the new one."""
    now = unit(minus(end, start))
    half_way = unit(plus(unit(minus(rest_end, rest_start)), now))
    for column, axis in enumerate(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))):
        once = minus(axis, scaled(half_way, 2 * dot(axis, half_way)))
        pose[0, column], pose[1, column], pose[2, column] = minus(once, scaled(now, 2 * dot(once, now)))
    pose[0, 3], pose[1, 3], pose[2, 3] = minus(start, turned(pose, rest_start))
    pose[3, 3] = 1.0
