"""A route on a map: where things stand on it, and which lanes lie beside it."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.obstacles import Obstacles
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.road.route import Route
from nerfdrive_plugin.support.jit import compiled

LANE_NAMES = ("own", "left", "right", "oncoming")
LANE_STEP_M = 2.0
"""The lanes beside the route are looked up this often."""
MAX_OFF_CENTRE_M = 2.5
"""A lane whose centre is further from the route is not its own."""
ALIGNED = np.cos(np.radians(35))
"""The cosine above which a lane runs the way that the route does."""
LANE_CANDIDATES = 12
"""So many of the lanes' nearest points are tried, since the nearest may be a crossing lane's."""


class Road:
    def __init__(self, route: Route, road_map: RoadMap) -> None:
        self.route = route
        self.ground = road_map.ground
        self.lanes = road_map.lanes
        self.obstacles = Obstacles(road_map.ground.obstacles)

    def poses(self, places: np.ndarray, headings: np.ndarray, along: np.ndarray, left: np.ndarray) -> np.ndarray:
        """(N, 4, 4) standing on the ground at `places` (N, 2), which have those coordinates, and tilted as the road."""
        heights = self.ground.heights.at(places)
        if (unknown := np.isnan(heights)).any():
            heights[unknown] = self.route.points(along[unknown], left[unknown])[:, 2]
        return _standing(np.ascontiguousarray(places), heights, headings, self.route.normals(along))

    def lane_offsets(self, name: str, along: np.ndarray) -> np.ndarray:
        """(N,) metres to the left at which the centre of one of the `LANE_NAMES` lies. NaN where there is none."""
        offsets = self._lane_offsets[name]
        return offsets[(along / LANE_STEP_M).round().astype(int).clip(0, len(offsets) - 1)]

    @cached_property
    def _lane_offsets(self) -> dict[str, np.ndarray]:
        along = np.arange(0, self.route.length + LANE_STEP_M / 2, LANE_STEP_M)
        offsets = {name: np.full(len(along), np.nan) for name in LANE_NAMES}
        if not self.lanes:
            return offsets
        owners = np.concatenate([np.full(len(lane.centre), i) for i, lane in enumerate(self.lanes)])
        tree = KDTree(np.concatenate([lane.centre[:, :2] for lane in self.lanes]))
        points = self.route.points(along)[:, :2]
        _, candidates = tree.query(points, k=LANE_CANDIDATES, distance_upper_bound=MAX_OFF_CENTRE_M)
        for row, (point, direction) in enumerate(zip(points, self.route.directions(along)[:, :2])):
            near = dict.fromkeys(owners[candidates[row][candidates[row] < len(owners)]].tolist())
            own = next((i for i in near if _beside(self.lanes[i], point, direction)[1] > ALIGNED), None)
            for name, i in self._named_lanes(own, point, direction).items():
                offsets[name][row] = _beside(self.lanes[i], point, direction)[0]
        return offsets

    def _named_lanes(self, own: int | None, point: np.ndarray, direction: np.ndarray) -> dict[str, int]:
        if own is None:
            return {}
        found = {"own": own, "left": self.lanes[own].left, "right": self.lanes[own].right}
        for side in ("right", "left"):
            i = found[side]
            passed = {own}
            while i is not None and i not in passed and _beside(self.lanes[i], point, direction)[1] > 0:
                passed.add(i)
                i = getattr(self.lanes[i], side)
            if i is not None and i not in passed:
                found["oncoming"] = i
        return {name: i for name, i in found.items() if i is not None}


def _beside(lane: Lane, point: np.ndarray, direction: np.ndarray) -> tuple[float, float]:
    """Metres by which a lane passes to the left of a point that faces in a direction, and the cosine between them."""
    i = int(np.linalg.norm(lane.centre[:, :2] - point, axis=1).argmin())
    step = np.diff(lane.centre[min(i, len(lane.centre) - 2) :][:2, :2], axis=0)[0]
    x, y = lane.centre[i, :2] - point
    return float(direction[0] * y - direction[1] * x), float(step @ direction / max(np.hypot(*step), 1e-9))


@compiled()
def _standing(places: np.ndarray, heights: np.ndarray, headings: np.ndarray, normals: np.ndarray) -> np.ndarray:
    poses = np.zeros((len(places), 4, 4))
    for n in range(len(places)):
        up = normals[n] / np.sqrt((normals[n] ** 2).sum())
        cos = np.cos(headings[n])
        sin = np.sin(headings[n])
        climb = -(cos * up[0] + sin * up[1]) / up[2]
        ahead = np.array([cos, sin, climb]) / np.hypot(1.0, climb)
        for axis in range(3):
            second = (axis + 1) % 3
            third = (axis + 2) % 3
            poses[n, axis, 0] = ahead[axis]
            poses[n, axis, 1] = up[second] * ahead[third] - up[third] * ahead[second]
            poses[n, axis, 2] = up[axis]
        poses[n, 0, 3] = places[n, 0]
        poses[n, 1, 3] = places[n, 1]
        poses[n, 2, 3] = heights[n]
        poses[n, 3, 3] = 1.0
    return poses
