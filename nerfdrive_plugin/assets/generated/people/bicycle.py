"""A bicycle, and the pose of one who rides it."""

import numpy as np

from nerfdrive_plugin.assets.generated.parts import Part, X, Y, Z, above, circle
from nerfdrive_plugin.assets.generated.people.skeleton import ANKLE, BONE_COUNT, SIDES, Pose, bones_of, carried, on_side
from nerfdrive_plugin.assets.generated.rig import bone, turn
from nerfdrive_plugin.assets.generated.solids import ball, box, lathe, rod
from nerfdrive_plugin.assets.mesh import Motion

REAR_WHEEL, FRONT_WHEEL, FORK, CRANKS, LEFT_PEDAL, RIGHT_PEDAL = range(BONE_COUNT, BONE_COUNT + 6)
WHEEL_RADIUS_M = 0.345
REAR_HUB = np.array([-0.54, 0.0, WHEEL_RADIUS_M])
FRONT_HUB = np.array([0.545, 0.0, WHEEL_RADIUS_M])
BRACKET = np.array([-0.1, 0.0, 0.28])
SADDLE = np.array([-0.29, 0.0, 0.925])
HEAD_TUBE = (np.array([0.385, 0.0, 0.73]), np.array([0.34, 0.0, 0.88]))
GRIP = np.array([0.34, 0.25, 1.03])
PEDAL = np.array([0.17, 0.125, 0.0])
"""The left one, from the bracket."""
SPOKES = 18
METRES_PER_TURN = 4.4
"""Of the cranks. At 18 km/h they turn 68 times a minute."""
STARTING_M_S = 0.5
"""Below this speed the rider leaves the saddle, and puts a foot down."""
MAX_STEERING_RAD = 0.6


def bicycle() -> list[Part]:
    return [*_frame(), *_steering(), *_drive(), *_wheel(REAR_HUB, REAR_WHEEL), *_wheel(FRONT_HUB, FRONT_WHEEL)]


def riding_bones(motion: Motion) -> np.ndarray:
    """The rider's, then the bicycle's."""
    steering = np.clip(np.arctan((FRONT_HUB - REAR_HUB)[X] * motion.curvature), -MAX_STEERING_RAD, MAX_STEERING_RAD)
    fork = bone(HEAD_TUBE[0], turn(Z, steering))
    rolled = turn(Y, motion.distance / WHEEL_RADIUS_M)
    crank_angle = 2 * np.pi * motion.distance / METRES_PER_TURN
    cranks = bone(BRACKET, turn(Y, crank_angle))
    pedals = [carried(cranks, BRACKET + side * PEDAL) for side in SIDES]
    feet = [turn(Y, 0.2 + 0.15 * side * np.sin(crank_angle - 0.8)) for side in SIDES]
    ankles = [pedal + foot @ [-0.12, 0, ANKLE[Z] + 0.012] for pedal, foot in zip(pedals, feet)]

    resting = max(1 - abs(motion.speed) / STARTING_M_S, 0.0)
    ankles[1] += resting * ([-0.08, -0.22, ANKLE[Z]] - ankles[1])
    feet[1] = feet[1] if resting < 0.5 else np.eye(3)
    seated = SADDLE + [0.02, 0, 0.085]
    root = seated + resting * ([-0.08, -0.015, 0.89] - seated)
    chest = turn(Y, 0.67 - 0.41 * resting) @ turn(Z, 0.4 * steering)
    wrists = [carried(fork, on_side(GRIP + [-0.065, -0.01, 0.055], side)) for side in SIDES]
    rider = bones_of(Pose(root, turn(Y, 0.35 - 0.25 * resting), chest, turn(Y, 0.12), ankles, feet, wrists))
    level_pedals = [bone(BRACKET + side * PEDAL, np.eye(3), pedal) for side, pedal in zip(SIDES, pedals)]
    own = [bone(REAR_HUB, rolled), fork @ bone(FRONT_HUB, rolled), fork, cranks, *level_pedals]
    return np.concatenate([rider, own])


