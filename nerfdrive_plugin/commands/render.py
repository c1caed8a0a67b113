"""`nerfdrive render`."""

import math
from dataclasses import dataclass
from pathlib import Path

from nerfdrive_plugin.commands.options import EditOptions, RunOptions
from nerfdrive_plugin.sim.labels import Format
from nerfdrive_plugin.sim.ride import Ride
from nerfdrive_plugin.support.files import refuse_occupied
from nerfdrive_plugin.support.messages import NerfdriveError, require, say
from nerfdrive_plugin.support.shipped import find_shipped

VIDEO_SUFFIXES = (".mp4", ".mkv", ".mov")


@dataclass
class Command(EditOptions, Ride, RunOptions):
    """Renders a path through a real camera's own lens, distortion and fisheyes included."""

    output: Path | None = None
    """A video (.mp4, .mkv, .mov), or a new folder for PNG images and depths in metres. Default: render.mp4."""
    as_drive: Path | None = None
    """A new folder for a whole drive in aiMotive's layout, with every camera, or just --camera, and the LiDAR."""
    labels: tuple[Format, ...] = ()
    """With --as-drive: also write 2D and 3D boxes and masks in these formats, into its folder labels."""
    detector: str | None = None
    """With --labels coco: marks the objects that have no label. Its name on Hugging Face, or its folder."""
    as_bag: Path | None = None
    """A ROS 2 bag (.mcap) with the same sensors, their transforms, and boxes."""
    scenario: str | None = None
    """A YAML file with other routes for the car and the traffic, or a shipped name such as cut-in."""
    seed: int = 0
    """Draws the values that the scenario gives as ranges."""
    downscale_factor: float | None = None
    """Of the real cameras' images. Default: the run's own."""

    def run(self) -> None:
        output = self.as_drive or self.as_bag or self.output or Path("render.mp4")
        is_video = not (self.as_drive or self.as_bag) and output.suffix.lower() in VIDEO_SUFFIXES
        self._check(output, is_video)
        scenario = self.scenario and find_shipped(self.scenario, "scenario")

        from nerfdrive_plugin.sim import as_drive, film
        from nerfdrive_plugin.survey.tracking.detector import Detector
        from nerfdrive_plugin.traffic.open_loop import apply_scenario

        detector = Detector(self.detector) if self.detector else None
        sim = self.simulator(self.map)
        if self.labels and sim.world.gaussian_scene is None:
            raise NerfdriveError("--labels", "a NeRF knows no objects", "Use a run of nerfdrive-splat.")
        self.apply_edits(sim)
        staged = apply_scenario(scenario, sim.world.course, sim.traffic, self.seed) if scenario else None
        times = self.times(sim.times, is_video, staged.duration if staged else None)
        body = self.body_path(staged.ego_path if staged else sim.world.path, times)
        if self.as_drive:
            as_drive.write_drive(output, sim, self, body, times, self.downscale_factor, self.labels, detector)
        elif self.as_bag:
            from nerfdrive_plugin.sim.as_bag import write_bag

            write_bag(output, sim, body, times, [self.camera] if self.camera else None, self.downscale_factor)
        else:
            exposures = film.exposures(sim.world.showing(sim.traffic), self, body, times, self.downscale_factor)
            if is_video:
                film.write_video(output, (exposure.rgb for exposure in exposures), self.frame_rate(sim.times))
            else:
                film.write_pictures(output, exposures)
        say(f"Wrote {output}")

    def _check(self, output: Path, is_video: bool) -> None:
        if self.as_drive and (self.output or self.view != "camera"):
            raise NerfdriveError("--as-drive", "it writes the car's own cameras", "Leave out --output and --view.")
        if self.as_bag and (self.as_drive or self.output or self.view != "camera" or output.suffix != ".mcap"):
            remedy = "Name an .mcap file, and leave out --as-drive, --output and --view."
            raise NerfdriveError("--as-bag", "it writes the car's own sensors into one file", remedy)
        if self.labels and not self.as_drive:
            raise NerfdriveError("--labels", "they are written with a drive", "Add --as-drive and a new folder.")
        if self.detector and "coco" not in self.labels:
            raise NerfdriveError("--detector", "what it finds goes into COCO's labels", "Add --labels coco.")
        require(self.seed >= 0, "--seed", "0 or more")
        if self.downscale_factor is not None and not 1 <= self.downscale_factor < math.inf:
            raise NerfdriveError("--downscale-factor", f"it is {self.downscale_factor}", "Give 1 or more.")
        if not is_video and not self.as_drive and output.suffix.lower() in (".avi", ".gif", ".webm", ".png", ".jpg"):
            raise NerfdriveError(output, "that format is not written", "Name an .mp4, .mkv or .mov file, or a folder.")
        if not is_video:
            refuse_occupied(output)
