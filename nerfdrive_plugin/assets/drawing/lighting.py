"""The light at one place. It is linear, and 1 makes a white, matte surface as bright as the picture's white."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from nerfdrive_plugin.assets.drawing.response import Response

SIDE = 32
"""Pixels of a map of the surroundings. It is octahedral: the zenith is its centre, and the nadir its corners."""
BLURRED_SIDE = 16
GLOSS_EXPONENT = 12
"""Of the cosine that blurs the surroundings for a surface of middling roughness."""
UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Lighting:
    sharp: np.ndarray
    """(SIDE, SIDE, 3) float32: the surroundings along `map_directions`, without the sun."""
    glossy: np.ndarray
    """(BLURRED_SIDE, BLURRED_SIDE, 3) as a glossy surface mirrors them."""
    matte: np.ndarray
    """The same, as they light a matte surface, by its normal."""
    to_sun: np.ndarray
    """(3,) a unit vector of the drive frame."""
    sunlight: np.ndarray
    """(3,) on a surface that faces it, or zeros."""
    lamp_gain: float
    """How bright an emission of 1 is. A camera that is exposed for the night sees lamps far brighter."""
    response: Response

    @staticmethod
    def from_maps(
        maps: np.ndarray, to_sun: np.ndarray, sunlight: np.ndarray, lamp_gain: float, response: Response
    ) -> "Lighting":
        """`maps` (N, 3) has the pixels of the three in turn."""
        glossy, matte = maps[SIDE**2 :].reshape(2, BLURRED_SIDE, BLURRED_SIDE, 3)
        return Lighting(maps[: SIDE**2].reshape(SIDE, SIDE, 3), glossy, matte, to_sun, sunlight, lamp_gain, response)


def blurred(surroundings: np.ndarray) -> np.ndarray:
    """(N, 3) the pixels of the glossy map, and then those of the matte one."""
    small = cv2.resize(surroundings, (BLURRED_SIDE, BLURRED_SIDE), interpolation=cv2.INTER_AREA)
    return _blurs() @ small.reshape(-1, 3)


@cache
def map_directions(side: int = SIDE) -> np.ndarray:
    """(side, side, 3) unit vectors."""
    points = _on_octahedron(side)
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


@cache
def solid_angles(side: int = SIDE) -> np.ndarray:
    """(side, side) steradians."""
    sizes = np.linalg.norm(_on_octahedron(side), axis=-1) ** -3
    return 4 * np.pi * sizes / sizes.sum()


def plain_daylight(to_sun: tuple[float, float, float] = (-0.4, 0.5, 0.77)) -> Lighting:
    """A pale sky over a dark skyline and a grey road."""
    height = map_directions()[..., 2]
    heights = [-0.05, 0.0, 0.15, 0.25, 1.0]
    colours = np.array([[0.16, 0.16, 0.15], [0.1, 0.1, 0.09], [0.14, 0.15, 0.13], [0.9, 0.95, 1.0], [0.4, 0.55, 0.85]])
    surroundings = np.stack([np.interp(height, heights, channel) for channel in colours.T], axis=-1)
    maps = np.concatenate([surroundings.reshape(-1, 3), blurred(surroundings)], dtype=np.float32)
    direction = np.array(to_sun) / np.linalg.norm(to_sun)
    return Lighting.from_maps(maps, direction, np.array([1.0, 0.92, 0.78]), 1.5, Response())


def _on_octahedron(side: int) -> np.ndarray:
    x, y = np.meshgrid(*2 * [(np.arange(side) + 0.5) / side * 2 - 1])
    z = 1 - abs(x) - abs(y)
    folded = np.maximum(-z, 0)
    return np.stack([x - np.sign(x) * folded, y - np.sign(y) * folded, z], axis=-1)


@cache
def _blurs() -> np.ndarray:
    directions = map_directions(BLURRED_SIDE).reshape(-1, 3)
    cosines = np.maximum(directions @ directions.T, 0)
    weights = np.vstack([cosines**GLOSS_EXPONENT, cosines]) * solid_angles(BLURRED_SIDE).ravel()
    weights[weights < 1e-9] = 0  # Denormal numbers are slow.
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
