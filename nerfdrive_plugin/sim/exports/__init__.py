"""A scene in other formats. Each is a module with `write(path, world, options)`, and a line in the table."""

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from nerfdrive_plugin.support.messages import NerfdriveError

if TYPE_CHECKING:
    from nerfdrive_plugin.sim.world import World

EXPORTS = {
    ".nerfdrive": "scene_file",
    ".ply": "ply",
    ".spz": "spz",
    ".laz": "laz",
    ".las": "laz",
    ".glb": "glb",
    ".html": "html",
    ".xodr": "xodr",
    ".usdz": "usdz",
}


@dataclass(frozen=True)
class Options:
    time: float = 0.0
    sky: bool = True
    axes: Literal["viewer", "drive"] = "viewer"
    pictures: bool = True


def module_for(path: Path, suffix: str | None) -> str:
    if (suffix := f".{suffix}" if suffix else path.suffix.lower() or ".ply") not in EXPORTS:
        raise NerfdriveError(
            path, f"{suffix} is not a format that is written", f"End the name in one of: {', '.join(EXPORTS)}."
        )
    return f"{__name__}.{EXPORTS[suffix]}"


def export(path: Path, world: "World", options: Options, suffix: str | None = None) -> str:
    """Says what was written."""
    if not 0 <= options.time <= (duration := float(world.rig.times[-1]) or 1.0):
        raise NerfdriveError("--time", f"it is {options.time}", f"Give 0 to {duration:.2f} seconds.")
    return importlib.import_module(module_for(path, suffix)).write(path, world, options)
