"""`nerfdrive objects`."""

from dataclasses import dataclass

from nerfdrive_plugin.commands.options import RunOptions
from nerfdrive_plugin.support.messages import say


@dataclass
class Command(RunOptions):
    """Lists the objects that `nerfdrive render`, scenarios and the viewer can change."""

    parked: bool = False
    """List those that stand still too."""

    def run(self) -> None:
        sim = self.simulator()
        tracks = sim.world.actors + sim.world.setting.parked * self.parked
        if not tracks:
            say("The scene has no moving objects. They need nerfdrive-splat, and boxes or a LiDAR to find them by.")
            if standing := len(sim.world.setting.parked):
                say(f"--parked lists the {standing} that stand still.")
            return
        say(f"{'Id':11}{'Kind':34}{'Category':12}{'Size (m)':20}{'Seen (s)':16}{'Speed (m/s)':14}Nearest (m)")
        for track in tracks:
            kind = track.kind + " (model-labelled)" * track.model_labelled
            size = " x ".join(f"{side:.1f}" for side in track.size)
            first, last = track.trajectory.times[[0, -1]].round(1) + 0.0  # Adding zero turns -0.0 into 0.0.
            seen = f"{first:.1f} to {last:.1f}"
            nearest = track.nearest_to(sim.world.path)
            number = sim.traffic.number(track.id)
            say(f"{number:<10} {kind:33} {track.category:12}{size:20}{seen:16}{track.speed:<14.1f}{nearest:.1f}")
