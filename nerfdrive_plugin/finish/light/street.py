"""The light at any place of a street.

A picture clips the sky and shows little of it, so the road serves as a grey card: its brightness gives the strength of
the light, and the scene gives the directions from which that comes.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.drawing.lighting import SIDE, Lighting, blurred, map_directions, solid_angles
from nerfdrive_plugin.assets.mesh import GAMMA
from nerfdrive_plugin.finish.completion.parts import within
from nerfdrive_plugin.finish.light.ground import PIXEL_M, Overhead, overhead_of, usual_weight_of
from nerfdrive_plugin.finish.light.response import response_of
from nerfdrive_plugin.finish.light.specks import Specks, specks_of
from nerfdrive_plugin.finish.light.sun import Sun, find_sun
from nerfdrive_plugin.finish.light.voxels import Voxels, cast, voxels_of
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.scene.scene import Scene

ROAD_ALBEDO = 0.15
"""Worn asphalt's."""
NEW_ROAD_ALBEDO = 0.07
LEAST_DAYLIGHT = 1.0
"""By day a camera is exposed so that white paint on the road is white. A road that says otherwise is a darker one."""
NIGHT_SKY = (0.15, 0.4)
"""In a picture's values. It is night if the sky is darker than the first, or than both the second and the road."""
DAY_LAMP_GAIN = 1.5
NIGHT_LAMP_GAIN = 12.0
PROBE_SPACING_M = 6.0
PROBE_HEIGHT_M = 1.1
PROBE_CLEARANCE_M = 2.0
"""What is nearer to a probe than this is passed by, since the actor itself stands there."""
PROBE_REACH_M = 48.0
PROBES = 512
"""So many are kept."""
CELLS = 32
"""So many squares between probes are kept."""
CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))
TILE_M = 64.0
TILES = 8
CUBE_M = 0.8
HEIGHTS_M = (-8.0, 24.0)
"""Of a tile's cubes, from the path."""
HORIZON = 0.06
"""The sine of the elevation below which a ray that meets nothing is taken to end on something far off."""
USUAL_REACH_M = 30
"""The usual light is that of so much of the path before and after its middle."""
OWN_SHADE = ([-0.7, -0.15], [0.2, 1.0])
"""By the sine of the elevation, how much of the ground's light is left. What is beneath an actor lies in its shadow."""
UNLIT_ASIDE_M = 8.0
"""From the path."""
LOCAL_SAY = 0.7
"""The power of the road's brightness at a place that goes into its light. The rest is put down to its surface."""
ROAD_SAY = 0.4
"""Where the road is darker than the surroundings would make it, they are dimmed by that ratio to this power."""
CLIPPED_FROM = 0.85
CLIPPED_GAIN = 2.0
"""A sky that is white in the pictures is taken to be so many times as bright. That starts at `CLIPPED_FROM`."""
BLUE_SKY = np.array([0.68, 0.98, 1.34])
"""Its tint while the sun shines."""
AMBIENT_BLUR_M = 2.0
BOX_SHADOW_M = 0.7
"""So far around a parked object, and around its shadow, the road tells nothing of the light."""
_SINES = map_directions()[..., 2:]
_IS_DOWN = _SINES < 0
_LENGTHS = np.minimum(PROBE_HEIGHT_M / np.maximum(-_SINES, 1e-6), PROBE_REACH_M)
_LANDINGS = (_LENGTHS * map_directions()[..., :2] / PIXEL_M).astype(np.float32)
_ON_LEVEL_GROUND = (np.maximum(_SINES, 0) * solid_angles()[..., None] / np.pi).astype(np.float32).ravel()


@dataclass(frozen=True, eq=False)
class _Tile:
    voxels: Voxels
    overhead: Overhead
    smooth: np.ndarray
    """The overhead's colours over a few metres."""
    sunlit: np.ndarray
    """(Y, X) float32 from 0 in the shade to 1."""


