"""`nerfdrive sweep`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tyro.conf import Positional

from nerfdrive_plugin.commands.driving import DrivingOptions, checked_scene, remarks_on_changes
from nerfdrive_plugin.support.messages import NerfdriveError, require, say
from nerfdrive_plugin.support.shipped import find_shipped

MAX_EPISODES = 5000
"""The estimate of the boundary solves a system of this size in each round."""
MAX_BOUNDARY_VALUES = 4


@dataclass(kw_only=True)
class Command(DrivingOptions):
    """Varies a scenario's ranges, and finds where a policy begins to fail. An interrupted run is resumed."""

    scene: Positional[Path]
    """A scene file."""
    scenario: str
    """A shipped name or a YAML file, some of whose numbers are ranges [from, to]."""
    output: Path = Path("sweep")
    """A new folder, or that of a sweep to resume or to run anew."""
    vary: tuple[str, ...] = ()
    """The ranges to vary, such as ego_speed. The others stay at their middles. Default: all."""
    episodes: int | None = None
    """Default: 24 for each range that is varied."""
    batch: int = 4
    """So many episodes are chosen at a time, and can run at once."""
    seed: int = 0
    """Draws what is no range, such as the place in the street."""

    def run(self) -> None:
        require(self.episodes is None or 0 < self.episodes <= MAX_EPISODES, "--episodes", f"1 to {MAX_EPISODES}")
        require(self.batch > 0, "--batch", "a count of 1 or more")
        require(self.seed >= 0, "--seed", "0 or more")
        setup = self.setup()
        scene = checked_scene(self.scene)
        scenario = find_shipped(self.scenario, "scenario").resolve()

        from nerfdrive_plugin.evaluation.sweep.run import Search, sweep

        search = Search(self.vary, self.episodes, self.batch, self.seed)
        results = sweep(self.output, scene, scenario, search, setup, self.processes, self.cluster)
        say(*_findings(results, self.output), *remarks_on_changes(results), f"Wrote {self.output / 'report.html'}")
        if results["failed"] == results["count"]:
            raise NerfdriveError("--policy", "it failed in every episode", "The page has each error's traceback.")
        if not results["judged"]:
            raise NerfdriveError("--scenario", f"no episode was a test ({results['episodes'][0]['void']})", "Mend it.")


def _findings(results: dict[str, Any], output: Path) -> list[str]:
    failures = results["judged"] - results["passed"]
    lines = [f"{failures} of {results['judged']} episodes failed."]
    if results["void"]:
        lines.append(f"Another {results['void']} were no test.")
    ranges = results["sweep"]["ranges"]
    boundary = results["sweep"]["boundary"]
    if not boundary:
        lines.append("No boundary was found within these ranges.")
    elif len(ranges) == 1:
        name = ranges[0]["name"]
        values = ", ".join(f"{point[name]:.3g}" for point in boundary[:MAX_BOUNDARY_VALUES])
        lines.append(f"The verdict changes where {name} is {values}.")
    else:
        lines += [f"{one['name']} turns {one['influence']:.0%} of the verdicts." for one in ranges]
    if failures:
        lines.append(f"Each failure is a scenario file in {output / 'failures'}")
    return lines
