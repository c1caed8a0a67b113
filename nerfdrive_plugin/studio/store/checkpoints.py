"""Checkpoints that are whole or absent, in nerfstudio's format."""

import os
import re
from pathlib import Path
from typing import Any

import torch

from nerfdrive_plugin.support.files import whole_file
from nerfdrive_plugin.support.messages import NerfdriveError


def checkpoints_in(folder: Path) -> dict[int, Path]:
    """By step, oldest first."""
    matches = (re.fullmatch(r"step-(\d+)\.ckpt", path.name) for path in folder.glob("*"))
    return dict(sorted((int(match[1]), folder / match[0]) for match in matches if match))


def find_checkpoint(folder: Path, step: int | None = None) -> Path:
    """That of `step`, or the last."""
    found = checkpoints_in(folder)
    if not found:
        raise NerfdriveError(folder, "there is no checkpoint here", "Name a run that has trained for a while.")
    if step is not None and step not in found:
        raise NerfdriveError(folder, f"there is no checkpoint of step {step}", f"Choose among {list(found)}.")
    return found[max(found) if step is None else step]


def write_checkpoint(folder: Path, state: dict[str, Any], keep_older: bool) -> None:
    """Writes beside `folder`, not in it: nerfstudio's loader takes every file in there for a checkpoint."""
    path = folder / f"step-{state['step']:09d}.ckpt"
    for left_by_a_kill in folder.parent.glob(".partial-*.ckpt"):
        left_by_a_kill.unlink()
    try:
        with whole_file(path, scratch=folder.parent) as partial, partial.open("wb") as file:
            torch.save(state, file)
            file.flush()
            os.fsync(file.fileno())
    except (OSError, RuntimeError) as error:
        reason = error.__context__ if isinstance(error.__context__, OSError) else error
        remedy = "Free some space, then resume: any earlier checkpoint is still whole."
        raise NerfdriveError(path, f"the checkpoint cannot be written ({reason})", remedy) from None
    if not keep_older:
        for older in checkpoints_in(folder).values():
            if older != path:
                older.unlink()


def read_checkpoint(path: Path, lazily: bool = False) -> dict[str, Any]:
    try:
        state = torch.load(path, map_location="cpu", weights_only=True, mmap=lazily)
    except Exception as error:  # A damaged file can fail anywhere in the unpickler.
        cause = f"the checkpoint cannot be read ({type(error).__name__})"
        raise NerfdriveError(path, cause, "Copy it again, or remove it to use an earlier one.") from None
    if not isinstance(state, dict) or "nerfdrive" not in state:
        raise NerfdriveError(path, "it is not a checkpoint of a nerfdrive method", "Name one that is.")
    return state
