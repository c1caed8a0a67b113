"""`nerfdrive evaluate`."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from tyro.conf import Positional, arg

from nerfdrive_plugin.evaluation.jobs import DEFAULT_TIMEOUT_S, RECORDED, Setup
from nerfdrive_plugin.support.messages import NerfdriveError, require, say
from nerfdrive_plugin.support.shipped import find_shipped

MAX_TIMEOUT_S = 1e6
MAX_LATENCY_MS = 10_000
MAX_REASONS = 8
"""So many episodes that did not pass are listed. The page has all."""


@dataclass
class Command:
    """Lets a policy drive through scenes, and scores it. An interrupted run is resumed."""

    scenes: Positional[Annotated[tuple[Path, ...], arg(metavar="SCENE [SCENE ...]")]]
    """Scene files."""
    policy: str
    """MODULE:NAME or FILE.py:NAME of a function or a class; grpc://HOST:PORT; or nothing, to do nothing."""
    scenarios: tuple[str, ...] = (RECORDED,)
    """Shipped names or YAML files. recorded is the drive's own traffic."""
    seeds: int = 1
    """How many episodes of each scenario on each scene."""
    output: Path = Path("evaluation")
    """A new folder, or that of an evaluation to resume or to run anew."""
    timeout: float = DEFAULT_TIMEOUT_S
    """Seconds that the policy may take for a step."""
    map: Path | None = None
    """An OpenDRIVE file (.xodr), whose lanes take the place of the scenes' own."""
    rig: Path | None = None
    """Your own cameras, LiDAR and vehicle: a YAML file, or a recording's calibration.json."""
    latency_ms: Annotated[float | Literal["measured"], arg(metavar="MS|measured")] = 0.0
    """From an observation to the moment at which its action takes hold. measured is the policy's own time."""
    step: float = 0.1
    """Seconds from one observation to the next."""
    odometry: bool = False
    """Give the policy the time, its pose and its yaw rate."""
    cameras: tuple[str, ...] | None = None
    """Those that the policy sees. Default: the front one, or all of a rig's. With no name after it: none."""
    lidar: bool = True
    """Give the policy the LiDAR, where the rig has one, or else the scene."""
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
        require(0 < self.timeout <= MAX_TIMEOUT_S, "--timeout", f"seconds above 0, up to {MAX_TIMEOUT_S:,.0f}")
        require(0 <= self.camera_noise < math.inf, "--camera-noise", "0 or more")
        require(0 <= self.lidar_noise < math.inf, "--lidar-noise", "0 or more")
        is_a_delay = self.latency_ms == "measured" or 0 <= self.latency_ms <= MAX_LATENCY_MS
        require(is_a_delay, "--latency-ms", f"milliseconds from 0 to {MAX_LATENCY_MS:,}, or measured")
        require(0.001 <= self.step <= 1, "--step", "seconds from 0.001 to 1")
        if self.rig and not self.rig.is_file():
            raise NerfdriveError(self.rig, "there is no such rig", "Name a YAML file, or a calibration.json.")
        for scene in self.scenes:
            if not scene.is_file():
                raise NerfdriveError(scene, "there is no such scene file", "Write one with `nerfdrive export`.")
        if self.map and not self.map.is_file():
            raise NerfdriveError(self.map, "there is no such map", "Name an OpenDRIVE file.")
        scenes = [scene.resolve() for scene in self.scenes]
        scenarios = [None if name == RECORDED else find_shipped(name, "scenario").resolve() for name in self.scenarios]
        setup = Setup(
            policy=self.policy,
            folder=Path.cwd(),
            cameras=self.cameras,
            lidar=self.lidar,
            camera_noise=self.camera_noise,
            lidar_noise=self.lidar_noise,
            films=self.films,
            bags=self.bags,
            device=self.device,
            timeout=self.timeout,
            map=self.map and self.map.resolve(),
            rig=self.rig and self.rig.resolve(),
            latency_ms=self.latency_ms,
            step=self.step,
            odometry=self.odometry,
        )

        from nerfdrive_plugin.evaluation.run import evaluate

        results = evaluate(self.output, scenes, scenarios, self.seeds, setup, self.processes, self.cluster)
        say(*_table(results), *_remarks(results), f"Wrote {self.output / 'report.html'}")
        if results["failed"] == results["count"]:
            raise NerfdriveError("--policy", "it failed in every episode", "The page has each error's traceback.")
        if not results["judged"]:
            remedy = "Mend the scenario. If it is not meant to endanger the car, give it `conflict: false`."
            raise NerfdriveError("--scenarios", "no episode was a test", remedy)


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
    lines = [f"{e['scene']}, {e['scenario']}, seed {e['seed']}: {e['reason']}" for e in not_passed[:MAX_REASONS]]
    if len(not_passed) > MAX_REASONS:
        lines.append(f"And {len(not_passed) - MAX_REASONS} more that did not pass.")
    if results["void"]:
        lines.append(f"{results['void']} of {results['count']} episodes were no test, and are left out of the figures.")
    if copied := [name for name, group in results["scenarios"].items() if group["distinct"] < group["judged"]]:
        lines.append(f"The seeds changed nothing in {', '.join(copied)}. The intervals count such copies once.")
    if results["changed_files"]:
        lines.append(
            f"{results['changed_files'][0]} changed while the policy drove, so the results may mix two versions."
        )
    return lines
