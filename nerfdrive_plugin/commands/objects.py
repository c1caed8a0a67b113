"""`nerfdrive objects`."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.commands.options import RunOptions
from nerfdrive_plugin.messages import say


@dataclass
class Command(RunOptions):
    """Lists the moving objects that `nerfdrive render` and the viewer can remove or shift."""

    def run(self) -> None:
        run = self.open()
        if not run.model.objects:
            say("The run has no moving objects. They need nerfdrive-splat, and a drive with boxes.")
            return
        say(f"{'Id':8}{'Kind':12}{'Size (m)':20}{'Seen (s)':16}{'Speed (m/s)':14}Nearest (m)")
        for track in run.model.objects:
            path = track.trajectory
            nearest = np.linalg.norm(path.positions - run.scene.drive.trajectory.at(path.times)[:, :3, 3], axis=1).min()
            size, seen = (
                " x ".join(f"{side:.1f}" for side in track.size),
                f"{path.times[0]:.1f} to {path.times[-1]:.1f}",
            )
            say(f"{track.id:7} {track.kind:11} {size:20}{seen:16}{track.speed:<14.1f}{nearest:.1f}")
