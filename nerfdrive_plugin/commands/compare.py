"""`nerfdrive compare`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import Positional, arg

from nerfdrive_plugin.geometry.manoeuvres import Vector
from nerfdrive_plugin.support.messages import NerfdriveError, say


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
    device: Literal["auto", "cpu", "cuda"] = "auto"
    """auto takes a GPU where there is one that can draw the runs."""

    def run(self) -> None:
        if not self.runs:
            raise NerfdriveError("nerfdrive compare", "no run is named", "Name one or more runs' folders.")
        from nerfdrive_plugin.studio.eval.comparison import write_comparison
        from nerfdrive_plugin.studio.runs import open_run

        write_comparison(
            self.output, [open_run(folder, device=self.device) for folder in self.runs], self.camera, self.shift
        )
        say(f"Wrote {self.output}")
