"""Finding a policy by its name."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nerfdrive_plugin.support.messages import NerfdriveError, suggest

Policy = Callable[[dict[str, Any]], Any]


def do_nothing(observation: dict[str, Any]) -> tuple[float, float]:
    return 0.0, 0.0


def find_policy(name: str, folder: Path) -> Any:
    """`module:attribute` or `file.py:attribute`. Modules are looked for in `folder` first."""
    if name == "nothing":
        return do_nothing
    source, _, attribute = name.rpartition(":")
    if not source or not attribute:
        raise NerfdriveError("--policy", f"{name!r} names no function", "Give MODULE:NAME or FILE.py:NAME.")
    if source.endswith(".py"):
        folder = (folder / source).parent
        source = Path(source).stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(source)
    except Exception as error:  # The user's module can fail in any way.
        cause = f"{source} cannot be imported ({type(error).__name__}: {error})"
        raise NerfdriveError("--policy", cause, f"Mend it, and install it or put it in {folder}.") from None
    if not callable(policy := getattr(module, attribute, None)):
        remedy = f"{suggest(attribute, dir(module))}Name a function or a class of it."
        raise NerfdriveError("--policy", f"{source} has no callable {attribute}", remedy)
    return policy


def fresh(policy: Any) -> Policy:
    """A class is made anew for each episode, so that it can keep a state."""
    return policy() if isinstance(policy, type) else policy
