"""`nerfdrive render`."""

import math
from dataclasses import dataclass
from pathlib import Path

from nerfdrive_plugin.commands.options import EditOptions, RunOptions
from nerfdrive_plugin.sim.route import Route
from nerfdrive_plugin.support.files import refuse_occupied
from nerfdrive_plugin.support.messages import NerfdriveError, say
from nerfdrive_plugin.support.shipped import find_shipped

VIDEO_SUFFIXES = (".mp4", ".mkv", ".mov")


@dataclass
class Command(EditOptions, Route, RunOptions):
    """Renders a path through a real camera's own lens, distortion and fisheyes included."""

    output: Path | None = None
    """A video (.mp4, .mkv, .mov), or a new folder for PNG images and depths in metres. Default: render.mp4."""
    as_drive: Path | None = None
    """A new folder for a whole drive in aiMotive's layout, with every camera, or just --camera, and the LiDAR."""
    scenario: str | None = None
    """A YAML file with other routes for the car and the traffic, or one of: cut-in, hard-stop, overtake."""
    downscale_factor: float | None = None
    """Of the real cameras' images. Default: the run's own."""

    def run(self) -> None:
        output = self.as_drive or self.output or Path("render.mp4")
        is_video = not self.as_drive and output.suffix.lower() in VIDEO_SUFFIXES
        self._check(output, is_video)
        scenario = self.scenario and find_shipped(self.scenario, "scenario")

        from nerfdrive_plugin.sim import as_drive, film
        from nerfdrive_plugin.sim.scenario.apply import apply_scenario

        sim = self.simulator()
        self.apply_edits(sim)
        path, duration = apply_scenario(scenario, sim.traffic) if scenario else (sim.world.path, None)
        sim.traffic.settle()
        times = self.times(sim.times, is_video, duration)
        body = self.body_path(path, times)
        if self.as_drive:
            as_drive.write_drive(output, sim, self, body, times, self.downscale_factor)
        elif is_video:
            film.write_video(
                output, film.exposures(sim.world, self, body, times, self.downscale_factor), self.frame_rate(sim.times)
            )
        else:
            film.write_pictures(output, film.exposures(sim.world, self, body, times, self.downscale_factor))
        say(f"Wrote {output}")

    def _check(self, output: Path, is_video: bool) -> None:
        if self.as_drive and (self.output or self.view != "camera"):
            raise NerfdriveError("--as-drive", "it writes the car's own cameras", "Leave out --output and --view.")
        if self.downscale_factor is not None and not 1 <= self.downscale_factor < math.inf:
            raise NerfdriveError("--downscale-factor", f"it is {self.downscale_factor}", "Give 1 or more.")
        if not is_video and not self.as_drive and output.suffix.lower() in (".avi", ".gif", ".webm", ".png", ".jpg"):
            raise NerfdriveError(output, "that format is not written", "Name an .mp4, .mkv or .mov file, or a folder.")
        if not is_video:
            refuse_occupied(output)
