"""`nerfdrive report`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from nerfdrive_plugin.commands.options import RunOptions
from nerfdrive_plugin.geometry.manoeuvres import Vector
from nerfdrive_plugin.support.messages import NerfdriveError, say


@dataclass
class Command(RunOptions):
    """Writes one self-contained page of a run's loss, pictures and scores, and the same as PNG and JSON files."""

    output: Path | None = None
    """The folder to write to. Default: report, in the run's folder."""
    shift: Vector = (0.5, 0.0, 0.0)
    """Metres by which the camera moves for the perturbed picture."""
    frame: Literal["drive", "body", "camera"] = "drive"
    """Whose axes the shift is in. A camera's are right, down and forward."""
    seed: int = 0
    """Chooses the training pictures that are shown."""
    held_out_frames: int | None = None
    """Score at most this many, evenly spaced. Default: all for nerfdrive-splat, 3 for nerfdrive-vanilla."""

    def run(self) -> None:
        if self.seed < 0 or (self.held_out_frames is not None and self.held_out_frames < 1):
            raise NerfdriveError("--seed or --held-out-frames", "the value is out of range", "Give a positive number.")
        from nerfdrive_plugin.studio.eval.report import write_report

        page, facts = write_report(self.open(), self.output, self.shift, self.frame, self.seed, self.held_out_frames)
        for row in facts["held_out"]:
            say(
                "{camera}: {psnr:.2f} dB held out, against {nearest_psnr:.2f} dB for the nearest picture.".format(**row)
            )
        say(f"Wrote {page}")
