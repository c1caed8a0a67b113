"""The real drives, and the trainings on them that the tables share."""

import json
import shutil
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import Settings, seconds_of
from benchmarks.manual.trees import OURS, Tree
from nerfdrive_plugin.support.files import write_json
from nerfdrive_plugin.support.messages import NerfdriveError, say
from nerfdrive_plugin.support.parallel import core_count


class RealDrive(NamedTuple):
    title: str
    settings: Settings
    minutes: float


DRIVES = {
    "day-street": RealDrive("`day-street`", Settings(), 2),
    "kitti-04": RealDrive("KITTI 04", Settings(), 2),
    "nuscenes": RealDrive("nuScenes", Settings(sequence="scene-0523", downscale_factor=1), 10),
    "pandaset": RealDrive("PandaSet", Settings(downscale_factor=1), 10),
}
"""By the names of their folders."""
FULL_SIZE = ("nuscenes", "pandaset")


class Training(NamedTuple):
    drive: str
    tree: str = OURS
    time_share: float = 1.0
    """Of the drive's minutes."""
    steps: int = 0
    """In place of those."""
    exports: bool = False


class Bench:
    def __init__(self, drives: Path, output: Path) -> None:
        for name in DRIVES:
            if not (drives / name).is_dir():
                raise NerfdriveError(drives / name, "there is no such folder", "docs/benchmarks.md lists the drives.")
        self.drives = drives.absolute()
        self.output = output.absolute()
        self.tree = cache(lambda name: Tree.of(name, self.output))

    def settings(self, drive: str) -> Settings:
        return replace(DRIVES[drive].settings, data=self.drives / drive, output=self.output / "scenes" / OURS)

    def folder(self, training: Training) -> Path:
        length = f"{training.steps}-steps" if training.steps else f"{training.time_share:g}"
        return self.output / "runs" / f"{training.drive}-{training.tree}-{length}"

    def scene(self, drive: str, tree: str = OURS) -> Path:
        return self.output / "scenes" / tree / self.settings(drive).scene().name

    def results(self, trainings: Iterable[Training]) -> dict[Training, dict[str, float]]:
        """Each has one core, and the longest start first. One that has its results on disk is not run again."""
        ordered = sorted(trainings, key=lambda training: -DRIVES[training.drive].minutes * training.time_share)
        for training in ordered:
            if not self._results_file(training).exists():
                self.tree(training.tree)
        with ThreadPoolExecutor(core_count()) as pool:
            results = dict(zip(ordered, pool.map(self._result, ordered)))
        for training in ordered:
            if training.exports:
                results[training] |= self._export(training)
        return results

    def _results_file(self, training: Training) -> Path:
        return self.folder(training) / "results.json"

    def _result(self, training: Training) -> dict[str, float]:
        if not self._results_file(training).exists():
            write_json(self._results_file(training), self._measure(training))
        return json.loads(self._results_file(training).read_text())

    def _measure(self, training: Training) -> dict[str, float]:
        folder = self.folder(training)
        say(f"Training {folder.name}")
        shutil.rmtree(folder, ignore_errors=True)
        tree = self.tree(training.tree)
        minutes = DRIVES[training.drive].minutes * training.time_share
        length = {"max_num_iterations": training.steps} if training.steps else {"max_minutes": minutes}
        changes = self.settings(training.drive).on_drive() | length
        saves = training.exports and training.drive in FULL_SIZE
        return tree.script("train", threads=1, folder=folder, changes=changes, saves_pictures=saves)

    def _export(self, training: Training) -> dict[str, float]:
        """On all cores, once the trainings are over. Only a run's first export counts: the cache serves later ones."""
        folder = self.folder(training)
        if not (file := folder / "export.json").exists():
            tree = self.tree(training.tree)
            scene = self.scene(training.drive, training.tree)
            scene.parent.mkdir(parents=True, exist_ok=True)
            seconds = seconds_of(lambda: tree.nerfdrive("export", folder / "run", "--output", scene))
            write_json(file, {"export": seconds, "megabytes": scene.stat().st_size / 1e6})
        return json.loads(file.read_text())
