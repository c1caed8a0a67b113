"""`nerfdrive render`."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nerfdrive_plugin.commands.options import OUTSIDE_FOCAL, OUTSIDE_SIZE, EditOptions, RouteOptions
from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.files import refuse_occupied, whole_file, whole_folder
from nerfdrive_plugin.geometry.lens import Lens
from nerfdrive_plugin.messages import NerfdriveError, progress_bar, say

if TYPE_CHECKING:
    from nerfdrive_plugin.studio.runs import Run

VIDEO_SUFFIXES = (".mp4", ".mkv", ".mov")
Frames = Iterable[tuple[np.ndarray, np.ndarray]]


@dataclass
class Command(EditOptions, RouteOptions):
    """Renders a path through a real camera's own lens, distortion and fisheyes included."""

    output: Path | None = None
    """A video (.mp4, .mkv, .mov), or a new folder for PNG images and depths in metres. Default: render.mp4."""
    as_drive: Path | None = None
    """A new folder for a whole drive in the input's format, with every camera, or just --camera."""
    downscale_factor: float | None = None
    """Of the real cameras' images. Default: the run's own."""

    def run(self) -> None:
        output = self.as_drive or self.output or Path("render.mp4")
        is_video = not self.as_drive and output.suffix.lower() in VIDEO_SUFFIXES
        if self.as_drive and (self.output or self.view != "camera"):
            raise NerfdriveError("--as-drive", "it writes the car's own cameras", "Leave out --output and --view.")
        if self.downscale_factor is not None and not 1 <= self.downscale_factor < np.inf:
            raise NerfdriveError("--downscale-factor", f"it is {self.downscale_factor}", "Give 1 or more.")
        if not is_video and not self.as_drive and output.suffix.lower() in (".avi", ".gif", ".webm", ".png", ".jpg"):
            raise NerfdriveError(output, "that format is not written", "Name an .mp4, .mkv or .mov file, or a folder.")
        if not is_video:
            refuse_occupied(output)
        run = self.open()
        self.apply_edits(run.model)
        if self.as_drive:
            from nerfdrive_plugin.commands.render_drive import write_drive

            cameras = [run.scene.camera_index(self.camera)] if self.camera else range(len(run.scene.drive.cameras))
            write_drive(output, run, self, {camera: self._lens(run, camera) for camera in cameras})
        elif is_video:
            _write_video(output, self._frames(run, self.even_fps(run)), self.frame_rate(run))
        else:
            _write_images(output, self._frames(run, self.fps))
        say(f"Wrote {output}")

    def _lens(self, run: "Run", camera: int) -> Lens:
        lens = run.scene.drive.cameras[camera].calibration.lens
        factor = self.downscale_factor or run.config.pipeline.datamanager.dataparser.downscale_factor
        return lens.resized(max(1, int(lens.width / factor)), max(1, int(lens.height / factor)))

    def _frames(self, run: "Run", fps: float | None) -> Frames:
        from nerfdrive_plugin.studio.sensor import SensorRenderer

        if self.view == "camera":
            camera = run.scene.camera_index(self.camera)
            render = SensorRenderer(run.model, self._lens(run, camera), camera)
        else:
            (width, height), focal = OUTSIDE_SIZE, OUTSIDE_FOCAL
            render = SensorRenderer(
                run.model, Lens(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2), None
            )
        body = self.body_path(run, fps)
        return progress_bar(
            map(render, body.poses @ self.mount(run), body.times.tolist()), "Rendering", len(body.times)
        )


def _write_images(folder: Path, frames: Frames) -> None:
    with whole_folder(folder) as partial:
        (partial / "depth").mkdir()
        for i, (image, depth) in enumerate(frames):
            write_image(partial / "rgb" / f"{i:05d}.png", image)
            np.save(partial / "depth" / f"{i:05d}.npy", depth)


def _write_video(path: Path, frames: Frames, fps: float) -> None:
    import mediapy

    images = (np.pad(image, ((0, len(image) % 2), (0, image.shape[1] % 2), (0, 0)), mode="edge") for image, _ in frames)
    with whole_file(path.absolute()) as partial:
        mediapy.write_video(partial, images, fps=fps, qp=18)
