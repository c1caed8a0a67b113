"""The files that a policy has read. If one has changed, its episodes so far belong to another policy."""

import contextlib
import importlib.util
import os
import stat
import sys
from typing import Any

Stamps = dict[str, list[int] | None]
"""By path: the size and the time of the last change, or None for no file."""
NOT_ON_A_DISK = ("/proc/", "/sys/", "/dev/")


def stamp_of(path: str) -> list[int] | None:
    with contextlib.suppress(OSError, ValueError):
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode):
            return [status.st_size, status.st_mtime_ns]
    return None


def first_changed(stamps: Stamps) -> str | None:
    return next((path for path, stamp in stamps.items() if stamp_of(path) != stamp), None)


def watch_reads() -> Stamps:
    """From now on, the result gains each file that Python opens in this process, unless the process writes it too."""
    stamps: Stamps = {}
    written = set()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not isinstance(arguments[0], str | bytes | os.PathLike):
            return
        given, _, flags = arguments
        with contextlib.suppress(OSError, ValueError):
            path = os.path.abspath(os.fsdecode(given))
            if flags & (os.O_WRONLY | os.O_RDWR):
                written.add(path)
                stamps.pop(path, None)
                return
            if path.endswith(".pyc"):
                path = importlib.util.source_from_cache(path)
            if path not in written and not path.startswith(NOT_ON_A_DISK):
                stamps[path] = stamp_of(path)

    sys.addaudithook(note)
    return stamps
