"""`nerfdrive evaluate`."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import Positional, arg

from nerfdrive_plugin.support.messages import NerfdriveError, require, say
from nerfdrive_plugin.support.shipped import find_shipped


@dataclass
class Command:
    """Lets a policy drive through scenes, and scores it. Run it again to resume."""

    scenes: Positional[Annotated[tuple[Path, ...], arg(metavar="SCENE [SCENE ...]")]]
    """Scene files."""
    policy: str
    """MODULE:NAME or FILE.py:NAME of a function or a class; or nothing, for a driver who does nothing."""
    scenarios: tuple[str, ...] = ("recorded",)
    """Shipped names or YAML files. recorded is the drive's own traffic."""
    seeds: int = 1
    """How many episodes of each scenario on each scene."""
    output: Path = Path("evaluation")
    """A new folder, or that of an evaluation to resume."""
    cameras: tuple[str, ...] | None = None
    """Those that the policy sees. Default: the front one. With no name after it: none."""
    lidar: bool = True
    """Give the policy the LiDAR, where the scene has one."""
    camera_noise: float = 0.0
    """A standard deviation, in steps of an 8-bit value."""
    lidar_noise: float = 0.0
    """A standard deviation, in metres of range."""
    films: bool = True
    """Write a film of each episode."""
    bags: bool = False
    """Write each episode as a ROS 2 bag."""
    processes: int | None = None
    """Episodes at a time. Default: one for each core."""
    cluster: str | None = None
    """The address of a Dask scheduler, whose workers find the scenes and the policy at the same paths."""
    device: Literal["auto", "cpu", "cuda"] = "auto"
    """auto takes a GPU where there is one."""

    def run(self) -> None:
        require(bool(self.scenes), "SCENE", "one or more scene files")
        require(bool(self.scenarios), "--scenarios", "one or more names")
        require(self.seeds > 0, "--seeds", "a count of 1 or more")
        require(self.processes is None or self.processes > 0, "--processes", "1 or more")
        require(0 <= self.camera_noise < math.inf, "--camera-noise", "0 or more")
        require(0 <= self.lidar_noise < math.inf, "--lidar-noise", "0 or more")
        for scene in self.scenes:
            if not scene.is_file():
                raise NerfdriveError(scene, "there is no such scene file", "Write one with `nerfdrive export`.")
        scenes = list(dict.fromkeys(scene.resolve() for scene in self.scenes))
        names = dict.fromkeys(self.scenarios)
        scenarios = [None if name == "recorded" else find_shipped(name, "scenario").resolve() for name in names]

        from nerfdrive_plugin.evaluation.run import evaluate
        from nerfdrive_plugin.evaluation.worker import Setup

        sensors = self.cameras, self.lidar, self.camera_noise, self.lidar_noise
        setup = Setup(self.policy, Path.cwd(), *sensors, self.films, self.bags, self.device)
        results = evaluate(self.output, scenes, scenarios, self.seeds, setup, self.processes, self.cluster)

        say(f"{'Scenario':16}{'Episodes':10}{'Collisions':12}{'NeuroNCAP':11}HD-Score")
        for name, row in [*results["scenarios"].items(), ("all", results)]:
            rate = "" if row["collision_rate"] is None else f"{row['collision_rate']:.0%}"
            say(f"{name:15} {row['count']:<10}{rate:12}{row['ncap_score']:<11.2f}{row['hd_score']:.2f}")
        if errors := [episode["error"] for episode in results["episodes"] if episode["error"]]:
            say(f"The policy failed in {len(errors)} episodes, first with: {errors[0]}")
        say(f"Wrote {self.output / 'report.html'}")
