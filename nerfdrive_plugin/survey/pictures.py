"""The pictures of `nerfdrive inspect --output`. A wrong lens, extrinsic or pose shows in them as a misfit."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from matplotlib.figure import Figure

from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.drive.recording import Drive, RecordedCamera
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.drive.tracks import read_tracks
from nerfdrive_plugin.geometry.boxes import EDGES, Track
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.resample import Rectifier
from nerfdrive_plugin.geometry.views import training_views
from nerfdrive_plugin.support.figures import as_label, coloured_depth, png_of
from nerfdrive_plugin.support.files import safe_name, write_bytes
from nerfdrive_plugin.survey.agreement.verdict import hypothesis_test_of
from nerfdrive_plugin.survey.sampling import small_grey

SIZE_PX = 1000


def draw_pictures(drive: Drive, folder: Path) -> list[Path]:
    paths = [folder / "path.png"]
    tracks = read_tracks(drive, drive.frames, drive.notes)
    write_bytes(paths[0], png_of(from_above(drive)))
    for camera in drive.cameras:
        for face, view in training_views(camera.calibration.lens, camera.usable).items():
            paths.append(folder / f"{safe_name(camera.name)}{'-' if face else ''}{face}.png")
            frames = [frame for frame in camera.images if frame in drive.scans] or list(camera.images)
            write_image(paths[-1], overlay(drive, camera, view, frames[len(frames) // 2], tracks))
    return paths + _draw_errors(drive, folder)


def _draw_errors(drive: Drive, folder: Path) -> list[Path]:
    """For each camera and each overlap, its richest pair: a line from every feature to where it should be."""
    test = hypothesis_test_of(drive)
    paths = []
    for cameras, pair in {p.cameras: p for p in sorted(test.pairs, key=lambda p: len(p.masked))}.items():
        index, frame = pair.images[1]
        errors = test.before[pair]
        lens = test.given.lenses[index]
        zoom = SIZE_PX / lens.width
        image = cv2.cvtColor(
            cv2.resize(small_grey(drive.cameras[index], frame, lens), None, fx=zoom, fy=zoom), cv2.COLOR_GRAY2RGB
        )
        for seen, expected, error in zip(
            zoom * pair.pixels[1], zoom * errors.expected.clip(-1e4, 1e4), errors.best_known
        ):
            colour = (0, 255, 0) if error < 2 else (255, 200, 0) if error < 6 else (255, 0, 0)
            cv2.circle(image, seen.astype(int), 3, colour, 1, cv2.LINE_AA)
            cv2.line(image, seen.astype(int), expected.astype(int), colour, 1, cv2.LINE_AA)
        paths.append(
            folder / f"errors-{'-'.join(dict.fromkeys(safe_name(drive.cameras[i].name) for i in cameras))}.png"
        )
        write_image(paths[-1], image)
    return paths


def from_above(drive: Drive) -> Figure:
    figure = Figure(figsize=(10, 6))
    axes = figure.subplots()
    path = drive.trajectory
    if sweep := read_sweep(drive, drive.frames[len(drive.frames) // 2]):
        axes.plot(*sweep.points[sweep.points[:, 2] > 0.5 + drive.body_from_ground[2, 3], :2].T, ",", color="0.7")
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
    low = path.positions.min(axis=0) - 20
    high = path.positions.max(axis=0) + 20
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.legend(fontsize=8)
    return figure


def overlay(
    drive: Drive, camera: RecordedCamera, view: Pinhole, frame: int, tracks: list[Track], lidar: bool = True
) -> np.ndarray:
    view = view.downscaled(max(view.width, view.height) / SIZE_PX)
    time = camera.images[frame].time
    rectify = Rectifier(camera.calibration.lens, view, camera.usable)
    image = rectify(camera.images[frame].load())
    image[~rectify.mask] = image[~rectify.mask] // 4 + np.array([50, 0, 50])
    view_from_drive = invert(drive.egomotion.at(time) @ camera.calibration.body_from_camera @ view.camera_from_view)

    def pixels_of(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pixels, inside = view.project(points)
        return np.floor(pixels[inside] + 0.5).astype(int).T[::-1], inside

    if lidar and (sweep := read_sweep(drive, frame)):
        points = transform(view_from_drive, sweep.points)
        at, inside = pixels_of(points)
        for corner in ([0, 0], [0, 1], [1, 0], [1, 1]):
            image[tuple(np.maximum(at.T - corner, 0).T)] = coloured_depth(points[inside, 2])
    for track in filter(lambda track: track.exists_at(time), tracks):
        corners = transform(view_from_drive, track.corners(time))
        for a, b in EDGES:  # In short pieces, so that an edge that passes behind the view is simply cut.
            at, _ = pixels_of(np.linspace(corners[a], corners[b], 100))
            cv2.polylines(image, [at[::-1].T.astype(np.int32)], False, (0, 255, 0), 1, cv2.LINE_AA)
    return image
