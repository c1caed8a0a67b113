"""An actor by a shipped name or by its file, in the light of a scene."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from nerfdrive_plugin.assets import people
from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.files.fitting import AS_IT_IS, Fit
from nerfdrive_plugin.assets.vehicles import STYLES, VehicleShape
from nerfdrive_plugin.drive.folders import needed
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

SHIPPED = {
    "car": ("CAR", (4.3, 1.8, 1.48)),
    "van": ("VAN", (5.2, 2.0, 2.15)),
    "truck": ("TRUCK", (7.5, 2.45, 3.2)),
    "cyclist": ("RIDER", (1.8, 0.62, 1.75)),
    "pedestrian": ("PEDESTRIAN", (0.85, 0.6, 1.75)),
}
"""Each one's kind, and its size in metres."""
VEHICLES = {
    "car": ("saloon", (0.16, 0.27, 0.5)),
    "van": ("van", (0.72, 0.73, 0.72)),
    "truck": ("truck", (0.7, 0.56, 0.2)),
}
"""Each one's style and paint."""
PITCH_PER_LENGTH = 0.01
SUFFIXES = (".glb", ".gltf", ".ply")


def is_model(name: str) -> bool:
    return name in SHIPPED or name.lower().endswith(SUFFIXES)


def load_model(name: str, light: float, folder: Path = Path(), fit: Fit = AS_IT_IS) -> Asset:
    """`light` is 1 in daylight. A file's path starts from `folder`."""
    if name in SHIPPED:
        return _shipped(name, light)
    if not is_model(name):
        remedy = f"{suggest(name, SHIPPED)}Name a .glb, .gltf or .ply file, or one of: {', '.join(SHIPPED)}."
        raise NerfdriveError(name, "there is no such model", remedy)
    path = needed(folder / name)
    return _from_file(path, digest(path.absolute()), light, fit)


@lru_cache(maxsize=8)
def _from_file(path: Path, _stamp: str, light: float, fit: Fit) -> Asset:
    """Read once for all episodes, unless the file changes."""
    from nerfdrive_plugin.assets.files.read import read_model

    return read_model(path, light, fit)


@lru_cache(maxsize=16)
def _shipped(name: str, light: float) -> Asset:
    kind, sides = SHIPPED[name]
    size = np.array(sides)
    if name in VEHICLES:
        style, paint = VEHICLES[name]
        discs, _ = VehicleShape(STYLES[style], size).discs(np.array(paint), 1.0, PITCH_PER_LENGTH * size[0])
    else:
        discs = people.cyclist(size) if name == "cyclist" else people.pedestrian(size)
    discs = replace(discs, points=discs.points - [0, 0, size[2] / 2], colours=light * discs.colours)
    return Asset(kind, size, discs.rows(), discs.surfels())
