"""What an evaluation is to run: its settings, and a job for each episode."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from itertools import product
from pathlib import Path
from typing import Any, Literal

from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.support.files import safe_name
from nerfdrive_plugin.support.shipped import shipped

RECORDED = "recorded"
"""Stands for no scenario."""
DEFAULT_TIMEOUT_S = 60.0
MAX_NAME_LENGTH = 80
"""Of the readable part of an episode's name, which has to fit a file's."""


@dataclass(frozen=True)
class Setup:
    """What all episodes of an evaluation share."""

    policy: str
    folder: Path
    """From which the policy is looked for."""
    cameras: tuple[str, ...] | None = None
    lidar: bool = True
    """Where the scene has one."""
    camera_noise: float = 0.0
    lidar_noise: float = 0.0
    films: bool = True
    bags: bool = False
    device: str = "auto"
    timeout: float = DEFAULT_TIMEOUT_S
    map: Path | None = None
    """An OpenDRIVE file."""
    rig: Path | None = None
    latency_ms: float | Literal["measured"] = 0.0
    step: float = 0.1
    odometry: bool = False

    @property
    def latency(self) -> float | None:
        """Seconds, unless it is measured."""
        return None if self.latency_ms == "measured" else self.latency_ms / 1000

    def stored(self) -> dict[str, Any]:
        """As it reads back from JSON."""
        return json.loads(json.dumps(asdict(self), default=str))

    @staticmethod
    def from_stored(stored: dict[str, Any]) -> "Setup":
        values = {field.name: stored[field.name] for field in fields(Setup) if field.name in stored}
        values |= {key: Path(values[key]) for key in ("folder", "map", "rig") if values.get(key)}
        cameras = values.pop("cameras", None)
        return Setup(cameras=None if cameras is None else tuple(cameras), **values)


@dataclass(frozen=True)
class Source:
    """A scene file or a scenario's."""

    path: Path | None
    label: str
    """What the results call it. No other of its kind in this evaluation has the same."""
    content: str
    """A digest."""


@dataclass(frozen=True)
class Job:
    scene: Source
    scenario: Source
    seed: int
    setup: Setup
    lane_map: str
    rig: str
    """Digests of the setup's."""
    run: str
    """New for each call of `evaluate`, so that a worker that lives on keeps no scene or policy of an earlier one."""

    @property
    def key(self) -> str:
        """The same for the same scene, scenario and seed, whatever their files are called."""
        return digest(self.scene.content, self.scenario.content, self.seed)[:16]

    @property
    def name(self) -> str:
        """It changes when the scene or the scenario does, so that no stale episode is taken for done."""
        key = digest(self.scene.label, self.scenario.label, self.key, self.lane_map, self.rig)
        readable = f"{Path(self.scene.label).stem}-{self.scenario.label}"[:MAX_NAME_LENGTH]
        return safe_name(f"{readable}-{self.seed}-{key[:8]}")


def plan_jobs(
    scenes: Sequence[Path], scenarios: Sequence[Path | None], seeds: int, setup: Setup, run: str
) -> list[Job]:
    scenes = list(dict.fromkeys(scenes))
    scenarios = list(dict.fromkeys(scenarios))
    scene_sources = map(source_of, scenes, _labels(scenes, with_suffix=True))
    scenario_sources = map(source_of, scenarios, _labels(scenarios, with_suffix=False))
    cases = product(scene_sources, scenario_sources, range(seeds))
    lane_map = source_of(setup.map).content
    rig = source_of(setup.rig).content
    return [Job(scene, scenario, seed, setup, lane_map, rig, run) for scene, scenario, seed in cases]


def source_of(path: Path | None, label: str = "") -> Source:
    content = hashlib.sha256()
    if path is not None:
        with path.open("rb") as file:
            while block := file.read(2**20):
                content.update(block)
    return Source(path, label, content.hexdigest())


def _labels(paths: Sequence[Path | None], with_suffix: bool) -> list[str]:
    """For each, the shortest end of its path that no other has. What is shipped keeps its plain name."""
    ours = {path.resolve() for path in shipped("scenario").values()}
    choices = []
    for path in paths:
        if path is None or path in ours:
            choices.append([path.stem if path else RECORDED])
            continue
        forms = [path] if with_suffix else [path.with_suffix(""), path]
        choices.append(
            [Path(*form.parts[-count:]).as_posix() for count in range(1, len(path.parts) + 1) for form in forms]
        )

    def shortest(own: list[str]) -> str:
        taken = {label for other in choices if other is not own for label in other}
        return next((label for label in own if label not in taken), own[-1])

    return [shortest(own) for own in choices]
