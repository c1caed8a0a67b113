"""Trainings in processes of their own, so that each one's memory and start-up are its own."""

import contextlib
import copy
import multiprocessing
import os
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import torch

from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.vanilla.fast_mlp import linear

Changes = dict[str, Any]
"""Values by dotted path into a trainer's config. `data.` and `model.` are short for their sections."""


@dataclass
class Settings:
    data: Path | None = None
    """The drive. Default: the generated one."""
    sequence: str | None = None
    last_frame: int | None = None
    cameras: tuple[str, ...] = ()
    output: Path = Path("outputs/benchmarks")
    """Where tables, plots and generated drives go."""
    minutes: float = 10.0
    """The length of a training that is limited by time. With 0, the table splat trains for --steps."""
    steps: int = 3000
    """The length of a training that is limited by steps."""
    downscale_factor: float = 2.0
    eval_interval: int = 4
    seeds: int = 1
    """Episodes of each scenario, in the table driving."""
    jobs: int = 1
    """Trainings at a time. They share the cores evenly."""
    rows: tuple[str, ...] = ()
    """Measure only these rows, in the tables quality, traffic and driving. The table splat has the parts
    training and simulator, and the table recognition takes shipped models."""

    def on_drive(self) -> Changes:
        split: Changes = {"data.downscale_factor": self.downscale_factor, "data.eval_interval": self.eval_interval}
        split |= {"data.sequence": self.sequence, "data.last_frame": self.last_frame, "data.cameras": self.cameras}
        return {"data.data": self.data or self.generated(DemoDrive()), **split}

    def drive(self) -> Drive:
        return open_drive(self.on_drive()["data.data"], last_frame=self.last_frame, sequence=self.sequence)

    def scene(self) -> Path:
        """The scene file that the table splat writes, and that later tables read."""
        return self.output / f"{self.sequence or self.on_drive()['data.data'].stem}.nerfdrive"

    def generated(self, demo: DemoDrive) -> Path:
        if not (folder := self.output / "drives" / digest(demo)).exists():
            write_demo(folder, demo)
        return folder

    def chosen(self, rows: dict[str, Any]) -> dict[str, Any]:
        return {name: row for name, row in rows.items() if name in self.rows or not self.rows}

    def apart(self, work: Callable[..., Any], calls: Iterable[Sequence[Any]]) -> list[Any]:
        threads = max(1, torch.get_num_threads() // self.jobs)

        def one(arguments: Sequence[Any]) -> Any:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return pool.apply(_quietly, (work, arguments, threads))

        with ThreadPoolExecutor(self.jobs) as pool:
            return list(pool.map(one, calls))


def _quietly(work: Callable[..., Any], arguments: Sequence[Any], threads: int) -> Any:
    torch.set_num_threads(threads)
    warnings.simplefilter("ignore")
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
        try:
            return work(*arguments)
        except SystemExit as stop:  # It would end the worker and leave the pool waiting.
            raise RuntimeError(stop.code) from None


def changed(config: Any, changes: Changes) -> Any:
    sections = {"data": config.pipeline.datamanager.dataparser, "model": config.pipeline.model}
    for path, value in changes.items():
        *parents, name = path.split(".")
        start = sections[parents.pop(0)] if parents and parents[0] in sections else config
        owner = reduce(lambda part, key: part[key] if isinstance(part, dict) else getattr(part, key), parents, start)
        getattr(owner, name)
        setattr(owner, name, value)
    return config


def our_config(name: str) -> Any:
    """Of `nerfdrive-splat`, or of a preset on the drive's default cameras."""
    from nerfdrive_plugin.commands.train import config_from_preset
    from nerfdrive_plugin.splat.method import specification

    if name == "nerfdrive-splat":
        return copy.deepcopy(specification.config)
    return changed(config_from_preset(name, ["--data", "."]), {"data.cameras": ()})


@contextlib.contextmanager
def prepared(config: Any) -> Iterator[Any]:
    """A trainer that is ready for its first step, in a folder that is removed afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        config.output_dir = Path(folder)
        config.vis = "none"
        torch.manual_seed(config.machine.seed)
        config.set_timestamp()
        config.save_config()
        trainer = config.setup(local_rank=0, world_size=1)
        trainer.setup()
        yield trainer


def trained(name: str, changes: Changes) -> Any:
    with prepared(changed(our_config(name), changes)) as trainer:
        trainer.train()
        trainer.pipeline.eval()
        return trainer


def seconds_of(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter() - start


def peak_flops(dtype: torch.dtype) -> float:
    """The most operations a second that torch reaches here on any of a few large products."""
    best = 0.0
    for size in (512, 1024, 2048):
        a = torch.randn(size, size).to(dtype)
        for product in (torch.mm, linear):
            best = max(best, *(2 * size**3 / seconds_of(lambda: product(a, a)) for _ in range(4)))  # noqa: B023
    return best


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))
