"""What runs in the policy's own process. It imports little, so that the process starts quickly."""

import atexit
import inspect
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.evaluation.policy.finding import find_policy
from nerfdrive_plugin.evaluation.policy.sources import Stamps, watch_reads
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.support.answers import array_from
from nerfdrive_plugin.support.memory import keep_freed_memory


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


def load(name: str, folder: Path, timeout: float) -> None:
    keep_freed_memory()
    _loaded.stamps = watch_reads()
    _loaded.named = find_policy(name, folder, timeout)
    if not _is_closed_after_each_episode(_loaded.named) and takes(_loaded.named, "close", 0):
        atexit.register(_loaded.named.close)


def begin_episode(rig: Rig) -> bool:
    """A class is made anew for each episode, so that it can keep a state. Returns whether it asks for odometry."""
    _loaded.driver = None  # First, so that two sets of weights are never in memory.
    _loaded.driver = _guarded(_loaded.named) if isinstance(_loaded.named, type) else _loaded.named
    if takes(_loaded.driver, "start", 1):
        _guarded(_loaded.driver.start, rig)
    return asks_for_odometry(_loaded.driver)


def act(observation: dict[str, np.ndarray]) -> tuple[np.ndarray, float]:
    """Its answer, and the seconds that it took. An answer on a GPU is ready only once it has been fetched."""
    start = time.perf_counter()
    answer = _guarded(array_from, _guarded(_loaded.driver, observation))
    return answer, time.perf_counter() - start


def end_episode() -> None:
    driver = _loaded.driver
    _loaded.driver = None
    if _is_closed_after_each_episode(_loaded.named) and takes(driver, "close", 0):
        _guarded(driver.close)


def sources() -> Stamps:
    return _loaded.stamps.copy()


def _is_closed_after_each_episode(named: Any) -> bool:
    """What is neither made nor started anew would stay closed."""
    return isinstance(named, type) or takes(named, "start", 1)


def asks_for_odometry(policy: Any) -> bool:
    return getattr(policy, "odometry", False) is True


def takes(policy: Any, method: str, count: int) -> bool:
    """Whether it has such a method of so many arguments. One of another form is its own affair, as a thread's is."""
    try:
        inspect.signature(getattr(policy, method)).bind(*[None] * count)
    except (AttributeError, TypeError):
        return False
    except ValueError:  # Native code that does not tell its arguments.
        return True
    return True


def _guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except PolicyFault:  # A bridge's.
        raise
    except BaseException as error:  # Also SystemExit, and asyncio's CancelledError.
        message = "".join(traceback.format_exception_only(error)).strip()
        if function is array_from:
            raise PolicyFault(message) from None
        its_own_frames = error.__traceback__ and error.__traceback__.tb_next
        raise PolicyFault(message, "".join(traceback.format_exception(type(error), error, its_own_frames))) from None
