"""`nerfdrive objects`."""

from dataclasses import dataclass

from nerfdrive_plugin.commands.options import RunOptions
from nerfdrive_plugin.messages import say


@dataclass
class Command(RunOptions):
    """Lists the objects that `nerfdrive render`, scenarios and the viewer can change."""

    parked: bool = False
    """List those that stand still too."""

    def run(self) -> None:
        stage = self.simulator().stage
        if not (tracks := stage.actors + stage.setting.parked * self.parked):
            say("The scene has no moving objects. They need nerfdrive-splat, and boxes or a LiDAR to find them by.")
            return
        say(f"{'Id':10}{'Kind':34}{'Size (m)':20}{'Seen (s)':16}{'Speed (m/s)':14}Nearest (m)")
        for track in tracks:
            kind, times = track.kind + " (model-labelled)" * track.model_labelled, track.trajectory.times
            size, seen = " x ".join(f"{side:.1f}" for side in track.size), f"{times[0]:.1f} to {times[-1]:.1f}"
            say(f"{track.id:9} {kind:33} {size:20}{seen:16}{track.speed:<14.1f}{track.nearest_to(stage.path):.1f}")
