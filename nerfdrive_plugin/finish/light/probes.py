"""The light from all directions at one point. The scene gives its pattern, and the road its strength."""

import cv2
import numpy as np

from nerfdrive_plugin.assets.drawing.lighting import SIDE, blurred, map_directions, solid_angles
from nerfdrive_plugin.finish.light.ground import PIXEL_M
from nerfdrive_plugin.finish.light.levels import HORIZON, Levels
from nerfdrive_plugin.finish.light.tiles import MARGIN_M, Tile
from nerfdrive_plugin.finish.light.voxels import cast

HEIGHT_M = 1.1
CLEARANCE_M = 2.0
"""What is nearer to a probe than this is passed by, since the actor itself stands there."""
OWN_SHADE = ([-0.7, -0.15], [0.2, 1.0])
"""By the sine of the elevation, how much of the ground's light is left. What is beneath an actor lies in its shadow."""
ROAD_SAY = 0.4
"""Where the road is darker than the surroundings would make it, they are dimmed by that ratio to this power."""
LAMPS = 0.1
"""Light that the road has and the surroundings lack comes from the open sky, and with this weight from all above."""
CLIPPED_FROM = 0.85
CLIPPED_GAIN = 2.0
"""A sky that is white in the pictures is taken to be so many times as bright. That starts at `CLIPPED_FROM`."""
BLUE_SKY = np.array([0.68, 0.98, 1.34])
"""The tint of such a sky while the sun shines."""
_SINES = map_directions()[..., 2:]
_IS_DOWN = _SINES < 0
_LENGTHS = np.minimum(HEIGHT_M / np.maximum(-_SINES, 1e-6), MARGIN_M)
_LANDINGS = (_LENGTHS * map_directions()[..., :2] / PIXEL_M).astype(np.float32)
_ON_LEVEL_GROUND = (np.maximum(_SINES, 0) * solid_angles()[..., None] / np.pi).astype(np.float32).ravel()


class Prober:
    def __init__(self, levels: Levels) -> None:
        self._levels = levels
        self._beyond = np.where(_SINES < HORIZON, np.minimum(levels.road, levels.sky), levels.sky).astype(np.float32)
        """The values of rays that meet nothing."""
        self._kept = (np.interp(_SINES, *OWN_SHADE) * np.where(_IS_DOWN, levels.unlit_share, 1.0)).astype(np.float32)
        self._clipped_light = _clipped_light(levels)

    def probe(self, tile: Tile, on_the_ground: np.ndarray) -> np.ndarray:
        """The maps of a `Lighting`, above a point (3,)."""
        levels = self._levels
        pixel = tile.overhead.pixels_of(on_the_ground)
        ground = cv2.remap(tile.overhead.colours, pixel + _LANDINGS, None, cv2.INTER_LINEAR)
        origins = on_the_ground + np.array([[0, 0, HEIGHT_M]])
        rays = cast(tile.voxels, origins, map_directions().reshape(-1, 3), CLEARANCE_M, _LENGTHS.ravel())[0]
        colours = rays[:, :3].reshape(SIDE, SIDE, 3)
        transmittance = rays[:, 3].reshape(SIDE, SIDE, 1)
        values = colours + transmittance * np.where(_IS_DOWN, ground, self._beyond)
        surroundings = levels.response.light_of(values) * self._kept + transmittance * self._clipped_light

        skylight = levels.skylight(tile.smooth[int(pixel[1]), int(pixel[0])])
        given = float((_ON_LEVEL_GROUND @ surroundings.reshape(-1, 3)).mean()) + 1e-6
        wanted = float(skylight.mean()) / given
        if wanted < 1:
            sources = np.where(_IS_DOWN, surroundings, surroundings * wanted**ROAD_SAY)
        else:
            opening = np.where(_IS_DOWN, 0, transmittance + np.float32(LAMPS))
            sources = surroundings + opening * (skylight * (1 - 1 / wanted) / (_ON_LEVEL_GROUND @ opening.ravel()))
        mirrored = surroundings if levels.is_night or wanted < 1 else sources
        return np.concatenate([mirrored.reshape(-1, 3), blurred(sources)], dtype=np.float32)


def _clipped_light(levels: Levels) -> np.ndarray:
    """(SIDE, SIDE, 3) what the sky gives beyond what its picture shows."""
    share = ((levels.sky.max(axis=-1, keepdims=True) - CLIPPED_FROM) / (1 - CLIPPED_FROM)).clip(0, 1)
    shown = levels.response.light_of(levels.sky)
    true = CLIPPED_GAIN * shown.mean(axis=-1, keepdims=True) * (1.0 if levels.sun is None else BLUE_SKY)
    return np.where(_SINES >= HORIZON, share * np.maximum(true - shown, 0), 0).astype(np.float32)
