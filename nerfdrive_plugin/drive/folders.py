"""Listing folders as operating systems and archives leave them."""

import os
import re
import unicodedata
from pathlib import Path

from nerfdrive_plugin.drive.limits import MAX_FRAMES
from nerfdrive_plugin.support.messages import NerfdriveError


def visible_entries(folder: Path) -> list[Path]:
    """A folder's content by name, without hidden and temporary files. A missing folder is empty."""
    if not folder.is_dir():
        return []
    return [folder / name for name in sorted(os.listdir(folder)) if not name.startswith((".", "~", "__MACOSX"))]


def same_name(name: str) -> str:
    """One spelling of accents, which macOS stores in another form than editors write."""
    return unicodedata.normalize("NFC", name)


def files_by_number(folder: Path, suffixes: tuple[str, ...], notes: list[str]) -> dict[int, Path]:
    """The files named `<number><suffix>` or `<anything>_<number><suffix>`."""
    paths = [path for path in visible_entries(folder) if path.name.lower().endswith(suffixes)]
    if len(paths) > MAX_FRAMES:
        cause = f"it holds {len(paths)} frames, and the limit is {MAX_FRAMES}"
        raise NerfdriveError(folder, cause, "Split the recording into several drives.")
    found: dict[int, Path] = {}
    for path in paths:
        suffix = next(suffix for suffix in suffixes if path.name.lower().endswith(suffix))
        match = re.fullmatch(r"(?:.*_)?([0-9]{1,19})", path.name[: -len(suffix)], re.DOTALL)
        if match is None:
            notes.append(f"Ignored {path}: its name does not end in a frame id.")
        elif (other := found.setdefault(int(match[1]), path)) != path:
            raise NerfdriveError(path, f"{other.name} is frame {int(match[1])} too", "Remove one of the two.")
    return dict(sorted(found.items()))


def needed(path: Path) -> Path:
    if not path.is_file():
        raise NerfdriveError(path, "this file is missing", "Download it, and unpack it to this place.")
    return path
