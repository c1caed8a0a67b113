"""All that a scene knows of its road."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.road.lanes import Lane


@dataclass(frozen=True, eq=False)
class RoadMap:
    ground: Ground
    lanes: tuple[Lane, ...]
    """None at all, if the car never moved."""

    @staticmethod
    def unknown() -> "RoadMap":
        """Of a NeRF, which has no surfaces to infer one from."""
        nowhere = Grid(1.0, np.empty((0, 2), np.int64), np.empty((0, 1, 1), np.float32))
        return RoadMap(Ground(nowhere, nowhere, np.empty((0, 2), np.float32)), ())