class StreetLight:
    """It depends on the scene alone. Objects that have boxes are no part of it, since they may be moved."""

    def __init__(self, scene: Scene, ground: Ground, path: Trajectory, parked: list[Track]) -> None:
        """The scene must have its coverage. `path` is that of the ground beneath the car."""
        self._ground = ground
        self._parked = parked
        self.path = path
        metres = np.arange(0, path.distances[-1] + 1)
        self._path = np.column_stack([np.interp(metres, path.distances, axis) for axis in path.positions.T])
        self._specks = specks_of(scene, ground.heights)
        self._usual_weight = usual_weight_of(self._specks[self._specks.is_ground])
        with torch.no_grad():
            directions = torch.from_numpy(map_directions()).float().to(scene.device)
            self._sky = scene.sky.colours(directions).permute(1, 2, 0).cpu().numpy().clip(0, 1)
        sky = self._sky[_SINES[..., 0] > HORIZON].mean()
        self.is_night = bool(sky < np.clip(self._road.mean(), *NIGHT_SKY))
        self.response = response_of(scene, self.is_night)
        self.sun: Sun | None = None
        if not self.is_night:
            self.sun = find_sun(self._specks, ground, self._path, self._usual_weight, self.response)
        self._tile = lru_cache(TILES)(self._make_tile)
        self._probe = lru_cache(PROBES)(self._make_probe)
        self._cell = lru_cache(CELLS)(self._probes_around)
        self._brightness_at = lru_cache(PROBES)(self._find_brightness)

    def at(self, place: np.ndarray) -> Lighting:
        """Between the four nearest probes."""
        x, y = (place[:2] / PROBE_SPACING_M).tolist()
        column, row = int(x // 1), int(y // 1)
        corners = [(column + i, row + j) for i, j in CORNERS]
        weights = np.array([(1 - abs(x - i)) * (1 - abs(y - j)) for i, j in corners], np.float32)
        maps = (weights @ self._cell(column, row)).reshape(-1, 3)
        lamp_gain = NIGHT_LAMP_GAIN if self.is_night else DAY_LAMP_GAIN
        return Lighting.from_maps(maps, *self._sunlight, lamp_gain, self.response)

    def around(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean light (3,) on all sides of a body, and what the sun adds to it."""
        return self.at(place).matte.mean(axis=(0, 1)), self._sunlight[1] / 4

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
        """(height, width) float32: the share of the sun that reaches the ground, at the places of an affine map (2, 3)."""
        tile = self._tile_at(ground_from_pixel @ [width / 2, height / 2, 1])
        matrix = ground_from_pixel / PIXEL_M
        matrix[:, 2] = tile.overhead.pixels_of(ground_from_pixel[:, 2])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(tile.sunlit, matrix, (width, height), flags=flags, borderMode=cv2.BORDER_REPLICATE)

    @cached_property
    def _sunlight(self) -> tuple[np.ndarray, np.ndarray]:
        """Its direction and its strength."""
        if self.sun is None:
            return np.array([0.0, 0.0, 1.0]), np.zeros(3)
        on_the_road = _paler(self.sun.lit_road - self.sun.shaded_road) / self._albedo
        return self.sun.direction, on_the_road / max(self.sun.direction[2], 0.25)

    @cached_property
    def _albedo(self) -> float:
        """The road's."""
        if self.is_night:
            return ROAD_ALBEDO
        road = self.response.light_of(self._road) if self.sun is None else self.sun.lit_road
        return float(np.clip(road.mean() / LEAST_DAYLIGHT, NEW_ROAD_ALBEDO, ROAD_ALBEDO))

    @cached_property
    def _clipped_light(self) -> np.ndarray:
        """(SIDE, SIDE, 3) what the sky gives beyond what its picture shows."""
        share = ((self._sky.max(axis=-1, keepdims=True) - CLIPPED_FROM) / (1 - CLIPPED_FROM)).clip(0, 1)
        shown = self.response.light_of(self._sky)
        true = CLIPPED_GAIN * shown.mean(axis=-1, keepdims=True) * (1.0 if self.sun is None else BLUE_SKY)
        return np.where(_SINES >= HORIZON, share * np.maximum(true - shown, 0), 0).astype(np.float32)

    @cached_property
    def _beyond(self) -> np.ndarray:
        """(SIDE, SIDE, 3) the values of rays that meet nothing."""
        return np.where(_SINES < HORIZON, np.minimum(self._road, self._sky), self._sky).astype(np.float32)

    @cached_property
    def _kept(self) -> np.ndarray:
        """(SIDE, SIDE, 1) the share of the scene's light that reaches an actor."""
        return (np.interp(_SINES, *OWN_SHADE) * np.where(_IS_DOWN, self._unlit_share, 1.0)).astype(np.float32)

    @cached_property
    def _road(self) -> np.ndarray:
        """(3,) its usual colour, in a picture's values."""
        road = self._specks[self._specks.is_ground & (self._specks.seen_areas > 0)]
        road = road[~(self._ground.edge_distances.at(road.points) > 0)]
        if not len(road.points):
            return self._sky.mean(axis=(0, 1)) * ROAD_ALBEDO ** (1 / GAMMA)
        return np.average(road.colours, axis=0, weights=road.seen_areas)

    def _tile_at(self, place: np.ndarray) -> _Tile:
        return self._tile(round(place[0] / TILE_M), round(place[1] / TILE_M))

    def _make_tile(self, column: int, row: int) -> _Tile:
        centre = TILE_M * np.array([column, row])
        reach = TILE_M / 2 + PROBE_REACH_M
        near = self._specks.near(centre, reach)
        road = near[near.is_ground & (near.seen_areas > 0)]
        road = road[~self._is_darkened(road) & ~_is_verdure(road.colours)]
        overhead = overhead_of(road, centre - reach, round(2 * reach / PIXEL_M), self._usual_weight, self._road)
        window = (round(2 * AMBIENT_BLUR_M / PIXEL_M) + 1,) * 2

        standing = near[~near.is_ground]
        is_boxed = np.zeros(len(standing.points), bool)
        for track in self._parked:
            is_boxed |= within(track, standing.points)
        low, high = CUBE_M * np.round((self._path_height(centre) + np.array(HEIGHTS_M)) / CUBE_M)
        voxels = voxels_of(standing[~is_boxed], np.append(centre - reach, low), np.append(centre + reach, high), CUBE_M)
        return _Tile(voxels, overhead, cv2.blur(overhead.colours, window), self._sunlit_in(overhead))

    def _is_darkened(self, road: Specks) -> np.ndarray:
        """By a parked object."""
        is_darkened = np.zeros(len(road.points), bool)
        slant = np.zeros(3) if self.sun is None else self.sun.direction / self.sun.direction[2]
        for track in self._parked:
            for height in (0.0, track.size[2] / 2, track.size[2]) if self.sun else (0.0,):
                shift = [*(-height * slant[:2]), -track.size[2] / 2]
                is_darkened |= within(
                    track, road.points, BOX_SHADOW_M, pose_from(np.eye(3), shift) @ track.resting_pose
                )
        return is_darkened

    def _sunlit_in(self, overhead: Overhead) -> np.ndarray:
        if self.sun is None:
            return np.zeros(overhead.trust.shape, np.float32)
        shaded, lit = self.sun.edge
        share = (overhead.colours @ np.full(3, 1 / 3, np.float32) - shaded) / (lit - shaded)
        # Patches and stains make a road lighter or darker by a fifth of that step.
        return ((share - 0.2) / 0.6).clip(0, 1) ** 1.5

    def _path_height(self, place: np.ndarray) -> float:
        return float(self._path[np.square(self._path[:, :2] - place).sum(axis=1).argmin(), 2])

    def _probes_around(self, column: int, row: int) -> np.ndarray:
        return np.stack([self._probe(column + i, row + j).ravel() for i, j in CORNERS])

    def _make_probe(self, column: int, row: int) -> np.ndarray:
        """The maps of a `Lighting`."""
        place = PROBE_SPACING_M * np.array([column, row], float)
        tile = self._tile_at(place)
        height = float(self._ground.heights.at(place[None])[0])
        origin = np.append(place, (self._path_height(place) if np.isnan(height) else height) + PROBE_HEIGHT_M)
        pixels = tile.overhead.pixels_of(origin) + _LANDINGS
        beyond = np.where(_IS_DOWN, cv2.remap(tile.overhead.colours, pixels, None, cv2.INTER_LINEAR), self._beyond)
        rays = cast(tile.voxels, origin[None], map_directions().reshape(-1, 3), PROBE_CLEARANCE_M, _LENGTHS.ravel())
        colours, transmittance = rays[0, :, :3].reshape(SIDE, SIDE, 3), rays[0, :, 3].reshape(SIDE, SIDE, 1)
        surroundings = self.response.light_of(colours + transmittance * beyond) * self._kept
        surroundings += transmittance * self._clipped_light

        x, y = tile.overhead.pixels_of(place).astype(int)
        skylight = self._skylight(tile.smooth[y, x])
        given = float((_ON_LEVEL_GROUND @ surroundings.reshape(-1, 3)).mean()) + 1e-6
        wanted = float(skylight.mean()) / given
        if wanted < 1:
            sources = np.where(_IS_DOWN, surroundings, surroundings * wanted**ROAD_SAY)
        else:  # What is missing comes from the open sky, or from lamps where little is open.
            opening = np.where(_IS_DOWN, 0, transmittance + np.float32(0.1))
            sources = surroundings + opening * (skylight * (1 - 1 / wanted) / (_ON_LEVEL_GROUND @ opening.ravel()))
        mirrored = surroundings if self.is_night or wanted < 1 else sources
        return np.concatenate([mirrored.reshape(-1, 3), blurred(sources)], dtype=np.float32)

    def _skylight(self, road: np.ndarray) -> np.ndarray:
        """(3,) on level ground, without the sun and the car's own lamps, where the road has that colour."""
        usual = self.response.light_of(self._road) if self.sun is None else self.sun.shaded_road
        local = float(self.response.light_of(road).mean() / usual.mean())
        # By day a bright place is paint, concrete or sun. At night it is a lamp.
        factor = np.clip(local, 0.25, 4.0 if self.is_night else 1.0) ** LOCAL_SAY
        return _paler(usual) * factor * self._unlit_share / self._albedo

    @cached_property
    def _unlit_share(self) -> float:
        """Of the road's light, the share that is not from the car's own lamps. Those miss the ground far aside."""
        if not self.is_night:
            return 1.0
        ground = self._specks[self._specks.is_ground & (self._specks.seen_areas > 0)]
        is_aside = np.isinf(KDTree(self._path).query(ground.points, distance_upper_bound=UNLIT_ASIDE_M)[0])
        aside = np.quantile(ground.colours[is_aside].mean(axis=1), 0.25) if is_aside.any() else 0.0
        return min(float(self.response.light_of(np.array(aside)) / self.response.light_of(self._road).mean()), 1.0)

    @cached_property
    def headlit_road(self) -> np.ndarray:
        """(3,) the light that the road gives back from the car's own lamps. It is zero by day."""
        return _paler(self.response.light_of(self._road)) * (1 - self._unlit_share)


def _paler(colour: np.ndarray) -> np.ndarray:
    """A third of a road's tint is taken to be its own, and the rest its light's."""
    return (2 * colour + colour.mean()) / 3


def _is_verdure(colours: np.ndarray) -> np.ndarray:
    """Grass and earth are dark in the sun too. They have little blue, where shade has much."""
    return colours[:, 2] < 0.75 * colours[:, 1]
