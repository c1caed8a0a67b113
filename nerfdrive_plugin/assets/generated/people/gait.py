"""Standing, walking and running. A foot that is down stays where it is on the ground.

The distance sets the phase, so a gait has one length of stride, and its cadence goes with the speed.
"""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.assets.generated.parts import X, Y, Z
from nerfdrive_plugin.assets.generated.people.skeleton import (
    ANKLE,
    BALL_M,
    ELBOW,
    HEEL_M,
    HIP,
    LEG_M,
    ROOT,
    SHOULDER,
    SIDES,
    WRIST,
    Pose,
    carried,
    on_side,
    trunk_bones,
)
from nerfdrive_plugin.assets.generated.rig import turn


@dataclass(frozen=True)
class Gait:
    """Lengths are metres and angles are radians."""

    top_speed: float
    stride: float
    """Two steps."""
    duty: float
    """The share of a stride for which a foot is down."""
    behind: float
    """How far behind the hip the ankle is, half-way through that."""
    lift: float
    """Of the swinging foot."""
    hips: tuple[float, float]
    """Their height over the foot that is down, and half a step later."""
    lean: float
    swing: float
    """Of the arms."""
    elbow: float


GAITS = (
    Gait(0.85, stride=1.0, duty=0.64, behind=0.02, lift=0.04, hips=(0.92, 0.912), lean=0.02, swing=0.15, elbow=0.25),
    Gait(1.85, stride=1.4, duty=0.6, behind=0.04, lift=0.045, hips=(0.92, 0.9), lean=0.04, swing=0.32, elbow=0.35),
    Gait(2.25, stride=1.6, duty=0.56, behind=0.05, lift=0.07, hips=(0.918, 0.89), lean=0.08, swing=0.45, elbow=0.7),
    Gait(3.75, stride=2.2, duty=0.36, behind=0.1, lift=0.24, hips=(0.86, 0.92), lean=0.14, swing=0.55, elbow=1.55),
    Gait(np.inf, stride=3.2, duty=0.26, behind=0.12, lift=0.4, hips=(0.85, 0.92), lean=0.2, swing=0.75, elbow=1.6),
)  # fmt: skip
STARTING_M_S = 0.25
"""Up to this speed, standing blends into walking."""
FOOT_ROLL = ((0.0, -0.28), (0.16, 0.0), (0.58, 0.0), (0.8, 0.25), (1.0, 0.8))
"""Radians by which the toes point down, through the time that a foot is down."""
TRACK_M = 0.07
"""From the middle to a walking foot."""
STANDING_ANKLES = (np.array([0.05, 0.115, ANKLE[Z]]), np.array([-0.04, -0.105, ANKLE[Z]]))


def on_foot(distance: float, speed: float, time: float) -> Pose:
    gait = next(gait for gait in GAITS if abs(speed) <= gait.top_speed)
    going = min(abs(speed) / STARTING_M_S, 1.0)
    phase = distance / gait.stride
    ankles = []
    feet = []
    for side, standing, own_phase in zip(SIDES, STANDING_ANKLES, (phase, phase + 0.5)):
        ankle, pitch = _foot(gait, own_phase % 1)
        ankles.append(standing + going * (on_side(ankle, side) - standing))
        feet.append(turn(Z, 0.2 * side * (1 - going)) @ turn(Y, going * pitch))

    swing = going * np.cos(2 * np.pi * phase)
    over_the_left = np.cos(2 * np.pi * (phase - gait.duty / 2))
    height = np.interp(over_the_left**2, (0, 1), gait.hips[::-1])
    sway = 0.018 * going * over_the_left + 0.012 * (1 - going) * np.sin(0.9 * time)
    root = np.array([0.0, sway, ROOT[Z] + going * (height - ROOT[Z])])
    pelvis = turn(Z, -0.09 * swing)
    for side, ankle in zip(SIDES, ankles):
        away = (root + pelvis @ on_side(HIP - ROOT, side) - ankle)[:2]
        root[Z] = min(root[Z], ankle[Z] + np.sqrt(LEG_M**2 - away @ away))

    chest = turn(Y, going * gait.lean) @ turn(Z, 0.1 * swing)
    _, upper_body = trunk_bones(root, pelvis, chest)
    elbow = 0.25 + going * (gait.elbow - 0.25)
    wrists = [carried(upper_body, _wrist(side, -side * swing * gait.swing, elbow)) for side in SIDES]
    head = turn(Z, 0.3 * (1 - going) * np.sin(0.5 * time)) @ turn(Y, 0.05) @ turn(X, 0.01 * swing)
    return Pose(root, pelvis, chest, head, ankles, feet, wrists)


def _foot(gait: Gait, phase: float) -> tuple[np.ndarray, float]:
    """The left ankle, and the foot's pitch. The heel strikes at phase 0."""
    if phase <= gait.duty:
        return _planted(gait, phase / gait.duty)
    share = (phase - gait.duty) / (1 - gait.duty)
    eased = share**2 * (3 - 2 * share)
    (start, start_pitch) = _planted(gait, 1.0)
    (end, end_pitch) = _planted(gait, 0.0)
    ankle = start + eased * (end - start)
    ankle[X] -= 0.5 * gait.stride * (1 - gait.duty) * share * (1 - share) * (1 - 2 * share)
    ankle[Z] += gait.lift * np.sin(np.pi * share**0.75)
    return ankle, start_pitch + eased * (end_pitch - start_pitch) + 2 * gait.lift * np.sin(np.pi * share) * (1 - share)


def _planted(gait: Gait, share: float) -> tuple[np.ndarray, float]:
    pitch = float(np.interp(share, *np.transpose(FOOT_ROLL)))
    pivot = np.array([HEEL_M if pitch < 0 else BALL_M, 0.0, 0.0])
    flat = np.array([(0.5 - share) * gait.duty * gait.stride - gait.behind, TRACK_M, 0.0])
    return flat + pivot + turn(Y, pitch) @ ([0, 0, ANKLE[Z]] - pivot), pitch


def _wrist(side: int, forwards: float, elbow: float) -> np.ndarray:
    """With the chest at rest. The elbow bends more as the arm swings forwards."""
    upper = forwards - 0.25 * elbow
    lower = upper + elbow + 0.5 * max(forwards, 0.0)
    wrist = SHOULDER + turn(Y, -upper) @ (ELBOW - SHOULDER) + turn(Y, -lower) @ (WRIST - ELBOW)
    return on_side(wrist - [0, 0.04 * max(elbow - 0.5, 0.0), 0], side)
