"""Derived files, kept outside the drive.

An entry's name holds a digest of all that its content depends on, and it appears whole or not at all. So processes
need no locks, and nothing is ever out of date.
"""

import contextlib
import getpass
import hashlib
import json
import os
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.support.files import safe_name, whole_file, write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError

KINDS = ("frames", "images", "seeds", "survey", "index")
"""The cache's folders whose entries may be evicted."""
DEFAULT_GIGABYTES = 50.0
IN_USE_SECONDS = 3600.0
"""An entry that was used this recently is never evicted. A running job marks its entries more often than that."""


def cache_root() -> Path:
    """All of it can be deleted between runs. Where the home folder is read-only, it is a temporary folder."""
    if chosen := os.environ.get("NERFDRIVE_CACHE"):
        return Path(chosen).expanduser().absolute()
    with contextlib.suppress(RuntimeError):  # A container's user may have no home.
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nerfdrive"
        if can_write(usual):
            return usual
    user = os.getuid() if hasattr(os, "getuid") else safe_name(getpass.getuser())
    spare = Path(tempfile.gettempdir()) / f"nerfdrive-{user}"
    spare.mkdir(mode=0o700, exist_ok=True)
    if hasattr(os, "getuid") and spare.lstat().st_uid != os.getuid():
        raise NerfdriveError(spare, "it belongs to another user", "Set NERFDRIVE_CACHE to a folder of your own.")
    return spare


def can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def digest(*parts: object) -> str:
    """Names arrays by their content, files by their place and stamp, and anything else by its `repr`."""
    result = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            stat = part.stat()
            part = (str(part), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
        result.update(part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode())
    return result.hexdigest()[:16]


def cached_arrays(kind: str, key: str, make: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    path = cache_root() / kind / f"{key}.npz"
    with contextlib.suppress(OSError, EOFError, ValueError, zipfile.BadZipFile), np.load(path) as stored:
        mark_used(path)
        return dict(stored)
    arrays = make()
    with whole_file(path) as partial:
        np.savez(partial, **arrays)
    return arrays


def cached_json(kind: str, key: str, make: Callable[[], Any]) -> Any:
    path = cache_root() / kind / f"{key}.json"
    with contextlib.suppress(OSError, ValueError):
        mark_used(path)
        return json.loads(path.read_bytes())
    content = json.dumps(make()).encode()
    write_bytes(path, content)
    return json.loads(content)


def mark_used(entry: Path) -> None:
    with contextlib.suppress(OSError):
        os.utime(entry)


def make_room(needed: int) -> None:
    """Evicts what was used longest ago, until `needed` more bytes fit both the cache's limit and the disk."""
    root = cache_root()
    root.mkdir(parents=True, exist_ok=True)
    entries = [(*_age_and_size(entry), entry) for kind in KINDS for entry in (root / kind).glob("*")]
    over_the_limit = sum(size for _, size, _ in entries) + needed - _limit()
    excess = max(over_the_limit, needed - shutil.disk_usage(root).free)
    for age, size, entry in sorted(entries, reverse=True):
        if excess <= 0 or age < IN_USE_SECONDS:
            return
        if entry.is_dir():
            shutil.rmtree(entry, ignore_errors=True)
        else:
            entry.unlink(missing_ok=True)
        excess -= size


def _limit() -> float:
    given = os.environ.get("NERFDRIVE_CACHE_GB") or DEFAULT_GIGABYTES
    try:
        return float(given) * 1e9
    except ValueError:
        raise NerfdriveError("NERFDRIVE_CACHE_GB", f"it is {given!r}", "Give a number of gigabytes.") from None


def _age_and_size(entry: Path) -> tuple[float, int]:
    try:
        files = entry.iterdir() if entry.is_dir() else [entry]
        return time.time() - entry.stat().st_mtime, sum(file.stat().st_size for file in files)
    except OSError:  # Another process is at work on it.
        return 0.0, 0
