"""A scene's drawing as arrays on the CPU, and where things stand in it."""

from functools import cached_property

import numpy as np
import torch

from nerfdrive_plugin.assets.drawing.compositing import Canvas, Window
from nerfdrive_plugin.assets.drawing.response import Response
from nerfdrive_plugin.assets.drawing.vectors import triple
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.formulas import NEAR, cubic
from nerfdrive_plugin.scene.scene import Drawing
from nerfdrive_plugin.scene.shot import Shot, Tensors

SLOPE_STEP = 0.01
"""In x / z and y / z."""
MIN_LEANING_DEPTH_M = 2.0
"""Nearer than this, an actor leans no further."""


class Picture:
    def __init__(self, shot: Shot, drawing: Drawing, id_of_row: np.ndarray, response: Response) -> None:
        self.view: Pinhole = shot.view
        self.time = shot.time
        self.drive_from_view = shot.drive_from_view.cpu().numpy().astype(float)
        self.pixel_from_view = np.eye(4)
        self.pixel_from_view[:2, :3] = [[self.view.fx, 0, self.view.cx], [0, self.view.fy, self.view.cy]]
        self._drawing = drawing
        self._response = response
        self._id_of_row = id_of_row
        self._poses = drawing.placement.poses.cpu().numpy().astype(float)
        self._drifts = drawing.placement.drifts.cpu().numpy()

    @cached_property
    def canvas(self) -> Canvas:
        drawing = self._drawing
        arrays = {name: values.contiguous().cpu().numpy() for name, values in drawing.outputs.items()}
        planes = arrays["depth"][..., 0], arrays["accumulation"][..., 0], arrays["row"][..., 0].astype(np.int32)
        gain = drawing.gain.permute(1, 2, 0).contiguous().cpu().numpy()
        black = triple(drawing.black.cpu().numpy())
        return Canvas(arrays["rgb"], *planes, self._id_of_row, gain, black, self._response.gamma, self._response.veil)

    def outputs(self) -> Tensors:
        """As `Scene.render` gives them."""
        canvas = self.canvas
        planes = {"depth": canvas.depth, "accumulation": canvas.accumulation, "row": canvas.rows}
        arrays = {"rgb": canvas.rgb} | {name: plane[..., None] for name, plane in planes.items()}
        return {name: torch.from_numpy(array) for name, array in arrays.items()}

    @cached_property
    def drive_from_groups(self) -> np.ndarray:
        return self.drive_from_view @ np.concatenate([self._poses, np.tile([0, 0, 0, 1], (len(self._poses), 1, 1))], 1)

    def view_from(self, group: int) -> np.ndarray:
        """(4, 4) as the shutter sees it: when its own rows are read out, and leaning as they follow each other."""
        pose = np.eye(4)
        pose[:3] = self._poses[group]
        drift = self._drifts[group]
        x, y, z = pose[:3, 3].tolist()
        if z < NEAR or not drift.any():
            return pose
        view = self.view
        x = min(max(x / z, -view.cx / view.fx), (view.width - view.cx) / view.fx)
        y = min(max(y / z, -view.cy / view.fy), (view.height - view.cy) / view.fy)
        terms = self._drawing.placement.sensor_row.tolist()
        moment = cubic(terms, x, y)
        across = (cubic(terms, x + SLOPE_STEP, y) - moment) / SLOPE_STEP
        down = (cubic(terms, x, y + SLOPE_STEP) - moment) / SLOPE_STEP
        slope = np.array([across, down, -across * x - down * y]) / max(z, MIN_LEANING_DEPTH_M)
        pose[:3] += moment * drift
        pose[:3, :3] += np.outer(drift[:, 3], slope @ pose[:3, :3])
        return pose

    def window_on(self, points: np.ndarray, view_from_object: np.ndarray, margin: float = 0.0) -> Window | None:
        """The pixels that the convex hull of points (N, 3) may cover, with a margin."""
        projection = self.pixel_from_view[:3] @ view_from_object
        pixels = points @ projection[:, :3].T + projection[:, 3]
        is_ahead = pixels[:, 2] > NEAR
        if not is_ahead.any():
            return None
        if not is_ahead.all():
            ahead, behind = pixels[is_ahead, None], pixels[~is_ahead]
            cuts = ahead + (behind - ahead) * (NEAR - ahead[..., 2:]) / (behind[:, 2:] - ahead[..., 2:])
            pixels = np.vstack([pixels[is_ahead], cuts.reshape(-1, 3)])
        columns, rows = (pixels[:, :2] / pixels[:, 2:]).T.tolist()
        window = Window(
            top=int(max(min(rows) - margin, 0)),
            left=int(max(min(columns) - margin, 0)),
            bottom=int(min(max(rows) + margin + 1, self.view.height)),
            right=int(min(max(columns) + margin + 1, self.view.width)),
        )
        return window if window.top < window.bottom and window.left < window.right else None
