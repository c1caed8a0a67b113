"""An inserted actor, and all that one picture needs to know of it."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.drawing.compositing import Stand
from nerfdrive_plugin.assets.drawing.drawable import Drawable
from nerfdrive_plugin.assets.mesh import Lamp, Mesh
from nerfdrive_plugin.traffic.cast import Actor


@dataclass(frozen=True, eq=False)
class Insert:
    actor: Actor
    asset: Asset
    group: int
    row: int
    """What its pixels hold among the picture's rows, if it is drawn as triangles."""
    recorded_at: np.ndarray | None
    """(3,) where in this street its Gaussians were best seen, if they were."""


@dataclass(frozen=True, eq=False)
class Placed:
    insert: Insert
    drawable: Drawable
    """Of its figure, or of its Gaussians' hull."""
    mesh: Mesh
    lamps: frozenset[Lamp]
    view_from_object: np.ndarray
    """(4, 4), sheared by the shutter."""
    pixel_from_object: np.ndarray
    drive_from_object: np.ndarray
    stand: Stand
    pixel_m: float
    """The width of a pixel at its distance."""
