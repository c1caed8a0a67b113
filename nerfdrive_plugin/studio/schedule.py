"""The length of a run, in steps or in minutes, and learning rates that follow how far it has got."""

from dataclasses import dataclass, field
from typing import Any

from nerfstudio.engine.schedulers import SchedulerConfig
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, MultiStepLR

from nerfdrive_plugin.support.messages import require


@dataclass(frozen=True)
class Plan:
    """A run ends at whichever limit it reaches first."""

    steps: int | None = None
    seconds: float | None = None
    shrink: int = 1
    """The factor by which training pictures stay smaller, where the time is too short for them."""

    def progress(self, steps: int, seconds: float) -> float:
        return min(1.0, max(steps / self.steps if self.steps else 0.0, seconds / self.seconds if self.seconds else 0.0))

    def __str__(self) -> str:
        limits = [f"{self.steps:,} steps"] if self.steps else []
        limits += [f"{self.seconds / 60:g} minutes"] if self.seconds else []
        words = " or ".join(limits)
        if len(limits) > 1:
            words += ", whichever ends first"
        if self.shrink > 1:
            words += f", on pictures shrunk by {self.shrink},"
        return words


@dataclass
class ProgressSchedulerConfig(SchedulerConfig):
    """Its schedulers have `follow(progress)`, which the trainer calls in place of `step()`."""

    def setup(self, **kwargs: Any) -> "ProgressSchedulerConfig":
        return self

    def get_scheduler(self, optimizer: Optimizer, lr_init: float) -> LRScheduler:
        return self._target(optimizer, self)

    def check(self) -> None:
        raise NotImplementedError


@dataclass
class MilestoneSchedulerConfig(ProgressSchedulerConfig):
    _target: type = field(default_factory=lambda: MilestoneScheduler)
    milestones: tuple[float, ...] = (0.5, 0.75, 0.9)
    """The fractions of the run at which the learning rate drops."""
    gamma: float = 0.5
    """What each drop multiplies it by."""

    def check(self) -> None:
        require(all(0 < m < 1 for m in self.milestones), "scheduler.milestones", "fractions between 0 and 1")
        require(self.gamma > 0, "scheduler.gamma", "a positive number")


class MilestoneScheduler(MultiStepLR):
    """MultiStepLR, told of each milestone as the run reaches it: under a time budget no step is known before."""

    def __init__(self, optimizer: Optimizer, config: MilestoneSchedulerConfig) -> None:
        super().__init__(optimizer, milestones=[], gamma=config.gamma)
        self.fractions = list(config.milestones)

    def follow(self, progress: float) -> None:
        if (due := sum(progress >= fraction for fraction in self.fractions) - self.milestones.total()) > 0:
            self.milestones[self.last_epoch + 1] = due
        self.step()


@dataclass
class DecaySchedulerConfig(ProgressSchedulerConfig):
    _target: type = field(default_factory=lambda: DecayScheduler)
    final_share: float = 0.1
    """The learning rate falls exponentially to this share of itself."""
    wait_share: float = 0.0
    """It is zero for this share of the run: a scene that is still a blur pulls poses the wrong way."""

    def check(self) -> None:
        require(self.final_share > 0, "scheduler.final-share", "a positive number")


class DecayScheduler(LRScheduler):
    def __init__(self, optimizer: Optimizer, config: DecaySchedulerConfig) -> None:
        self.final_share = config.final_share
        self.wait_share = config.wait_share
        self.progress = 0.0
        super().__init__(optimizer)

    def get_lr(self) -> list[Any]:
        share = self.final_share**self.progress if self.progress >= self.wait_share else 0.0
        return [rate * share for rate in self.base_lrs]

    def follow(self, progress: float) -> None:
        self.progress = progress
        self.step()
