"""How this process takes memory from the system."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager


def keep_freed_memory() -> None:
    """Stops glibc from returning each step's buffers to the system, only to fault them in again page by page."""
    if platform.libc_ver()[0] == "glibc":
        m_trim_threshold = -1
        m_mmap_threshold = -3
        ctypes.CDLL(None).mallopt(m_mmap_threshold, 32 << 20)
        ctypes.CDLL(None).mallopt(m_trim_threshold, 512 << 20)


@contextmanager
def without_collecting() -> Iterator[None]:
    """For importing torch and nerfstudio. Their millions of objects all stay, and searching them takes a second."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
