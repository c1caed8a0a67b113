"""What only the stock command that runs us can tell: nerfstudio hands a plugin neither its flags nor its purpose."""

import sys
import traceback
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from nerfdrive_plugin.support.messages import NerfdriveError

LENGTHS = ("max-num-iterations", "max-minutes", "epochs")
"""The flags that give a run's length."""
FREE_TO_CHANGE = (*LENGTHS, "vis", "viewer.", "logging.", "machine.", "steps-per-", "minutes-per-save", "save-only-")
"""The beginnings of the flags that may differ when a run resumes."""


def flags_given(words: Sequence[str] | None = None) -> list[str]:
    words = sys.argv[1:] if words is None else words
    return [word[2:].partition("=")[0].replace("_", "-") for word in words if word.startswith("--")]


def config_named(name: str, run_id: str) -> Path | None:
    """Stock commands read `config.yml` as text, so only their arguments tell where a moved run lies now."""
    for argument in sys.argv[1:]:
        path = Path(argument.removeprefix("--load-config=").removeprefix("--load_config="))
        if path.name == name and path.is_file() and run_id.encode() in path.read_bytes():
            return path.resolve()
    return None


def carry_over(flags: Sequence[str], typed: Any, stored: Any) -> None:
    """`ns-train` drops the config that was `typed` for the `stored` one. This keeps each flag, or refuses it."""
    if set(flags) & set(LENGTHS):  # Any length replaces the run's own.
        stored.max_num_iterations = 0
        stored.max_minutes = None
        stored.length_in_epochs = False
    for flag in flags:
        if flag in ("data", "pipeline.datamanager.data"):
            stored.point_at(typed.data or typed.pipeline.datamanager.parser_config().data)
        elif flag != "load-config":
            try:
                new, name = _owner(typed, flag)
                old, _ = _owner(stored, flag)
                same = getattr(new, name) == getattr(old, name)
            except (AttributeError, KeyError):
                raise NerfdriveError(f"--{flag}", f"the run is one of {stored.method_name}", "Leave it out.") from None
            if flag.startswith(FREE_TO_CHANGE):
                setattr(old, name, getattr(new, name))
            elif not same:
                remedy = "Leave it out, or carry on in a new folder with --load-dir RUN and all the run's flags."
                raise NerfdriveError(f"--{flag}", "it cannot change beside --load-config", remedy)


def running_exporter() -> Any:
    """The command of `ns-export` that is setting us up, or None. They assert, before asking the model anything."""
    for frame, _ in traceback.walk_stack(None):
        if (
            Path(frame.f_code.co_filename).parts[-3:] == ("nerfstudio", "scripts", "exporter.py")
            and "self" in frame.f_locals
        ):
            return frame.f_locals["self"]
    return None


def _owner(config: Any, flag: str) -> tuple[Any, str]:
    *parents, name = flag.replace("-", "_").split(".")
    if not parents and not hasattr(config, name):
        return config.pipeline.datamanager.dataparser, name
    return reduce(lambda part, key: part[key] if isinstance(part, dict) else getattr(part, key), parents, config), name
