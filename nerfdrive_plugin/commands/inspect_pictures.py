"""The pictures of `nerfdrive inspect --output`. A wrong lens, mounting or pose shows in them as a misfit."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from matplotlib.figure import Figure

from nerfdrive_plugin.commands.figures import as_label, coloured_depth, png_of
from nerfdrive_plugin.drive.boxes import read_boxes
from nerfdrive_plugin.drive.images import read_image, write_image
from nerfdrive_plugin.drive.lidar import read_sweep
from nerfdrive_plugin.drive.recording import Camera, Drive
from nerfdrive_plugin.files import safe_name, write_bytes
from nerfdrive_plugin.geometry.boxes import CORNERS, EDGES
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.resample import Rectifier
from nerfdrive_plugin.geometry.views import training_views

SIZE = 1000


def draw_pictures(drive: Drive, folder: Path) -> list[Path]:
    paths = [folder / "path.png"]
    write_bytes(paths[0], png_of(_from_above(drive)))
    for camera in drive.cameras:
        for face, view in training_views(camera.calibration.lens, camera.usable).items():
            paths.append(folder / f"{safe_name(camera.name)}{'-' if face else ''}{face}.png")
            write_image(paths[-1], _overlay(drive, camera, view.downscaled(max(view.width, view.height) / SIZE)))
    return paths


def _from_above(drive: Drive) -> Figure:
    figure = Figure(figsize=(10, 6))
    axes, path = figure.subplots(), drive.trajectory
    if sweep := read_sweep(drive, drive.frames[len(drive.frames) // 2]):
        axes.plot(*sweep.points[sweep.points[:, 2] > 0.5, :2].T, ",", color="0.7")
    axes.plot(*path.positions[:, :2].T, "k.-", markersize=3, label="path")
    for i, camera in enumerate(drive.cameras):
        poses = path.poses[:: max(1, len(path.poses) // 8)] @ camera.calibration.body_from_camera
        style: dict[str, Any] = {
            "color": f"C{i}",
            "width": 0.003,
            "scale": 25,
            "angles": "xy",
            "label": " " + as_label(camera.name),
        }
        axes.quiver(*poses[:, :2, 3].T, *poses[:, :2, 2].T, **style)
    low, high = path.positions.min(axis=0) - 20, path.positions.max(axis=0) + 20
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.legend(fontsize=8)
    return figure


def _overlay(drive: Drive, camera: Camera, view: Pinhole) -> np.ndarray:
    frame = sorted(camera.images)[len(camera.images) // 2]
    rectify = Rectifier(camera.calibration.lens, view, camera.usable)
    image = rectify(read_image(camera.images[frame]))
    image[~rectify.mask] = image[~rectify.mask] // 4 + np.array([50, 0, 50])
    view_from_body = invert(camera.calibration.body_from_camera @ view.camera_from_view)

    def pixels_of(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pixels, inside = view.project(points)
        return np.floor(pixels[inside] + 0.5).astype(int).T[::-1], inside

    if sweep := read_sweep(drive, frame):
        points = transform(view_from_body @ invert(drive.trajectory.at(drive.time_of(frame))), sweep.points)
        at, inside = pixels_of(points)
        for corner in ([0, 0], [0, 1], [1, 0], [1, 1]):
            image[tuple(np.maximum(at.T - corner, 0).T)] = coloured_depth(points[inside, 2])
    for box in read_boxes(drive.boxes[frame]) if frame in drive.boxes else []:
        corners = transform(view_from_body @ box.body_from_object, CORNERS * box.size)
        for a, b in EDGES:  # In short pieces, so that an edge that passes behind the view is simply cut.
            at, _ = pixels_of(np.linspace(corners[a], corners[b], 100))
            cv2.polylines(image, [at[::-1].T.astype(np.int32)], False, (0, 255, 0), 1, cv2.LINE_AA)
    return image
