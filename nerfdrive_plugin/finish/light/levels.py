"""How strong a street's light is. A picture clips the sky and shows little of it, so the road serves as a grey card."""

from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.drawing.lighting import map_directions
from nerfdrive_plugin.assets.mesh import GAMMA
from nerfdrive_plugin.finish.light.ground import usual_weight_of
from nerfdrive_plugin.finish.light.response import response_of
from nerfdrive_plugin.finish.light.specks import Specks
from nerfdrive_plugin.finish.light.sun import find_sun
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.scene.scene import Scene

ROAD_ALBEDO = 0.15
"""Worn asphalt's."""
NEW_ROAD_ALBEDO = 0.07
LEAST_DAYLIGHT = 1.0
"""By day a camera is exposed so that white paint on the road is white. A road that says otherwise is a darker one."""
NIGHT_SKY = (0.15, 0.4)
"""In a picture's values. It is night if the sky is darker than the first, or than both the second and the road."""
HORIZON = 0.06
"""The sine of the elevation below which the sky's map holds distant land."""
LOW_SUN = 0.25
"""The sine of the elevation below which the road tells too little of the sun's strength."""
UNLIT_ASIDE_M = 8.0
"""The car's own lamps miss the ground that is further from the path."""
LOCAL_SAY = 0.7
"""The power of the road's brightness at a place that goes into its light. The rest is put down to its surface."""
LOCAL_RANGE = (0.25, 4.0)
"""The least and the most of that brightness, over the usual."""


class Levels:
    def __init__(self, scene: Scene, specks: Specks, ground: Ground, path: np.ndarray) -> None:
        """`path` (N, 3) is evenly spaced."""
        with torch.no_grad():
            directions = torch.from_numpy(map_directions()).float().to(scene.device)
            self.sky = scene.sky.colours(directions).permute(1, 2, 0).cpu().numpy().clip(0, 1)
        """A picture's values, along `map_directions`."""
        seen = specks[specks.is_ground & (specks.seen_areas > 0)]
        self.usual_weight = usual_weight_of(seen)
        self.road = self._colour_of(seen[~(ground.edge_distances.at(seen.points) > 0)])
        """(3,) its usual colour, in a picture's values."""
        sky = self.sky[map_directions()[..., 2] > HORIZON].mean()
        self.is_night = bool(sky < np.clip(self.road.mean(), *NIGHT_SKY))
        self.response = response_of(scene, self.is_night)
        self.sun = None if self.is_night else find_sun(specks, ground, path, self.usual_weight, self.response)
        self._road_light = self.response.light_of(self.road)
        self.unlit_share = self._share_aside(seen, path) if self.is_night else 1.0
        """Of the road's light, the share that is not from the car's own lamps."""
        self.headlit_road = _paler(self._road_light) * (1 - self.unlit_share)
        """(3,) the light that the road gives back from those lamps."""

    @cached_property
    def sunlight(self) -> tuple[np.ndarray, np.ndarray]:
        """Its direction and its strength."""
        if self.sun is None:
            return np.array([0.0, 0.0, 1.0]), np.zeros(3)
        on_the_road = _paler(self.sun.lit_road - self.sun.shaded_road) / self._albedo
        return self.sun.direction, on_the_road / max(self.sun.direction[2], LOW_SUN)

    def skylight(self, road: np.ndarray) -> np.ndarray:
        """(3,) on level ground, without the sun and the car's own lamps, where the road has that colour."""
        usual = self._road_light if self.sun is None else self.sun.shaded_road
        local = float(self.response.light_of(road).mean() / usual.mean())
        # By day a bright place is paint, concrete or sun. At night it is a lamp.
        factor = np.clip(local, LOCAL_RANGE[0], LOCAL_RANGE[1] if self.is_night else 1.0) ** LOCAL_SAY
        return _paler(usual) * factor * self.unlit_share / self._albedo

    @cached_property
    def _albedo(self) -> float:
        if self.is_night:
            return ROAD_ALBEDO
        road = self._road_light if self.sun is None else self.sun.lit_road
        return float(np.clip(road.mean() / LEAST_DAYLIGHT, NEW_ROAD_ALBEDO, ROAD_ALBEDO))

    def _colour_of(self, road: Specks) -> np.ndarray:
        if not len(road.points):
            return self.sky.mean(axis=(0, 1)) * ROAD_ALBEDO ** (1 / GAMMA)
        return np.average(road.colours, axis=0, weights=road.seen_areas)

    def _share_aside(self, ground: Specks, path: np.ndarray) -> float:
        is_aside = np.isinf(KDTree(path).query(ground.points, distance_upper_bound=UNLIT_ASIDE_M)[0])
        aside = np.quantile(ground.colours[is_aside].mean(axis=1), 0.25) if is_aside.any() else 0.0
        return min(float(self.response.light_of(np.array(aside)) / self._road_light.mean()), 1.0)


def _paler(colour: np.ndarray) -> np.ndarray:
    """A third of a road's tint is taken to be its own, and the rest its light's."""
    return (2 * colour + colour.mean()) / 3
