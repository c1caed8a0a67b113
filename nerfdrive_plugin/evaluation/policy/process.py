"""A policy as the evaluation sees it. Whatever it does, it fails an episode at worst."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.evaluation.policy import host
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.evaluation.policy.sources import Stamps
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.support.children import Child, ChildDied, ChildTimedOut
from nerfdrive_plugin.support.messages import NerfdriveError

LOADING_STEPS = 5
"""Importing a policy, or making its instance, may take as long as so many steps."""
MIN_LOADING_S = 60.0
"""However short the steps are: importing torch on a busy machine takes half of this."""


class PolicyProcess:
    """The process serves one episode after another, so weights load once. One that has died or hung is replaced."""

    def __init__(self, name: str, folder: Path, timeout: float) -> None:
        self.name = name
        self.folder = folder
        self.timeout = timeout
        self._loading_time = max(LOADING_STEPS * timeout, MIN_LOADING_S)
        self._child: Child | None = None

    def load(self) -> None:
        """Raises `NerfdriveError` for a policy that cannot be found or imported."""
        if self._child is not None and not self._child.is_closed:
            return
        self._child = Child()
        try:
            self._call(self._loading_time, host.load, self.name, self.folder, self.timeout)
        except PolicyFault as fault:
            cause = f"while {self.name} was imported, {fault.message}"
            raise NerfdriveError("--policy", cause, "Mend it, or give a longer --timeout if it is slow.") from None
        except NerfdriveError:
            self.close()
            raise

    def begin_episode(self, rig: Rig) -> bool:
        """Returns whether the policy asks for odometry."""
        try:
            self.load()
        except NerfdriveError as error:
            raise PolicyFault(str(error)) from None
        return self._call(self._loading_time, host.begin_episode, rig)

    def act(self, observation: dict[str, np.ndarray]) -> tuple[np.ndarray, float]:
        """Its answer, and the seconds that it took."""
        return self._call(self.timeout, host.act, observation)

    def end_episode(self) -> None:
        if self._child is not None and not self._child.is_closed:
            self._call(self._loading_time, host.end_episode)

    def sources(self) -> Stamps:
        """The files that it has read."""
        if self._child is None or self._child.is_closed:
            return {}
        return self._call(self._loading_time, host.sources)

    def close(self) -> None:
        if self._child is not None:
            self._child.close()

    def _call(self, timeout: float, function: Callable[..., Any], *arguments: Any) -> Any:
        assert self._child is not None
        try:
            return self._child.call(function, *arguments, timeout=timeout)
        except ChildTimedOut:
            raise PolicyFault(f"the policy timed out: it gave no answer within {timeout:g} s") from None
        except ChildDied as death:
            raise PolicyFault(f"the policy's process {death}") from None
