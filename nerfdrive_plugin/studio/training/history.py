"""The record of a run's steps, and the lines that tell the user how it goes."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.studio.schedule import Plan
from nerfdrive_plugin.support.messages import say, spoken_duration


@dataclass
class History:
    """It lives in the checkpoint, so it follows a run through resumes and moves."""

    steps: int = 0
    seconds: float = 0.0
    losses: list[list[float]] = field(default_factory=list)
    """[last step, count, mean loss] for runs of steps, which grow longer as the run does."""
    rates: list[list[float]] = field(default_factory=list)
    """[step, learning rate] wherever the main rate dropped at once by over a tenth, and at the start."""
    rate: float = float("inf")
    shrinks: list[list[int]] = field(default_factory=list)
    """[step, factor by which the pictures are shrunk] wherever that changed, and at the start. Old runs have none."""

    def add_shrink(self, factor: int) -> None:
        """That of the step under way."""
        if not self.shrinks or self.shrinks[-1][1] != factor:
            self.shrinks.append([self.steps, factor])

    def add(self, loss: float, rate: float, seconds: float) -> None:
        if rate < 0.9 * self.rate:
            self.rates.append([self.steps, rate])
        if not self.losses or self.losses[-1][1] > self.steps // 500:
            self.losses.append([0, 0, 0.0])
        _, count, mean = self.losses[-1]
        self.losses[-1] = [self.steps, count + 1, mean + (loss - mean) / (count + 1)]
        self.steps = self.steps + 1
        self.seconds = self.seconds + seconds
        self.rate = rate

    def state(self) -> dict[str, Any]:
        return dict(vars(self))


class Narrator:
    def __init__(self, plan: Plan, history: History) -> None:
        self.plan = plan
        self.history = history
        self._start = (history.steps + 1, history.seconds)
        self._next = history.seconds + 5.0
        self._warned = False

    def begin(self, hardware: str, viewer_lines: list[str]) -> None:
        if self.history.steps:
            say(f"Resuming after step {self.history.steps:,}, on the same schedule, to the end at {self.plan}.")
        say(f"Training for {self.plan} on {hardware}.", *viewer_lines)

    def tell(self, progress: float) -> None:
        history = self.history
        if history.seconds < self._next:
            return
        spent = history.seconds - self._start[1]
        self._next = history.seconds + min(max(10.0, spent / 10), 300.0)
        rate = (history.steps - self._start[0]) / spent
        left = min(
            (self.plan.steps - history.steps) / rate if self.plan.steps else np.inf,
            self.plan.seconds - history.seconds if self.plan.seconds else np.inf,
        )
        loss = np.mean([loss for _, _, loss in history.losses[-20:]])
        remaining = spoken_duration(max(left, 0))
        say(f"Step {history.steps:,} ({progress:.0%}): loss {loss:.5f}, {rate:.1f} steps/s, expect {remaining} more.")
        if left > 2 * 3600 and not self._warned:
            self._warned = True
            say(
                "For a result sooner, stop with Ctrl-C and add --max-minutes 10, with smaller images at the end of "
                "the command: nerfdrive-data --downscale-factor 4. nerfdrive-splat is far sharper in that time."
            )

    def end(self, run: Path) -> None:
        config = shlex.quote(str(run / "config.yml"))
        say(f"Finished {self.history.steps:,} steps in {spoken_duration(self.history.seconds)}. Next:")
        say(f"  nerfdrive report {shlex.quote(str(run))}")
        say(f"  ns-viewer --load-config {config} --viewer.websocket-host 127.0.0.1")
