"""The road as scenarios see it: metres along the recorded path and to its left, on the scene's own surface."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.curves import STEP_M, distances_along, interpolate
from nerfdrive_plugin.geometry.poses import cross_matrix, pose_from
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY
from nerfdrive_plugin.sim.world import World

BEYOND_M = 300.0
"""The road runs straight on for this far past both ends of the recording."""
SMOOTHING_M = 2.0
"""The road's direction and tilt are the car's, averaged over this distance to take out its rocking."""
SURFACE_NEIGHBOURS = 32
SURFACE_REACH_M = (1.0, 3.0)
"""From the first of these distances to the second, the nearest piece of surface counts for less and less."""


class Road:
    def __init__(self, ground_poses: np.ndarray, surface: np.ndarray) -> None:
        """From the poses (N, 4, 4) of the ground beneath the car, and points (M, 3) on the road's surface."""
        driven = distances_along(ground_poses[:, :3, 3]) + 1e-6 * np.arange(len(ground_poses))
        self.length = float(driven[-1])
        self.along = np.arange(-BEYOND_M, self.length + BEYOND_M, STEP_M)
        inside = self.along.clip(0, self.length)

        def axis(column: int) -> np.ndarray:
            smooth = gaussian_filter1d(
                interpolate(inside, driven, ground_poses[:, :3, column]), SMOOTHING_M / STEP_M, 0
            )
            return smooth / np.linalg.norm(smooth, axis=1, keepdims=True)

        self._ahead = axis(0)
        self._up = axis(2)
        self._left = np.cross(self._up, self._ahead)
        beyond = (self.along - inside)[:, None] * self._ahead
        self._points = interpolate(inside, driven, ground_poses[:, :3, 3]) + beyond
        self._path_tree = KDTree(self._points[:, :2])
        self._surface = surface
        self._surface_tree = KDTree(surface[:, :2])

    @staticmethod
    def of(world: World) -> "Road":
        surface = np.empty((0, 3))
        if scene := world.gaussian_scene:
            solid = (scene.gaussians.on_road > 0) & (scene.gaussians.table[:, OPACITY] > 0)
            surface = scene.gaussians.table[solid, MEAN:LOG_SCALE].cpu().numpy()
        return Road(world.path.at(world.rig.times) @ world.setting.vehicle.body_from_ground, surface)

    def coordinates(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along and left, of points (N, 2 or 3) of the drive frame."""
        nearest = self._path_tree.query(points[:, :2])[1]
        offsets = points[:, :2] - self._points[nearest, :2]
        axes = np.stack([self._ahead[nearest, :2], self._left[nearest, :2]], axis=2)
        ahead, left = np.linalg.solve(axes, offsets[..., None])[..., 0].T
        return self.along[nearest] + ahead, left

    def points(self, along: np.ndarray, left: np.ndarray) -> np.ndarray:
        """(N, 3) in the plane that the car drove on."""
        beyond = along - along.clip(self.along[0], self.along[-1])
        centres = interpolate(along, self.along, self._points) + beyond[:, None] * self.directions(along)
        return centres + left[:, None] * interpolate(along, self.along, self._left)

    def directions(self, along: np.ndarray) -> np.ndarray:
        """(N, 3) unit vectors along the road."""
        return interpolate(along, self.along, self._ahead)

    def poses(
        self, places: np.ndarray, headings: np.ndarray, coordinates: tuple[np.ndarray, np.ndarray] | None = None
    ) -> np.ndarray:
        """(N, 4, 4) standing on the surface at `places` (N, 2), and tilted as the road is.

        `coordinates` are those of the places, where the caller has them.
        """
        along, left = coordinates or self.coordinates(places)
        heights = self.points(along, left)[:, 2]
        if len(self._surface) >= SURFACE_NEIGHBOURS:
            distances, _ = self._surface_tree.query(places, distance_upper_bound=SURFACE_REACH_M[1])
            is_near = np.isfinite(distances)
            trust = np.interp(distances[is_near], SURFACE_REACH_M, (1.0, 0.0))
            _, near = self._surface_tree.query(places[is_near], k=SURFACE_NEIGHBOURS)
            surface = np.sort(self._surface[near, 2], axis=1)[:, SURFACE_NEIGHBOURS // 2]
            heights[is_near] += trust * (surface - heights[is_near])

        up = interpolate(along, self.along, self._up)
        up /= np.linalg.norm(up, axis=1, keepdims=True)
        level = np.column_stack([np.cos(headings), np.sin(headings)])
        climb = -(level * up[:, :2]).sum(axis=1) / up[:, 2]
        ahead = np.column_stack([level, climb]) / np.hypot(1, climb)[:, None]
        left_axis = (cross_matrix(up) @ ahead[..., None])[..., 0]
        return pose_from(np.stack([ahead, left_axis, up], axis=2), np.column_stack([places, heights]))
