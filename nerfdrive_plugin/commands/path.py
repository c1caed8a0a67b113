"""`nerfdrive path`."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from nerfdrive_plugin.commands.options import RunOptions
from nerfdrive_plugin.sim.ride import Ride
from nerfdrive_plugin.support.messages import say


@dataclass
class Command(Ride, RunOptions):
    """Writes a camera path that `ns-render camera-path` renders and the viewer loads."""

    output: Path = Path("camera_path.json")
    """The file to write. A copy goes to the run's camera_paths folder, where the viewer looks."""

    def run(self) -> None:
        from nerfdrive_plugin.studio.camera_path import write_camera_path

        run = self.open()
        count = write_camera_path(self.output, run, self)
        config = shlex.quote(str(run.folder / "config.yml"))
        output = shlex.quote(str(self.output))
        say(
            f"Wrote {count} poses. Next:",
            f"  ns-render camera-path --load-config {config} --camera-path-filename {output}",
        )
