"""numba, set up for any machine. Import it late; numba loads slowly."""

import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.core.cpu_options import ParallelOptions

from nerfdrive_plugin.support.cache import cache_root, can_write
from nerfdrive_plugin.support.forks import is_forked
from nerfdrive_plugin.support.messages import say

_AUTOMATIC = ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion")
"""What numba would run in parallel unasked."""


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


def compiled_in_parallel(function: Any) -> Callable[..., Any]:
    """Runs the function's loops over `prange` on numba's threads. A forked child runs a twin that has no threads."""
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__qualname__}_serial"  # numba names its cache by this.
    serial = compiled(nogil=True)(twin)
    parallel = compiled(nogil=True, parallel=ParallelOptions(dict.fromkeys(_AUTOMATIC, False)))(function)

    @wraps(function)
    def run(*arguments: Any) -> Any:
        return (serial if is_forked() else parallel)(*arguments)

    return run


@cache
def start_threads() -> None:
    """Starts numba's pool. That resets the OpenMP setting which torch shares, so this puts torch's own back."""
    if torch := sys.modules.get("torch"):
        threads = torch.get_num_threads()
        numba.get_num_threads()
        torch.set_num_threads(threads)


class _FirstCompilation(event.Listener):
    told = False

    def on_start(self, happening: Any) -> None:
        if not self.told and happening.data["dispatcher"].py_func.__module__.startswith("nerfdrive_plugin."):
            self.told = True
            say("Compiling kernels for this processor. That takes a minute or two, the first time only.", aside=True)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
