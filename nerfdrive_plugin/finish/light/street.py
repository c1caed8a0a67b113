"""The light at any place of a street.

A picture clips the sky and shows little of it, so the road serves as a grey card: its brightness gives the strength of
the light, and the scene gives the directions from which that comes.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np
import torch

from nerfdrive_plugin.assets.drawing.lighting import SIDE, Lighting, blurred, map_directions, solid_angles
from nerfdrive_plugin.assets.mesh import GAMMA
from nerfdrive_plugin.finish.completion.parts import within
from nerfdrive_plugin.finish.light.ground import PIXEL_M, Overhead, overhead_of, usual_weight_of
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
NIGHT_SKY = 0.25
"""It is night if the sky's mean is darker than this, in a picture's values."""
DAY_LAMP_GAIN = 1.5
NIGHT_LAMP_GAIN = 8.0
PROBE_SPACING_M = 4.0
PROBE_HEIGHT_M = 1.1
PROBE_CLEARANCE_M = 2.0
"""What is nearer to a probe than this is passed by, since the actor itself stands there."""
PROBE_REACH_M = 48.0
PROBES = 512
"""So many are kept."""
TILE_M = 64.0
TILES = 8
CUBE_M = 0.8
HEIGHTS_M = (-8.0, 24.0)
"""Of a tile's cubes, from the path."""
HORIZON = 0.06
"""The sine of the elevation below which a ray that meets nothing is taken to end on something far off."""
AMBIENT_BLUR_M = 2.0
BOX_SHADOW_M = 0.7
"""So far around a parked object, and around its shadow, the road tells nothing of the light."""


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
        metres = np.arange(0, path.distances[-1] + 1)
        self._path = np.column_stack([np.interp(metres, path.distances, axis) for axis in path.positions.T])
        self._specks = specks_of(scene, ground.heights)
        self._usual_weight = usual_weight_of(self._specks[self._specks.is_ground])
        with torch.no_grad():
            directions = torch.from_numpy(map_directions()).float().to(scene.device)
            self._sky = scene.sky.colours(directions).permute(1, 2, 0).cpu().numpy().clip(0, 1)
        self._tile = lru_cache(TILES)(self._make_tile)
        self._probe = lru_cache(PROBES)(self._make_probe)

    @cached_property
    def is_night(self) -> bool:
        return bool(self._sky[map_directions()[..., 2] > HORIZON].mean() < NIGHT_SKY)

    @cached_property
    def sun(self) -> Sun | None:
        return None if self.is_night else find_sun(self._specks, self._ground, self._path, self._usual_weight)

    def at(self, place: np.ndarray) -> Lighting:
        """Between the four nearest probes."""
        x, y = (place[:2] / PROBE_SPACING_M).tolist()
        column, row = int(x // 1), int(y // 1)
        corners = [(i, j) for i in (column, column + 1) for j in (row, row + 1)]
        maps = sum((1 - abs(x - i)) * (1 - abs(y - j)) * self._probe(i, j) for i, j in corners)
        return Lighting.from_maps(
            np.asarray(maps), *self._sunlight, NIGHT_LAMP_GAIN if self.is_night else DAY_LAMP_GAIN
        )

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
        on_the_road = _paler(self.sun.lit_road - self.sun.shaded_road) / ROAD_ALBEDO
        return self.sun.direction, on_the_road / max(self.sun.direction[2], 0.25)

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
        shaded, lit = (float((colour ** (1 / GAMMA)).mean()) for colour in (self.sun.shaded_road, self.sun.lit_road))
        share = (overhead.colours @ np.full(3, 1 / 3, np.float32) - shaded) / (lit - shaded)
        # Patches and stains make a road lighter or darker by a fifth of that step.
        return ((share - 0.2) / 0.6).clip(0, 1) ** 1.5

    def _path_height(self, place: np.ndarray) -> float:
        return float(self._path[np.square(self._path[:, :2] - place).sum(axis=1).argmin(), 2])

    def _make_probe(self, column: int, row: int) -> np.ndarray:
        """The maps of a `Lighting`."""
        place = PROBE_SPACING_M * np.array([column, row], float)
        tile = self._tile_at(place)
        height = float(self._ground.heights.at(place[None])[0])
        origin = np.append(place, (self._path_height(place) if np.isnan(height) else height) + PROBE_HEIGHT_M)
        directions = map_directions()
        sines = directions[..., 2:]
        ends = np.minimum(PROBE_HEIGHT_M / np.maximum(-sines, 1e-6), PROBE_REACH_M)
        pixels = tile.overhead.pixels_of(origin + ends * directions)
        beyond = np.where(sines < 0, cv2.remap(tile.overhead.colours, pixels, None, cv2.INTER_LINEAR), self._sky)
        beyond = np.where((sines >= 0) & (sines < HORIZON), np.minimum(self._road, self._sky), beyond)
        rays = cast(tile.voxels, origin[None], directions.reshape(-1, 3), PROBE_CLEARANCE_M, ends.ravel())
        colours, transmittance = np.split(rays.reshape(SIDE, SIDE, 4), [3], axis=-1)
        surroundings = (colours + transmittance * beyond).astype(np.float32) ** np.float32(GAMMA)

        x, y = tile.overhead.pixels_of(place).astype(int)
        sources = _giving(surroundings, self._skylight(tile.smooth[y, x]))
        return np.concatenate([surroundings.reshape(-1, 3), blurred(sources)])

    def _skylight(self, road: np.ndarray) -> np.ndarray:
        """(3,) on level ground, without the sun, where the road has that colour."""
        usual = self._road**GAMMA if self.sun is None else self.sun.shaded_road
        local = float((road**GAMMA).mean() / (usual.mean() + 1e-6))
        # By day a bright place is paint, concrete or sun. At night it is a lamp.
        return _paler(usual) * np.clip(local, 0.25, 4.0 if self.is_night else 1.0) ** 0.7 / ROAD_ALBEDO


def _giving(surroundings: np.ndarray, skylight: np.ndarray) -> np.ndarray:
    """The surroundings, with their upper half dimmed or filled up so that level ground gets that light."""
    sines = np.maximum(map_directions()[..., 2], 0)
    given = np.tensordot(sines * solid_angles() / np.pi, surroundings, 2)
    upper = surroundings * np.minimum(skylight / (given + 1e-6), 1) + np.maximum(skylight - given, 0)
    return np.where(sines[..., None] > 0, upper, surroundings).astype(np.float32)


def _paler(colour: np.ndarray) -> np.ndarray:
    """A third of a road's tint is taken to be its own, and the rest its light's."""
    return (2 * colour + colour.mean()) / 3


def _is_verdure(colours: np.ndarray) -> np.ndarray:
    """Grass and earth are dark in the sun too. They have little blue, where shade has much."""
    return colours[:, 2] < 0.75 * colours[:, 1]
