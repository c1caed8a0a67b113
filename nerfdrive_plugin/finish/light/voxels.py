"""A part of the street as a grid of cubes, through which a ray costs a fraction of a microsecond."""

import math
from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.finish.light.specks import Specks
from nerfdrive_plugin.support.jit import compiled

MAX_SPREAD = 6
"""A large Gaussian is dealt out to at most so many points along each of its axes."""
UNSEEN_WEIGHT = 0.01
"""Of a made-up Gaussian's colour beside a seen one's."""
LEAST_TRANSMITTANCE = 0.03


class Voxels(NamedTuple):
    corner: np.ndarray
    """(3,) the lowest, in the drive frame."""
    side: float
    """Of a cube, in metres."""
    values: np.ndarray
    """(X, Y, Z, 4) uint8: a picture's values, and the share of a ray that a cube stops."""


def voxels_of(specks: Specks, low: np.ndarray, high: np.ndarray, side: float) -> Voxels:
    shape = np.ceil((high - low) / side).astype(int)
    sums = np.zeros((*shape, 5), np.float32)
    values = np.zeros((*shape, 4), np.uint8)
    weights = np.where(specks.seen_areas > 0, specks.seen_areas, UNSEEN_WEIGHT * specks.areas)
    places = ((specks.points - low) / side).astype(np.float32)
    _deal_out(places, specks.axes / np.float32(side), specks.areas / np.float32(side**2), specks.colours, weights, sums)
    _settle(sums.reshape(-1, 5), values.reshape(-1, 4))
    return Voxels(low.astype(float), float(side), values)


def cast(voxels: Voxels, origins: np.ndarray, directions: np.ndarray, start: float, ends: np.ndarray) -> np.ndarray:
    """(origins, directions, 4): the colour that each ray gathers, and its transmittance.

    A ray runs from `start` metres to its direction's end.
    """
    gathered = np.empty((len(origins), len(directions), 4), np.float32)
    places = np.ascontiguousarray((origins - voxels.corner) / voxels.side)
    _cast(voxels.values, places, np.ascontiguousarray(directions), start / voxels.side, ends / voxels.side, gathered)
    return gathered


@compiled(nogil=True, _nrt=False)
def _deal_out(
    places: np.ndarray, axes: np.ndarray, areas: np.ndarray, colours: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> None:
    """Lengths are in cubes. Each Gaussian counts as an even rectangle of its own variance."""
    for i in range(len(places)):
        long = min(1 + int(3.5 * math.sqrt(axes[i, 0, 0] ** 2 + axes[i, 0, 1] ** 2 + axes[i, 0, 2] ** 2)), MAX_SPREAD)
        wide = min(1 + int(3.5 * math.sqrt(axes[i, 1, 0] ** 2 + axes[i, 1, 1] ** 2 + axes[i, 1, 2] ** 2)), MAX_SPREAD)
        share = 1.0 / (long * wide)
        for step in range(long * wide):
            u = 3.5 * ((step % long + 0.5) / long - 0.5)
            v = 3.5 * ((step // long + 0.5) / wide - 0.5)
            x = places[i, 0] + u * axes[i, 0, 0] + v * axes[i, 1, 0]
            y = places[i, 1] + u * axes[i, 0, 1] + v * axes[i, 1, 1]
            z = places[i, 2] + u * axes[i, 0, 2] + v * axes[i, 1, 2]
            if 0 <= x < sums.shape[0] and 0 <= y < sums.shape[1] and 0 <= z < sums.shape[2]:
                cube = sums[int(x), int(y), int(z)]
                for channel in range(3):
                    cube[channel] += share * weights[i] * colours[i, channel]
                cube[3] += share * weights[i]
                cube[4] += share * areas[i]


@compiled(nogil=True, _nrt=False)
def _settle(sums: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(sums)):
        if sums[i, 3] > 0:
            for channel in range(3):
                values[i, channel] = int(255 * sums[i, channel] / sums[i, 3])
            values[i, 3] = int(255 * (1 - math.exp(-sums[i, 4])))


@compiled(nogil=True, _nrt=False)
def _cast(
    values: np.ndarray, places: np.ndarray, directions: np.ndarray, start: float, ends: np.ndarray, gathered: np.ndarray
) -> None:
    for i in range(len(places)):
        for j in range(len(directions)):
            red = green = blue = 0.0
            transmittance = 1.0
            along = start
            while along < ends[j] and transmittance > LEAST_TRANSMITTANCE:
                x = places[i, 0] + along * directions[j, 0]
                y = places[i, 1] + along * directions[j, 1]
                z = places[i, 2] + along * directions[j, 2]
                if not (0 <= x < values.shape[0] and 0 <= y < values.shape[1] and 0 <= z < values.shape[2]):
                    break
                cube = values[int(x), int(y), int(z)]
                if cube[3]:
                    stopped = transmittance * cube[3] / 255
                    red += stopped * cube[0] / 255
                    green += stopped * cube[1] / 255
                    blue += stopped * cube[2] / 255
                    transmittance -= stopped
                along += 1.0
            gathered[i, j, 0] = red
            gathered[i, j, 1] = green
            gathered[i, j, 2] = blue
            gathered[i, j, 3] = transmittance
