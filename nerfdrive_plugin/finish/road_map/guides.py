"""Guides: the lines along which lanes are looked for. Each is a stretch of a vehicle's path."""

from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.ground.evidence import Driven
from nerfdrive_plugin.finish.road_map import lines
from nerfdrive_plugin.finish.road_map.flow import Flow
from nerfdrive_plugin.geometry.curves import distances_along

MIN_PATH_M = 1.0
"""A vehicle that drove less has stood still, and its direction is noise."""
MIN_ADVANCE_M = 0.25
"""A pose counts once it is so far ahead of the last one that did: half the distance between them when driving."""
EGO_SMOOTHING_M = 2.5
"""It takes out the steering's small corrections, and keeps a turn at a junction."""
TRACK_SMOOTHING_M = 4.0
"""Other vehicles' boxes jitter more."""
MAX_CURVATURE = 0.27
"""In radians a metre. No car turns so tightly, so a path that does is a manoeuvre or a faulty track."""
ALONGSIDE_M = 12.0
"""A line that comes back this near to itself, and runs along itself, is on the same street again."""
MIN_LOOP_STATIONS = 30
"""No car comes round to the same place and direction in less."""
IN_LANE_MARGIN_M = 0.8
"""A vehicle whose middle is no further outside a lane has no room for a lane of its own."""
Angle = Literal["same way", "either way", "any"]


def forward_paths(driven: Driven, is_ego: bool) -> list[np.ndarray]:
    """Smooth lines (N, 2), without the vehicle's reversing and its jitter at a standstill."""
    places = driven.poses[:, :2, 3]
    headings = driven.poses[:, :2, 0]
    if lines.dot(np.diff(places, axis=0), headings[1:]).sum() < 0:
        if is_ego:  # It backed along its lane.
            places = places[::-1]
            headings = headings[::-1]
        else:  # Its box more likely faces the wrong way.
            headings = -headings
    kept = [0]
    for index in range(1, len(places)):
        if (places[index] - places[kept[-1]]) @ headings[index] > MIN_ADVANCE_M:
            kept.append(index)
    if distances_along(places[kept])[-1] < MIN_PATH_M:
        return []
    sigma = EGO_SMOOTHING_M if is_ego else TRACK_SMOOTHING_M
    path = lines.resampled(lines.smoothed(lines.resampled(places[kept]), sigma))
    is_gentle = np.abs(lines.curvatures_of(path)) < MAX_CURVATURE
    return [path[run] for run in lines.runs_of(is_gentle) if run.stop - run.start > 1]


def stations_before_it_returns(line: np.ndarray) -> int:
    """How many of its points come before it first runs alongside an earlier part of itself."""
    directions = lines.directions_of(line)
    earlier, later = KDTree(line).query_pairs(ALONGSIDE_M, output_type="ndarray").T
    cosines = lines.dot(directions[earlier], directions[later])
    has_looped = (cosines > lines.PARALLEL_COSINE) & (later - earlier > MIN_LOOP_STATIONS)
    has_turned_back = cosines < -lines.PARALLEL_COSINE
    return int(later[has_looped | has_turned_back].min(initial=len(line)))


def is_in_a_lane(path: Flow, lanes: Flow, angle: Angle) -> np.ndarray:
    """(N,) which points of a path lie in one of the lanes, at such an angle to it."""
    result = np.zeros(len(path), bool)
    if not len(lanes):
        return result
    reach = lanes.widths.max() / 2 + IN_LANE_MARGIN_M
    pairs = KDTree(path.points).sparse_distance_matrix(KDTree(lanes.points), reach, output_type="ndarray")
    cosines = lines.dot(path.directions[pairs["i"]], lanes.directions[pairs["j"]])
    fits = {
        "same way": cosines > lines.PARALLEL_COSINE,
        "either way": np.abs(cosines) > lines.PARALLEL_COSINE,
        "any": True,
    }
    is_inside = pairs["v"] < lanes.widths[pairs["j"]] / 2 + IN_LANE_MARGIN_M
    result[pairs["i"][is_inside & fits[angle]]] = True
    return result
