"""An actor by a shipped name or by its file, in the light of a scene."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.files.fitting import AS_IT_IS, Fit
from nerfdrive_plugin.assets.generated.people.figure import person
from nerfdrive_plugin.assets.generated.vehicles.figure import vehicle
from nerfdrive_plugin.assets.looks import SHIPPED, Look, linear
from nerfdrive_plugin.assets.mesh import Figure
from nerfdrive_plugin.assets.sampling import asset_from_figure
from nerfdrive_plugin.drive.folders import needed
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

KEPT_LOOKS = 256
"""More than an episode's background traffic may have, so that none is made twice."""
SUFFIXES = (".glb", ".gltf", ".ply")


def is_model(name: str) -> bool:
    return name in SHIPPED or name.lower().endswith(SUFFIXES)


def load_model(name: str, light: float, folder: Path = Path(), look: Look | None = None, fit: Fit = AS_IT_IS) -> Asset:
    """`light` is 1 in daylight. A file's path starts from `folder`."""
    if name in SHIPPED:
        return _shipped(name, look or SHIPPED[name].usual_look, light)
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


@lru_cache(maxsize=KEPT_LOOKS)
def _shipped(name: str, look: Look, light: float) -> Asset:
    shipped = SHIPPED[name]
    figure: Figure
    if shipped.clothes:
        figure = person(shipped.size[2], look, rides=name == "cyclist")
    else:
        figure = vehicle(shipped.size, linear(look.colour), look.shape, look.variant)
    return asset_from_figure(shipped.kind, np.array(shipped.size), figure, light)
