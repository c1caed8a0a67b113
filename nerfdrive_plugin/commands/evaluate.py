"""`nerfdrive evaluate`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from tyro.conf import Positional, UseAppendAction, arg

from nerfdrive_plugin.commands.driving import DrivingOptions, checked_scene, remarks_on_changes
from nerfdrive_plugin.evaluation.jobs import RECORDED
from nerfdrive_plugin.support.messages import NerfdriveError, require, say
from nerfdrive_plugin.support.shipped import find_shipped

MAX_REASONS = 8
"""So many episodes that did not pass are listed. The page has all."""


@dataclass(kw_only=True)
class Command(DrivingOptions):
    """Lets a policy drive through scenes, and scores it. An interrupted run is resumed."""

    scenes: Positional[Annotated[tuple[Path, ...], arg(metavar="SCENE [SCENE ...]")]]
    """Scene files."""
    scenarios: tuple[str, ...] = (RECORDED,)
    """Shipped names or YAML files. recorded is the drive's own traffic."""
    seeds: int = 1
    """How many episodes of each scenario on each scene."""
    output: Path = Path("evaluation")
    """A new folder, or that of an evaluation to resume or to run anew."""
    require: UseAppendAction[list[list[str]]] = field(default_factory=list)
    """Conditions that set the exit status, such as "pass_rate>=0.95", in quotes."""
    baseline: Path | None = None
    """The folder of an earlier evaluation, to compare with episode by episode."""
    junit: Path | None = None
    """An XML file to write for CI, with a test for each episode."""

    def run(self) -> None:
        require(bool(self.scenes), "SCENE", "one or more scene files")
        require(bool(self.scenarios), "--scenarios", "one or more names")
        require(self.seeds > 0, "--seeds", "a count of 1 or more")
        require(all(self.require), "--require", 'a condition, such as "pass_rate>=0.95"')
        require(self.junit is None or not self.junit.is_dir(), "--junit", "a file's name, and not a folder's")
        setup = self.setup()
        scenes = [checked_scene(scene) for scene in self.scenes]
        scenarios = [None if name == RECORDED else find_shipped(name, "scenario").resolve() for name in self.scenarios]

        from nerfdrive_plugin.evaluation.gate.junit import write_junit
        from nerfdrive_plugin.evaluation.run import Gate, evaluate

        gate = Gate([text for given in self.require for text in given], self.baseline)
        results = evaluate(self.output, scenes, scenarios, self.seeds, setup, self.processes, self.cluster, gate)
        if self.junit:
            write_junit(self.junit, results, self.output)
        say(*_table(results), *_remarks(results), *_comparison(results), f"Wrote {self.output / 'report.html'}")
        for one in results["requirements"]:
            value = "has no value" if one["value"] is None else f"is {one['value']:.4g}"
            say(f"{'Met' if one['met'] else 'Not met'}: {one['requirement']}. It {value}.")
        if results["failed"] == results["count"]:
            raise NerfdriveError("--policy", "it failed in every episode", "The page has each error's traceback.")
        if not results["judged"]:
            remedy = "Mend the scenario. If it is not meant to endanger the car, give it `conflict: false`."
            raise NerfdriveError("--scenarios", "no episode was a test", remedy)
        if not all(one["met"] for one in results["requirements"]):
            raise SystemExit(1)


def _table(results: dict[str, Any]) -> list[str]:
    def figure(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    rows = [["Scenario", "Pass rate", "95% interval", "Passed", "Collisions", "NeuroNCAP", "HD-Score", "Start (km/h)"]]
    for name, group in [*results["scenarios"].items(), (None, results)]:
        staged = [e for e in results["episodes"] if name in (None, e["scenario"]) and e["speed"] is not None]
        speeds = sorted({round(3.6 * episode["speed"]) for episode in staged})
        rows.append(
            [
                name or "all",
                figure(group["pass_rate"], ".0%"),
                "{:.0%} to {:.0%}".format(*group["intervals"]["pass_rate"]),
                f"{group['passed']} of {group['judged']}",
                figure(group["collision_rate"], ".0%"),
                figure(group["ncap_score"], ".2f"),
                figure(group["hd_score"], ".2f"),
                " to ".join(map(str, dict.fromkeys(speeds[:1] + speeds[-1:]))),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _remarks(results: dict[str, Any]) -> list[str]:
    not_passed = [episode for episode in results["episodes"] if not episode["passed"]]
    lines = [f"{episode['name']}: {episode['reason']}" for episode in not_passed[:MAX_REASONS]]
    if len(not_passed) > MAX_REASONS:
        lines.append(f"And {len(not_passed) - MAX_REASONS} more that did not pass.")
    if results["void"]:
        lines.append(f"{results['void']} of {results['count']} episodes were no test, and are left out of the figures.")
    if copied := [name for name, group in results["scenarios"].items() if group["distinct"] < group["judged"]]:
        lines.append(f"The seeds changed nothing in {', '.join(copied)}. The intervals count such copies once.")
    return lines + remarks_on_changes(results)


def _comparison(results: dict[str, Any]) -> list[str]:
    if not (baseline := results.get("baseline")):
        return []
    counts = "{newly_failing} of {pairs} episodes began to fail, and {newly_passing} ceased to".format(**baseline)
    lines = [f"Against the baseline, {counts}."]
    if baseline["pairs"]:
        low, high = (100 * end for end in baseline["intervals"]["pass_rate_change"])
        change = 100 * baseline["pass_rate_change"]
        lines.append(f"The pass rate changed by {change:+.0f} points (paired 95% interval: {low:+.0f} to {high:+.0f}).")
    for change in sorted(baseline["changes"], key=lambda change: change["passed"])[:MAX_REASONS]:
        lines.append(f"  {'Ceased' if change['passed'] else 'Began'} to fail: {change['name']}")
    if len(baseline["changes"]) > MAX_REASONS:
        lines.append(f"  And {len(baseline['changes']) - MAX_REASONS} more.")
    return lines + baseline["notes"]
