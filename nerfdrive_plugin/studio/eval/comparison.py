"""Several runs' pictures side by side."""

from dataclasses import replace
from pathlib import Path

import torch
from matplotlib.figure import Figure

from nerfdrive_plugin.geometry.manoeuvres import Vector, shifted
from nerfdrive_plugin.studio.eval.evaluation import original
from nerfdrive_plugin.studio.metrics import psnr
from nerfdrive_plugin.studio.runs import Run
from nerfdrive_plugin.support.figures import png_of
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError


def write_comparison(path: Path, runs: list[Run], camera: str | None, shift: Vector) -> None:
    first = runs[0].dataset
    view = first.main_view(first.camera_index(camera))
    pictures = [p for p in first.held_out if p.view is view] or [p for p in first.training if p.view is view]
    frame = pictures[len(pictures) // 2].frame
    figure = Figure(figsize=(4 * (len(runs) + 1), 8.2 * view.pinhole.height / view.pinhole.width + 0.7), layout="tight")
    grid = figure.subplots(2, len(runs) + 1)

    def show(row: int, column: int, image: torch.Tensor, title: str) -> None:
        grid[row, column].imshow(image.cpu(), interpolation="lanczos")
        grid[row, column].set_title(title, size=10)

    for column, run in enumerate(runs, start=1):
        everything = run.dataset.held_out + run.dataset.training
        picture = next((p for p in everything if p.frame == frame and p.view.name == view.name), None)
        if picture is None or run.dataset.drive.root != first.drive.root:
            raise NerfdriveError(
                run.folder, f"it has no frame {frame} of {view.name} of that drive", "Compare like runs."
            )
        rig = run.model.rig
        shot = run.model.recorded_shot(picture)
        name = run.config.method_name
        image = run.model.render(shot)["rgb"].cpu()
        truth = original(picture)
        pose = shifted(rig.trajectory().at(picture.time), rig.extrinsics()[picture.view.camera], shift, "body")
        aside = run.model.render(replace(shot, drive_from_view=torch.from_numpy(pose).to(shot.drive_from_view)))
        show(0, column, image, f"{name}: {psnr(image, truth, torch.from_numpy(picture.view.mask)):.1f} dB")
        ahead, left, up = shift
        show(1, column, aside["rgb"], f"{name}, moved by ({ahead:g}, {left:g}, {up:g}) m")
        if column == 1:
            show(0, 0, truth, "held-out frame" if picture in run.dataset.held_out else "training frame")
    grid[1, 0].text(0.5, 0.5, "The car never was here.", ha="center", va="center", color="0.4")
    for axes in grid.flat:
        axes.axis("off")
    write_bytes(path, png_of(figure))
