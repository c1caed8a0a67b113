"""Found tracks as aiMotive's boxes, with a picture to check them by."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nerfdrive_plugin.drive.aimotive.writer import write_boxes
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.views import training_views
from nerfdrive_plugin.support.figures import png_of
from nerfdrive_plugin.support.files import whole_folder, write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.survey.parked.find import find_parked
from nerfdrive_plugin.survey.pictures import overlay
from nerfdrive_plugin.survey.registration import registered
from nerfdrive_plugin.survey.tracking.find import carried, find_tracks

MOMENTS = 4


def track_and_write(folder: Path, drive: Drive, detector: str | None, parked: bool = True) -> list[Track]:
    if not drive.scans and not detector:
        raise NerfdriveError(
            drive.root, "it has no LiDAR to find what moves by", "Give --detector facebook/detr-resnet-50."
        )
    steady = registered(replace(drive, notes=[]), drive.frames)
    tracks = find_tracks(steady, drive.frames, (), detector, is_registered=True)
    if parked:
        tracks += find_parked(steady, drive.frames, tracks)
    tracks = [carried(track, steady, drive) for track in tracks]
    with whole_folder(folder) as root:
        for frame, time in zip(drive.frames, drive.times.tolist()):
            boxes = [track.box_at(time, drive.egomotion) for track in tracks if track.exists_at(time)]
            write_boxes(root, frame, drive.start_time + time, boxes)
        write_bytes(root / "tracks.png", png_of(_picture(drive, tracks)))
    return tracks


def _picture(drive: Drive, tracks: list[Track]) -> Figure:
    figure = Figure(figsize=(14, 10), layout="tight")
    camera = drive.cameras[0]
    grid = figure.add_gridspec(MOMENTS, 2)
    view = next(iter(training_views(camera.calibration.lens, None).values()))
    above = figure.add_subplot(
        grid[:, 0], aspect="equal", xlabel="x (m)", ylabel="y (m)", title="Model-labelled tracks"
    )
    above.plot(*drive.trajectory.positions[:, :2].T, "k", linewidth=3)
    for track in tracks:
        above.plot(*track.trajectory.positions[:, :2].T, ".-", markersize=3)
        above.annotate(track.id, tuple(track.trajectory.positions[-1, :2]), size=8)
    frames = list(camera.images)
    for row, place in enumerate(np.linspace(0, len(frames) - 1, MOMENTS).astype(int)):
        axes = figure.add_subplot(grid[row, 1], title=f"frame {frames[place]}")
        axes.imshow(overlay(drive, camera, view, frames[place], tracks, lidar=False))
        axes.axis("off")
    return figure
