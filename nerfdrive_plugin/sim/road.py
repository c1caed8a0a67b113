"""The road as scenarios see it: metres along the recorded path and to its left, on the scene's own surface."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.sim.stage import Stage

STEP, BEYOND = 0.25, 300.0
"""Metres between samples of the path, and for which it runs straight on past both ends."""


class Road:
    def __init__(self, stage: Stage) -> None:
        ground = stage.path.at(stage.rig.times) @ stage.setting.vehicle.body_from_ground
        driven = stage.path.sampled(stage.rig.times).distances + 1e-6 * np.arange(len(ground))
        self.along = np.arange(-BEYOND, driven[-1] + BEYOND, STEP)
        inside = self.along.clip(0, driven[-1])

        def sampled(vectors: np.ndarray) -> np.ndarray:
            return np.column_stack([np.interp(inside, driven, column) for column in vectors.T])

        ahead, self._up = (gaussian_filter1d(sampled(ground[:, :3, axis]), 2 / STEP, axis=0) for axis in (0, 2))
        self._points = sampled(ground[:, :3, 3]) + (self.along - inside)[:, None] * ahead
        self._ahead, self._left = ahead, np.cross(self._up, ahead)
        self._path = KDTree(self._points[:, :2])
        self._surface = np.empty((0, 3))
        if scene := stage.gaussian_scene:
            solid = (scene.gaussians.on_road > 0) & (scene.gaussians.table[:, 10] > 0)
            self._surface = scene.gaussians.table[solid, :3].cpu().numpy()
        self._nearby = KDTree(self._surface[:, :2])

    def coordinates(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along and left, of points (N, 2 or 3) of the drive frame."""
        i = self._path.query(points[:, :2])[1]
        offsets = points[:, :2] - self._points[i, :2]
        return self.along[i] + (offsets * self._ahead[i, :2]).sum(axis=1), (offsets * self._left[i, :2]).sum(axis=1)

    def poses(self, along: np.ndarray, left: np.ndarray, facing: float = 1.0) -> np.ndarray:
        """(N, 4, 4) on the surface, pointing where the route goes. At rest it points along the road, or against it."""

        def sampled(vectors: np.ndarray) -> np.ndarray:
            return np.column_stack([np.interp(along, self.along, column) for column in vectors.T])

        points, up = sampled(self._points) + left[:, None] * sampled(self._left), sampled(self._up)
        if len(self._surface) >= 32:
            apart, near = self._nearby.query(points[:, :2], k=32)
            rise = (np.median(self._surface[near, 2], axis=1) - points[:, 2]) * (apart[:, 0] < 2.0)
            points[:, 2] += gaussian_filter1d(rise, 4, mode="nearest")
        steps = np.gradient(points, axis=0) if len(points) > 1 else np.zeros((1, 3))
        moving = np.flatnonzero(np.linalg.norm(steps[:, :2], axis=1) > 5e-3)
        ahead = (
            steps[moving[np.searchsorted(moving, np.arange(len(steps))).clip(max=len(moving) - 1)]]
            if len(moving)
            else facing * sampled(self._ahead)
        )
        up /= np.linalg.norm(up, axis=1, keepdims=True)
        side = np.cross(up, ahead)
        side /= np.linalg.norm(side, axis=1, keepdims=True)
        return pose_from(np.stack([np.cross(side, up), side, up], axis=2), points)
