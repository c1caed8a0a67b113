"""An evaluation's folder. It holds the episodes of one policy, as that was during one run and its resumptions."""

import contextlib
import json
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from nerfdrive_plugin.drive.jsonfile import read_object
from nerfdrive_plugin.evaluation.jobs import Job, Setup
from nerfdrive_plugin.evaluation.policy.sources import Stamps, first_changed
from nerfdrive_plugin.support.files import refuse_occupied, write_bytes, write_json
from nerfdrive_plugin.support.messages import NerfdriveError, say

SETUP = "setup.json"
RESULTS = "results.json"
"""Written last. A folder that has it is finished."""
REPORT = "report.html"
EPISODES = "episodes"
SOURCES = "policy-files.json"
"""What the policy has read. Only an unfinished evaluation has it."""
PREVIOUS = "previous"
LOCK = ".lock"
FREE_TO_CHANGE = ("folder", "device", "timeout", "map")
"""The settings that do not change what a finished episode means, or that change its name."""
LATER_SETTINGS = {"rig": None, "latency_ms": 0.0, "step": 0.1, "odometry": False}
"""As they were in a release that did not store them."""


class Folder:
    def __init__(self, path: Path, setup: Setup) -> None:
        self.path = path
        self.setup = setup
        self.changed_files: list[str] = []
        """Of the policy's, while it drove."""
        self._stamps: Stamps = {}

    def check(self) -> None:
        """Refuses one that holds anything but an evaluation with these settings."""
        if not (self.path / SETUP).is_file():
            if not (self.path.is_dir() and [path.name for path in self.path.iterdir()] == [LOCK]):
                refuse_occupied(self.path)
            return
        before = LATER_SETTINGS | read_object(self.path / SETUP)
        if changed := [key for key, value in self._settings().items() if before.get(key) != value]:
            cause = f"it holds an evaluation with another --{changed[0].replace('_', '-')} ({before.get(changed[0])})"
            raise NerfdriveError(self.path, cause, "Name a new folder.")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / LOCK)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            cause = "another evaluation is writing to it"
            raise NerfdriveError(self.path, cause, "Wait for that one, or name a new folder.") from None
        try:
            self.check()
            yield
        finally:
            lock.release()

    def begin(self, jobs: Sequence[Job]) -> list[Job]:
        """Returns those that are still to be run. Only an interrupted run of the same policy is resumed."""
        if why_not := self._why_not_resumed(jobs):
            self._set_aside()
            say(f"{why_not}, so all episodes are run anew. What was there is now in {self.path / PREVIOUS}.")
        if (self.path / SOURCES).is_file():
            self._stamps = read_object(self.path / SOURCES)
        write_json(self.path / SETUP, self._settings())
        pending = [job for job in jobs if not self._is_done(job)]
        if len(pending) < len(jobs):
            say(f"Resuming: {len(jobs) - len(pending)} of {len(jobs)} episodes are done.")
        return pending

    def store(self, result: dict[str, Any], files: dict[str, bytes], stamps: Stamps) -> None:
        differing = (path for path, stamp in stamps.items() if self._stamps.get(path) not in (None, stamp))
        self.changed_files = list(dict.fromkeys([*self.changed_files, *differing]))
        if stamps.keys() - self._stamps.keys() or not (self.path / SOURCES).is_file():
            self._stamps = stamps | self._stamps
            write_json(self.path / SOURCES, self._stamps)
        for suffix, content in files.items():
            write_bytes(self.path / EPISODES / f"{result['name']}{suffix}", content)
        write_json(self.path / EPISODES / f"{result['name']}.json", result)  # Last, since it marks the episode as done.

    def episode(self, job: Job) -> dict[str, Any]:
        return read_object(self.path / EPISODES / f"{job.name}.json")

    def finish(self, results: dict[str, Any]) -> None:
        write_json(self.path / RESULTS, results)
        (self.path / SOURCES).unlink(missing_ok=True)

    def _why_not_resumed(self, jobs: Sequence[Job]) -> str | None:
        stored = {path.stem for path in (self.path / EPISODES).glob("[!.]*.json")}
        if (self.path / RESULTS).is_file():
            return "This folder's evaluation is finished"
        if not stored:
            return None
        if not (self.path / SOURCES).is_file():
            return "It is not known which policy drove this folder's episodes"
        if stored - {job.name for job in jobs}:
            return "This folder has episodes of other scenes, scenarios or seeds"
        changed = first_changed(read_object(self.path / SOURCES))
        return changed and f"{changed} has changed since the policy read it"

    def _set_aside(self) -> None:
        """The results go last, so that an interruption here cannot make a finished run look resumable."""
        previous = self.path / PREVIOUS
        if (self.path / EPISODES).exists():
            shutil.rmtree(previous, ignore_errors=True)
        previous.mkdir(exist_ok=True)
        shutil.copy(self.path / SETUP, previous)
        for name in (EPISODES, SOURCES, REPORT, RESULTS):
            if (self.path / name).exists():
                (self.path / name).replace(previous / name)

    def _is_done(self, job: Job) -> bool:
        """One in which the policy failed is tried again: what it lacked may be there now."""
        return (self.path / EPISODES / f"{job.name}.json").is_file() and self.episode(job)["error"] is None

    def _settings(self) -> dict[str, Any]:
        """As they read back from JSON."""
        settings = {key: value for key, value in asdict(self.setup).items() if key not in FREE_TO_CHANGE}
        settings["rig"] = self.setup.rig and self.setup.rig.name
        return json.loads(json.dumps(settings))
