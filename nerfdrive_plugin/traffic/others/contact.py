"""Footprints against each other, for the kernels. `geometry.footprints.separation` is the twin."""

import numpy as np

from nerfdrive_plugin.support.jit import compiled
from nerfdrive_plugin.traffic.others.table import WAITING

Footprint = tuple[float, float, float, float, float]


@compiled()
def gap_between(one: Footprint, other: Footprint) -> float:
    """The widest gap along any of their four axes. It is negative where they overlap."""
    return max(_gap_along_the_axes_of(one, other), _gap_along_the_axes_of(other, one))


@compiled()
def _gap_along_the_axes_of(one: Footprint, other: Footprint) -> float:
    x, y, heading, length, width = one
    other_x, other_y, other_heading, other_length, other_width = other
    ahead, left = in_the_frame_of(x, y, heading, other_x, other_y)
    cos = abs(np.cos(other_heading - heading))
    sin = abs(np.sin(other_heading - heading))
    lengthwise = abs(ahead) - (length + cos * other_length + sin * other_width) / 2
    crosswise = abs(left) - (width + sin * other_length + cos * other_width) / 2
    return max(lengthwise, crosswise)


@compiled()
def in_the_frame_of(x: float, y: float, heading: float, other_x: float, other_y: float) -> tuple[float, float]:
    """Metres ahead, and to the left."""
    cos = np.cos(heading)
    sin = np.sin(heading)
    return (other_x - x) * cos + (other_y - y) * sin, (other_y - y) * cos - (other_x - x) * sin


@compiled()
def _touch(one: Footprint, other: Footprint, allowance: float) -> bool:
    reach = (one[3] + one[4] + other[3] + other[4]) / 2 - allowance
    is_near = abs(one[0] - other[0]) < reach and abs(one[1] - other[1]) < reach
    return is_near and gap_between(one, other) < -allowance


@compiled()
def touch_any(footprints: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(N,) which of the footprints (N, 5) overlap one of the others (M, 5)."""
    touches = np.zeros(len(footprints), np.bool_)
    for n in range(len(footprints)):
        x, y, heading, length, width = footprints[n]
        for other in others:
            if _touch((x, y, heading, length, width), (other[0], other[1], other[2], other[3], other[4]), 0.0):
                touches[n] = True
                break
    return touches


@compiled()
def touched_by_the_ego(rows: np.ndarray, footprints: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """(K,) whom the ego touches at any of its footprints (N, 5), if they keep their velocities for those seconds."""
    touched = np.zeros(len(rows), np.bool_)
    for n in range(len(footprints)):
        x, y, heading, length, width = footprints[n]
        for i in range(1, len(rows)):
            actor = rows[i]
            if actor.mode < WAITING and not touched[i]:
                then_x = actor.x + seconds[n] * actor.vx
                then_y = actor.y + seconds[n] * actor.vy
                then = then_x, then_y, actor.heading, actor.length, actor.width
                touched[i] = _touch((x, y, heading, length, width), then, actor.allowance)
    return touched
