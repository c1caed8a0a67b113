"""Finding a policy by its name."""

import importlib
import importlib.util
import math
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from nerfdrive_plugin.support.messages import NerfdriveError, suggest

SPARE_NAME = "_nerfdrive_policy"
"""For a file whose own name is another module's, or no module's."""
BRIDGES = {"grpc": "nerfdrive_plugin.bridges.grpc", "ros2": "nerfdrive_plugin.bridges.ros2"}
"""By the scheme that a policy's name starts with: the module whose `connect(name, timeout)` gives that policy."""
ONE_CAR_ONLY = ("ros2",)
"""The schemes whose peer cannot tell one episode's messages from another's."""


def do_nothing(observation: dict[str, Any]) -> tuple[float, float]:
    return 0.0, 0.0


def drives_one_car_only(name: str) -> bool:
    return name.partition("://")[0] in ONE_CAR_ONLY


def find_policy(name: str, folder: Path, timeout: float = math.inf) -> Any:
    """`module:attribute`, `file.py:attribute` or a bridge's address. Modules are looked for in `folder` first."""
    if name == "nothing":
        return do_nothing
    if bridge := BRIDGES.get(name.partition("://")[0]):
        return importlib.import_module(bridge).connect(name, timeout)
    return find_callable(name, folder, "--policy")


def find_callable(name: str, folder: Path, flag: str) -> Any:
    """`module:attribute` or `file.py:attribute`. An error names `flag`."""
    source, _, attribute = name.rpartition(":")
    if not source or not attribute:
        raise NerfdriveError(flag, f"{name!r} names no function", "Give MODULE:NAME or FILE.py:NAME.")
    is_file = source.endswith(".py")
    if is_file and not (folder / source).is_file():
        raise NerfdriveError(flag, f"there is no file {folder / source}", "Give its path from here.")
    try:
        module = _from_file(folder / source) if is_file else _by_name(source, folder)
    except BaseException as error:  # The user's module can fail in any way.
        cause = f"{source} cannot be imported ({type(error).__name__}: {error})"
        remedy = "Mend it." if is_file else f"Mend it, and install it or put it in {folder}."
        raise NerfdriveError(flag, cause, remedy) from None
    if not callable(found := getattr(module, attribute, None)):
        remedy = f"{suggest(attribute, dir(module))}Name a function or a class of it."
        raise NerfdriveError(flag, f"{source} has no callable {attribute}", remedy)
    return found


def _by_name(name: str, folder: Path) -> ModuleType:
    if _is_taken(name) and (folder / f"{name}.py").is_file():
        return _from_file(folder / f"{name}.py")
    sys.path.insert(0, str(folder))
    return importlib.import_module(name)


def _from_file(path: Path) -> ModuleType:
    """Its neighbours can be imported. It keeps its own name where it can, so that its classes pickle."""
    is_taken = _is_taken(path.stem)
    sys.path.insert(len(sys.path) if is_taken else 0, str(path.parent))
    name = SPARE_NAME if is_taken or "." in path.stem else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _is_taken(name: str) -> bool:
    return name in sys.modules or name in sys.stdlib_module_names
