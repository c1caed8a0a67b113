"""What runs in the policy's own process. It imports little, so that the process starts quickly."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.evaluation.policy.finding import find_policy
from nerfdrive_plugin.evaluation.policy.sources import Stamps, watch_reads
from nerfdrive_plugin.support.answers import array_from


class PolicyFault(Exception):
    """It fails one episode, and no other."""

    def __init__(self, message: str, details: str | None = None) -> None:
        super().__init__(message, details)
        self.message = message
        self.details = details
        """The policy's traceback."""


@dataclass
class _Loaded:
    stamps: Stamps = field(default_factory=dict)
    named: Any = None
    """The function or the class."""
    driver: Any = None
    """What is called in this episode."""


_loaded = _Loaded()


def load(name: str, folder: Path) -> None:
    _loaded.stamps = watch_reads()
    _loaded.named = find_policy(name, folder)


def begin_episode() -> None:
    """A class is made anew for each episode, so that it can keep a state."""
    _loaded.driver = None  # First, so that two sets of weights are never in memory.
    _loaded.driver = _guarded(_loaded.named) if isinstance(_loaded.named, type) else _loaded.named


def act(observation: dict[str, np.ndarray]) -> np.ndarray:
    return _guarded(array_from, _guarded(_loaded.driver, observation))


def sources() -> Stamps:
    return _loaded.stamps.copy()


def _guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except BaseException as error:  # Also SystemExit, and asyncio's CancelledError.
        message = "".join(traceback.format_exception_only(error)).strip()
        if function is array_from:
            raise PolicyFault(message) from None
        its_own_frames = error.__traceback__ and error.__traceback__.tb_next
        raise PolicyFault(message, "".join(traceback.format_exception(type(error), error, its_own_frames))) from None
