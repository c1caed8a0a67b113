"""nerfdrive: a car's recording as a 3D scene. `docs/simulator.md` describes the names that it exports."""

from typing import TYPE_CHECKING, Any

__all__ = [
    "Beams",
    "Camera",
    "FisheyeLens",
    "MeiLens",
    "NerfdriveError",
    "OpenCvLens",
    "Rig",
    "Simulator",
    "Trajectory",
]

if TYPE_CHECKING:
    from nerfdrive_plugin.api import (
        Beams,
        Camera,
        FisheyeLens,
        MeiLens,
        NerfdriveError,
        OpenCvLens,
        Rig,
        Simulator,
        Trajectory,
    )


def __getattr__(name: str) -> Any:
    """Imports late, so that nerfstudio's commands do not pay for the simulator."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import importlib

    return getattr(importlib.import_module(f"{__name__}.api"), name)
