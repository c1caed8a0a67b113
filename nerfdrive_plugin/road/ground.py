"""A scene's one ground: how high it lies, where a car may drive on it, and what stands on it."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.road.grid import Grid

FAR_OFF_THE_ROAD_M = 10.0
"""What `beyond_the_edge` gives where nothing is known."""


@dataclass(frozen=True, eq=False)
class Ground:
    heights: Grid
    """z in the drive frame, beneath whatever stands there too."""
    edge_distances: Grid
    """Metres by which a place lies outside the drivable ground. Inside it they are negative."""
    obstacles: np.ndarray
    """(N, 2) float32 points of whatever a car would hit and no box holds: one for each cube of 0.1 m that it fills."""

    def beyond_the_edge(self, points: np.ndarray) -> np.ndarray:
        """(N,) metres, for points (N, 2 or 3)."""
        distances = self.edge_distances.at(points)
        return np.where(np.isnan(distances), FAR_OFF_THE_ROAD_M, distances)
