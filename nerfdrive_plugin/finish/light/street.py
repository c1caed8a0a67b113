"""The light at any place of a street. It depends on the scene alone."""

from functools import cached_property, lru_cache

import cv2
import numpy as np

from nerfdrive_plugin.assets.drawing.lighting import Lighting
from nerfdrive_plugin.finish.light.ground import PIXEL_M
from nerfdrive_plugin.finish.light.levels import Levels
from nerfdrive_plugin.finish.light.probes import Prober
from nerfdrive_plugin.finish.light.specks import specks_of
from nerfdrive_plugin.finish.light.tiles import TILE_M, Tile, tile_at
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.scene.scene import Scene

DAY_LAMP_GAIN = 1.5
NIGHT_LAMP_GAIN = 12.0
"""See `Lighting.lamp_gain`."""
PROBE_SPACING_M = 6.0
CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))
PROBES = 512
"""So many are kept."""
CELLS = 32
"""So many squares between probes are kept."""
TILES = 8
"""So many are kept. Each takes 17 MB."""
USUAL_REACH_M = 30
"""The usual light is that of so much of the path before and after its middle."""


class StreetLight:
    def __init__(self, scene: Scene, ground: Ground, path: Trajectory, parked: list[Track]) -> None:
        """The scene must have its coverage. `path` is that of the ground beneath the car."""
        self.path = path
        self._ground = ground
        self._parked = parked
        metres = np.arange(0, path.distances[-1] + 1)
        self._path = np.column_stack([np.interp(metres, path.distances, axis) for axis in path.positions.T])
        self._specks = specks_of(scene, ground.heights)
        self._levels = Levels(scene, self._specks, ground, self._path)
        self._prober = Prober(self._levels)
        self.sun = self._levels.sun
        self.is_night = self._levels.is_night
        self.response = self._levels.response
        self.headlit_road = self._levels.headlit_road
        self._tile = lru_cache(TILES)(self._make_tile)
        self._probe = lru_cache(PROBES)(self._make_probe)
        self._cell = lru_cache(CELLS)(self._probes_around)
        self._brightness_at = lru_cache(PROBES)(self._find_brightness)

    def at(self, place: np.ndarray) -> Lighting:
        """Between the four nearest probes."""
        x, y = (place[:2] / PROBE_SPACING_M).tolist()
        column = int(x // 1)
        row = int(y // 1)
        corners = [(column + i, row + j) for i, j in CORNERS]
        weights = np.array([(1 - abs(x - i)) * (1 - abs(y - j)) for i, j in corners], np.float32)
        maps = (weights @ self._cell(column, row)).reshape(-1, 3)
        lamp_gain = NIGHT_LAMP_GAIN if self.is_night else DAY_LAMP_GAIN
        return Lighting.from_maps(maps, *self._levels.sunlight, lamp_gain, self.response)

    def around(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean light (3,) on all sides of a body, and what the sun adds to it."""
        return self.at(place).matte.mean(axis=(0, 1)), self._levels.sunlight[1] / 4

    def brightness_at(self, place: np.ndarray | None) -> np.ndarray:
        """(3,) both of those together. Without a place, as they usually are on the path."""
        return self._usual_brightness if place is None else self._brightness_at(*place[:2].tolist())

    @cached_property
    def _usual_brightness(self) -> np.ndarray:
        middle = len(self._path) // 2
        places = self._path[max(middle - USUAL_REACH_M, 0) : middle + USUAL_REACH_M : round(PROBE_SPACING_M)]
        return np.mean([self.brightness_at(place) for place in places], axis=0)

    def _find_brightness(self, x: float, y: float) -> np.ndarray:
        skylight, sunlight = self.around(np.array([x, y]))
        under_a_car = np.array([[0.5, 0, x - 1.25], [0, 0.5, y - 1.25]])
        return skylight + sunlight * self.sunlit(under_a_car, 6, 6).mean()

    def sunlit(self, ground_from_pixel: np.ndarray, height: int, width: int) -> np.ndarray:
        """(height, width) float32: the share of the sun on the ground, at the places of an affine map (2, 3)."""
        tile = self._tile_around(ground_from_pixel @ [width / 2, height / 2, 1])
        matrix = ground_from_pixel / PIXEL_M
        matrix[:, 2] = tile.overhead.pixels_of(ground_from_pixel[:, 2])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(tile.sunlit, matrix, (width, height), flags=flags, borderMode=cv2.BORDER_REPLICATE)

    def _tile_around(self, place: np.ndarray) -> Tile:
        return self._tile(round(place[0] / TILE_M), round(place[1] / TILE_M))

    def _make_tile(self, column: int, row: int) -> Tile:
        centre = TILE_M * np.array([column, row])
        return tile_at(centre, self._path_height(centre), self._specks, self._levels, self._parked)

    def _path_height(self, place: np.ndarray) -> float:
        return float(self._path[np.square(self._path[:, :2] - place).sum(axis=1).argmin(), 2])

    def _probes_around(self, column: int, row: int) -> np.ndarray:
        return np.stack([self._probe(column + i, row + j).ravel() for i, j in CORNERS])

    def _make_probe(self, column: int, row: int) -> np.ndarray:
        place = PROBE_SPACING_M * np.array([column, row], float)
        height = float(self._ground.heights.at(place[None])[0])
        height = self._path_height(place) if np.isnan(height) else height
        return self._prober.probe(self._tile_around(place), np.append(place, height))