def _frame() -> list[Part]:
    cluster = BRACKET + 0.76 * (SADDLE - BRACKET)
    dropout = REAR_HUB + [0, 0.06, 0]
    rack = np.array([(-0.3, 0.06, 0.73), (-0.78, 0.06, 0.73)])
    stays = [rod(cluster, dropout, 0.01, "frame"), rod(BRACKET, dropout, 0.012, "frame")]
    stays += [rod(rack[0], rack[1], 0.007, "rubber", 4), rod(rack[1] + [0.08, 0, 0], dropout, 0.006, "rubber", 4)]
    return [
        rod(BRACKET, cluster, 0.018, "frame"),
        rod(cluster, SADDLE, 0.014, "metal"),
        rod(cluster - [0, 0, 0.03], HEAD_TUBE[1] - [0, 0, 0.02], 0.019, "frame"),
        rod(BRACKET, HEAD_TUBE[0] + [0, 0, 0.02], 0.025, "frame"),
        rod(*HEAD_TUBE, 0.023, "frame"),
        ball(SADDLE, (0.14, 0.075, 0.028), "rubber"),
        *stays,
        *(stay.mirrored() for stay in stays),
        _mudguard(REAR_HUB, 0.3),
        box((-0.8, -0.045, 0.675), (-0.78, 0.045, 0.725), "rear light"),
    ]


def _steering() -> list[Part]:
    stem = np.array([0.31, 0.0, 0.99])
    clamp = np.array([0.38, 0.0, 1.02])
    crown = HEAD_TUBE[0] + [0, 0.045, 0]
    half = [rod(crown, FRONT_HUB + [0, 0.05, 0], 0.015, "frame"), rod(clamp, GRIP, 0.012, "rubber")]
    half.append(rod(GRIP - [0, 0.06, 0], GRIP + [0, 0.05, 0], 0.018, "rubber"))
    parts = [rod(HEAD_TUBE[1], stem, 0.015, "metal"), rod(stem, clamp, 0.016, "metal"), _mudguard(FRONT_HUB, 0.55)]
    parts += [*half, *(part.mirrored() for part in half), ball(HEAD_TUBE[0] + [0.07, 0, 0.04], 0.03, "front light", 6)]
    return [part.on(FORK) for part in parts]


def _drive() -> list[Part]:
    chain_line = np.array([0, -0.05, 0])
    parts = [
        lathe([(0.06, 0), (0.1, 0), (0.1, 0.006)], "metal", 12).moved(BRACKET + chain_line),
        lathe([(0.001, 0), (0.05, 0), (0.03, 0.03)], "metal", 8).moved(REAR_HUB + chain_line),
    ]
    for up in (np.array([0, 0, 1]), np.array([0, 0, -1])):
        parts.append(rod(BRACKET + chain_line + 0.1 * up, REAR_HUB + chain_line + 0.05 * up, 0.006, "rubber", 3))
    for side, own in zip(SIDES, (LEFT_PEDAL, RIGHT_PEDAL)):
        pedal = BRACKET + side * PEDAL
        parts.append(rod(BRACKET + [0, 0.06 * side, 0], pedal - [0, 0.05 * side, 0], 0.012, "metal", 4).on(CRANKS))
        parts.append(box(pedal - [0.04, 0.045, 0.01], pedal + [0.04, 0.045, 0.01], "rubber").on(own))
    return parts


def _wheel(hub: np.ndarray, own: int) -> list[Part]:
    inner = WHEEL_RADIUS_M - 0.04
    tread = [(inner, -0.012), (inner + 0.024, -0.021), (WHEEL_RADIUS_M, 0), (inner + 0.024, 0.021), (inner, 0.012)]
    parts = [
        lathe(tread, "rubber", 24),
        lathe([(inner, 0.012), (inner - 0.022, 0), (inner, -0.012)], "metal", 24),
        rod((0, -0.05, 0), (0, 0.05, 0), 0.022, "metal"),
    ]
    for i, (x, z) in enumerate(circle((0, 0), inner - 0.015, SPOKES)):
        parts.append(rod((0.06 * z, 0.03 * (-1) ** i, -0.06 * x), (x, 0, z), 0.0018, "metal", 3))
    return [part.moved(hub).on(own) for part in parts]


def _mudguard(hub: np.ndarray, lowest: float) -> Part:
    radius = WHEEL_RADIUS_M + 0.012
    guard = lathe([(radius - 0.01, -0.026), (radius, 0), (radius - 0.01, 0.026)], "rubber", 24).moved(hub)
    return guard.split(above(Z, lowest))[0]
