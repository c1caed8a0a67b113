"""An object drawn alone: which pixels it would fill if nothing hid it, and how far off it is in each."""

from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np
import torch

from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.drawing.raster import rasterise
from nerfdrive_plugin.assets.drawing.surface import Surface, surface_of
from nerfdrive_plugin.assets.mesh import Motion
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.backends.placement import Placement
from nerfdrive_plugin.scene.formulas import NEAR, cubic
from nerfdrive_plugin.scene.shot import Shot
from nerfdrive_plugin.sim.scenery import View
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.traffic.cast import Actor, Cast
from nerfdrive_plugin.traffic.conduct import motion_of

SURFACES = 64
"""So many meshes are kept ready to draw."""


class Silhouettes:
    def __init__(self, world: World, cast: Cast, shots: list[Shot]) -> None:
        """`shots` are the pinhole views that one picture is put together from."""
        self._library = world.library
        self._view: View = world.scenery.view_of(cast)
        self._time = shots[0].time
        scene = self._view.scene
        with torch.no_grad():
            self._in_views = [scene.in_view(shot, scene.edits) for shot in shots]

    def is_mesh(self, actor: Actor) -> bool:
        return actor.asset is not None and self._library.asset(actor.asset).figure is not None

    def distances(self, actor: Actor, directions: np.ndarray) -> np.ndarray:
        """Metres along unit rays (N, 3) of the camera's frame, and inf where the object is not."""
        turns = [placement.view.camera_from_view[:3, :3].astype(np.float32) for placement, _ in self._in_views]
        nearest_view = (directions @ np.array(turns)[:, :, 2].T).argmax(axis=1)
        distances = np.full(len(directions), np.inf, np.float32)
        for i in np.unique(nearest_view):
            placement, rows = self._in_views[i]
            local = directions[nearest_view == i] @ turns[i]
            pixels = placement.view.project(local)[0].round().astype(np.int32)
            left, top, width, height = cv2.boundingRect(pixels)
            part = replace(placement, view=placement.view.window(left, top, width, height))
            depth = self._mesh_depth(actor, part) if self.is_mesh(actor) else self._splat_depth(actor, part, rows)
            distances[nearest_view == i] = depth[pixels[:, 1] - top, pixels[:, 0] - left] / local[:, 2]
        return distances

    @torch.no_grad()
    def _splat_depth(self, actor: Actor, placement: Placement, rows_in_view: torch.Tensor) -> np.ndarray:
        scene = self._view.scene
        number = Cast.number(actor.track.id)
        ids = self._view.id_of_row
        if actor.asset is None:
            gaussians = scene.gaussians
            rows = rows_in_view[torch.from_numpy(ids[rows_in_view.cpu().numpy()] == number).to(scene.device)]
            rows = rows[gaussians.on_road[rows] == 0]
        else:
            assert scene.overlay is not None
            gaussians = scene.overlay.gaussians
            is_own = ids[len(scene.gaussians) :][: len(gaussians)] == number
            rows = torch.from_numpy(np.flatnonzero(is_own)).to(rows_in_view)
        if not len(rows):
            return np.full((placement.view.height, placement.view.width), np.inf, np.float32)
        raster = scene.renderer.draw([scene.select(rows, self._time, gaussians)], replace(placement, median=True))
        return torch.where(raster.alpha > 0.5, raster.depth, torch.inf).cpu().numpy()

    def _mesh_depth(self, actor: Actor, placement: Placement) -> np.ndarray:
        asset = self._library.asset(actor.asset)
        assert asset.figure is not None
        vertices = asset.figure.posed(motion_of(actor, self._time)).vertices
        points = _as_exposed(vertices, placement, self._view.scene.actors.group_of(actor.track.id))
        view = placement.view
        fragments, _ = rasterise(
            vertices=np.ascontiguousarray(points, np.float32),
            matrix=_projection(view),
            is_parallel=False,
            surface=_surface(asset),
            height=view.height,
            width=view.width,
            layers=1,
        )
        with np.errstate(divide="ignore"):
            return 1 / fragments.opaque_inverse_depth()


def _as_exposed(vertices: np.ndarray, placement: Placement, group: int) -> np.ndarray:
    """(V, 3) in the view's frame, each where it is when its own line is read out."""
    pose, drift = (part[group].cpu().numpy().astype(float) for part in (placement.poses, placement.drifts))
    points = vertices @ pose[:, :3].T + pose[:, 3]
    x, y = (points[:, :2] / np.maximum(points[:, 2:], NEAR)).T
    moments = np.clip(cubic(placement.sensor_row.tolist(), x, y), -0.5, 0.5)
    return points + moments[:, None] * (vertices @ drift[:, :3].T + drift[:, 3])


def _projection(view: Pinhole) -> np.ndarray:
    return np.array([[view.fx, 0, view.cx, 0], [0, view.fy, view.cy, 0], [0, 0, 1, 0]], float)


@lru_cache(SURFACES)
def _surface(asset: Asset) -> Surface:
    assert asset.figure is not None
    return surface_of(asset.figure.posed(Motion()))
