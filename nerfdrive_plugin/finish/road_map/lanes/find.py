"""The lane that the recording car drove in."""

import numpy as np

from nerfdrive_plugin.finish.road_map.evidence import Evidence
from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.road.lanes import Lane

USUAL_WIDTH_M = 3.3
"""Between a town's lanes and a motorway's."""
MIN_PATH_M = 1.0
"""A car that drove less has not moved."""


def find_lanes(evidence: Evidence, ground: Ground) -> tuple[Lane, ...]:
    path = evidence.ego.poses[:, :2, 3]
    along = distances_along(path)
    if along[-1] < MIN_PATH_M:
        return ()
    places = interpolate(np.linspace(0, along[-1], round(along[-1]) + 1), along, path)
    centre = np.column_stack([places, ground.heights.at(places)])
    widths = np.full(len(centre), USUAL_WIDTH_M)
    return (Lane(centre, widths, left=None, right=None, successors=(), confidence=0.5, source="traffic"),)
