"""Writing files and folders so that they are whole or absent."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from nerfdrive_plugin.support.messages import NerfdriveError

T = TypeVar("T")


@contextmanager
def whole_file(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yields a temporary path in `scratch` (default: beside `path`), which becomes `path` if all goes well."""
    if path.is_dir():
        raise NerfdriveError(path, "it is a folder", "Name a file.")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = (scratch or path.parent) / f".partial-{uuid.uuid4().hex}{path.suffix}"
    try:
        yield partial
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def whole_folder(path: Path) -> Iterator[Path]:
    """Yields a temporary folder, which becomes `path` if all goes well. Never replaces anybody's files."""
    refuse_occupied(path)
    path = path.resolve()
    partial = path.parent / f".partial-{uuid.uuid4().hex}"
    partial.mkdir(parents=True)
    try:
        yield partial
        if path.is_dir():  # Windows does not replace a folder, even an empty one.
            path.rmdir()
        os.replace(partial, path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def refuse_occupied(path: Path) -> None:
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise NerfdriveError(path, "it exists already", "Name a new or empty folder, or remove this one.")


def write_bytes(path: Path, content: bytes) -> None:
    with whole_file(path) as partial:
        partial.write_bytes(content)


def write_json(path: Path, content: object) -> None:
    write_bytes(path, json.dumps(content, indent=1).encode())


def safe_name(name: str) -> str:
    """`name` as a single, visible component of a path."""
    return re.sub(r"[^\w@+-]", "_", name)


def prefixed(prefix: str, values: dict[str, T]) -> dict[str, T]:
    """Several sets of named values can share one flat archive. `within` takes one out again."""
    return {f"{prefix}/{name}": value for name, value in values.items()}


def within(prefix: str, values: dict[str, T]) -> dict[str, T]:
    return {name[len(prefix) + 1 :]: value for name, value in values.items() if name.startswith(f"{prefix}/")}
