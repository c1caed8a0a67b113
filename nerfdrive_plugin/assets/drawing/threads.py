"""Sharing a window's rows among the threads that draw the scene.

numba cannot hand them a tuple that holds tuples, but it can hand them a list. So each parallel kernel first puts its
arguments in one. Python's own threads are no way out: numba's go on spinning, and leave them no core.
"""

from typing import Any, NamedTuple

from nerfdrive_plugin.scene.backends.cpu.simd import use_torch_threads

PIXELS_A_THREAD = 1000
"""For fewer, waking one takes longer than it saves."""


class Share(NamedTuple):
    """Which of how many threads it is."""

    thread: Any
    """np.int64: `prange` counts without a sign."""
    threads: int


def threads_for(pixels: int) -> int:
    return max(min(use_torch_threads(), pixels // PIXELS_A_THREAD), 1)
