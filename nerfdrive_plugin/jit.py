"""numba, set up for any machine. Import it late; numba loads slowly."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from nerfdrive_plugin.cache import cache_root, can_write
from nerfdrive_plugin.messages import say


def compiled(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with a cache on disk: beside the source, or in ours if the installation is read-only."""

    def decorate(function: Any) -> Any:
        before = numba.config.CACHE_DIR
        if not before and not can_write(Path(function.__code__.co_filename).parent / "__pycache__"):
            numba.config.CACHE_DIR = str(cache_root() / "kernels")
        try:
            return numba.njit(cache=True, error_model="numpy", **options)(function)
        finally:
            numba.config.CACHE_DIR = before

    return decorate


class _FirstCompilation(event.Listener):
    told = False

    def on_start(self, happening: Any) -> None:
        if not self.told and happening.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.told = True
            say("Compiling kernels for this processor. That takes a minute or two, the first time only.", aside=True)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
