"""`nerfdrive compare`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from tyro.conf import Positional, arg

from nerfdrive_plugin.geometry.manoeuvres import Vector, shifted
from nerfdrive_plugin.messages import NerfdriveError, say


@dataclass
class Command:
    """Shows runs of one drive side by side: at a held-out frame, and from where the car never was."""

    runs: Positional[Annotated[tuple[Path, ...], arg(metavar="RUN [RUN ...]")]]
    """The runs' folders."""
    output: Path = Path("comparison.png")
    """The PNG file to write."""
    camera: str | None = None
    """The camera to look through. Default: the front one."""
    shift: Vector = (0.0, 3.5, 0.0)
    """Metres forward, left and up for the second row."""

    def run(self) -> None:
        if not self.runs:
            raise NerfdriveError("nerfdrive compare", "no run is named", "Name one or more runs' folders.")
        import torch
        from matplotlib.figure import Figure

        from nerfdrive_plugin.commands.figures import png_of
        from nerfdrive_plugin.files import write_bytes
        from nerfdrive_plugin.studio.evaluation import original
        from nerfdrive_plugin.studio.metrics import psnr
        from nerfdrive_plugin.studio.runs import open_run

        runs = [open_run(folder) for folder in self.runs]
        first = runs[0].scene
        view = first.main_view(first.camera_index(self.camera))
        pictures = [p for p in first.held_out if p.view is view] or [p for p in first.training if p.view is view]
        frame = pictures[len(pictures) // 2].frame
        figure = Figure(
            figsize=(4 * (len(runs) + 1), 8.2 * view.pinhole.height / view.pinhole.width + 0.7), layout="tight"
        )
        grid = figure.subplots(2, len(runs) + 1)

        def show(row: int, column: int, image: torch.Tensor, title: str) -> None:
            grid[row, column].imshow(image.cpu(), interpolation="lanczos")
            grid[row, column].set_title(title, size=10)

        for column, (folder, run) in enumerate(zip(self.runs, runs), start=1):
            everything = run.scene.held_out + run.scene.training
            picture = next((p for p in everything if p.frame == frame and p.view.name == view.name), None)
            if picture is None or run.scene.drive.root != first.drive.root:
                raise NerfdriveError(
                    folder, f"it has no frame {frame} of {view.name} of that drive", "Compare like runs."
                )
            rig, shot, name = run.model.rig, run.model.recorded_shot(picture), run.config.method_name
            image, truth = run.model.render(shot)["rgb"].cpu(), original(picture)
            pose = shifted(rig.trajectory().at(picture.time), rig.mounts()[picture.view.camera], self.shift, "body")
            aside = run.model.render(replace(shot, drive_from_view=torch.from_numpy(pose).to(shot.drive_from_view)))
            show(0, column, image, f"{name}: {psnr(image, truth, torch.from_numpy(picture.view.mask)):.1f} dB")
            show(1, column, aside["rgb"], "{}, moved by ({:g}, {:g}, {:g}) m".format(name, *self.shift))
            if column == 1:
                show(0, 0, truth, "held-out frame" if picture in run.scene.held_out else "training frame")
        grid[1, 0].text(0.5, 0.5, "The car never was here.", ha="center", va="center", color="0.4")
        for axes in grid.flat:
            axes.axis("off")
        write_bytes(self.output, png_of(figure))
        say(f"Wrote {self.output}")
