"""A vehicle's wheels, and how they roll and steer."""

import numpy as np

from nerfdrive_plugin.assets.generated.parts import Part, X, Y, Z
from nerfdrive_plugin.assets.generated.rig import bone, turn
from nerfdrive_plugin.assets.generated.solids import lathe
from nerfdrive_plugin.assets.mesh import Motion

SIDES = 20
RIM_SHARE = 0.68
"""Of the wheel's radius."""
MAX_STEERING_RAD = 0.6


def wheels(hubs: np.ndarray, width: float) -> list[Part]:
    """`hubs` (4, 3) are the middles of their outer faces. Wheel i is on bone i + 1."""
    radius = hubs[0, Z]
    rim = RIM_SHARE * radius
    profile = [(0.01, -width), (0.93 * radius, -width), (radius, -0.85 * width), (radius, -0.15 * width)]
    profile += [(0.94 * radius, -0.012), (0.8 * radius, 0.0), (rim, -0.012)]
    tyre = lathe(profile, "tyre", SIDES)
    tyre = tyre.shaded(np.interp(tyre.points[..., Y], (-width, -0.15 * width, 0), (0.3, 0.6, 1.0)))
    disc = lathe([(rim, -0.012), (0.88 * rim, -0.026), (0.001, -0.008)], "rim", SIDES)
    left = [tyre, disc.mapped(X, Z, (-rim, -rim, rim, rim))]
    right = [part.mirrored() for part in left]
    return [part.moved(hub).on(1 + i) for i, hub in enumerate(hubs) for part in (left if hub[Y] > 0 else right)]


def wheel_bones(hubs: np.ndarray, radius: float, motion: Motion) -> np.ndarray:
    """(5, 4, 4). Each front wheel points along its own circle about a centre in line with the rear axle."""
    rolled = turn(Y, motion.distance / radius)
    bones = [np.eye(4)]
    for hub in hubs:
        from_the_rear = hub[X] - hubs[:, X].min()
        angle = np.arctan2(from_the_rear * motion.curvature, abs(1 - hub[Y] * motion.curvature))
        bones.append(bone(hub, turn(Z, np.clip(angle, -MAX_STEERING_RAD, MAX_STEERING_RAD)) @ rolled))
    return np.array(bones)
