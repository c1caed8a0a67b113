"""A scene's drawing as arrays on the CPU, and where things stand in it."""

import math
from functools import cached_property

import cv2
import numpy as np
import torch

from nerfdrive_plugin.assets.drawing.compositing import Canvas, Window, bounds_of
from nerfdrive_plugin.assets.drawing.response import Response
from nerfdrive_plugin.assets.drawing.vectors import triple
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.finished import SURFACES, Finished
from nerfdrive_plugin.scene.formulas import NEAR, cubic
from nerfdrive_plugin.scene.scene import Drawing
from nerfdrive_plugin.scene.shot import Outputs, Shot

MIN_BLUR_PX = 0.4
SLOPE_STEP = 0.01
"""In x / z and y / z."""
MIN_LEANING_DEPTH_M = 2.0
"""Nearer than this, an actor leans no further."""


class Picture:
    def __init__(self, shot: Shot, drawing: Drawing, id_of_row: np.ndarray, response: Response) -> None:
        self.view: Pinhole = shot.view
        self.time = shot.time
        self.ego = shot.ego
        self.blur = max(response.blur * shot.view.fx, MIN_BLUR_PX)
        """The deviation of its edges, in pixels."""
        self.drive_from_view = shot.drive_from_view.cpu().numpy().astype(float)
        self.pixel_from_view = np.eye(4)
        self.pixel_from_view[:2, :3] = [[self.view.fx, 0, self.view.cx], [0, self.view.fy, self.view.cy]]
        self._drawing = drawing
        self._response = response
        self._id_of_row = id_of_row
        self._poses = np.zeros((len(drawing.placement.poses), 4, 4))
        self._poses[:, :3] = drawing.placement.poses.cpu().numpy()
        self._poses[:, 3, 3] = 1.0
        self._drifts = drawing.placement.drifts.cpu().numpy()
        self._rolls = bool(self._drifts.any())

    @cached_property
    def canvas(self) -> Canvas:
        drawing = self._drawing
        outputs = drawing.outputs
        is_8_bit = isinstance(outputs, Finished)
        return Canvas(
            rgb=_array(outputs.picture if isinstance(outputs, Finished) else outputs["rgb"]),
            white=255.0 if is_8_bit else 1.0,
            rounding=0.5 if is_8_bit else 0.0,
            depth=_array(outputs["depth"][..., 0]),
            accumulation=_array(outputs["accumulation"][..., 0]),
            rows=_array(outputs["row"][..., 0]).astype(np.int32, copy=False),
            id_of_row=self._id_of_row,
            gain=_of_one_tint(drawing.gain.cpu().numpy()),
            black=triple(drawing.black.cpu().numpy()),
            table=self._response.table,
            inverse=self._response.inverse,
        )

    def outputs(self) -> Outputs:
        """Of the same kind as the drawing's."""
        canvas = self.canvas
        planes = canvas.depth, canvas.accumulation, canvas.rows
        surfaces = {name: torch.from_numpy(plane[..., None]) for name, plane in zip(SURFACES, planes)}
        rgb = torch.from_numpy(canvas.rgb)
        if isinstance(self._drawing.outputs, Finished):
            return Finished(rgb, lambda: surfaces)
        return {"rgb": rgb} | surfaces

    def softened(self, image: np.ndarray) -> np.ndarray:
        """A part that is drawn sharp, with the picture's own blur."""
        side = 2 * int(2 * self.blur + 0.5) + 1
        return cv2.GaussianBlur(image, (side, side), self.blur)

    @cached_property
    def drive_from_groups(self) -> np.ndarray:
        """(K, 4, 4)."""
        return self.drive_from_view @ self._poses

    def view_from(self, group: int) -> np.ndarray:
        """(4, 4) as the shutter sees it: when its own rows are read out, and leaning as they follow each other."""
        pose = self._poses[group].copy()
        drift = self._drifts[group]
        x, y, z = pose[:3, 3].tolist()
        if z < NEAR or not self._rolls:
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

    def may_show(self, x: float, z: float, radius: float) -> bool:
        """A sphere in the view's frame, by the frustum's two sides."""
        view = self.view
        slopes = -view.cx / view.fx, (view.width - view.cx) / view.fx
        beyond = (slopes[0] * z - x) / math.hypot(1, slopes[0]), (x - slopes[1] * z) / math.hypot(1, slopes[1])
        return max(*beyond, -z) < radius

    def window_on(self, points: np.ndarray, pixel_from_object: np.ndarray, margin: float = 0.0) -> Window | None:
        """The pixels that the convex hull of points (N, 3) may cover, with a margin."""
        top, left, bottom, right = bounds_of(points, pixel_from_object)
        if top > bottom:
            return None
        window = Window(
            top=int(max(top - margin, 0)),
            left=int(max(left - margin, 0)),
            bottom=int(min(bottom + margin + 1, self.view.height)),
            right=int(min(right + margin + 1, self.view.width)),
        )
        return window if window.top < window.bottom and window.left < window.right else None


def _array(values: torch.Tensor) -> np.ndarray:
    return values.contiguous().cpu().numpy()


def _of_one_tint(gain: np.ndarray) -> np.ndarray:
    """(3, down, across) -> (down, across, 3). Training cannot tell a tint at the picture's edge from the roadside's."""
    grey = gain.sum(axis=0)
    return grey[..., None] * (gain.sum(axis=(1, 2)) / grey.sum())
