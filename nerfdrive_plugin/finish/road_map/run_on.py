"""Where a road goes past the end of a path: along its edges and its traffic, for as long as there is room."""

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.road_map import lines
from nerfdrive_plugin.finish.road_map.flow import Flow, FlowIndex
from nerfdrive_plugin.finish.road_map.overhead import MIN_CLEARANCE_M, Overhead

STRIDE_STATIONS = 4
"""The line goes on for so many stations along the best arc, and then chooses again."""
LOOKAHEAD_STATIONS = 20
"""The length of the arcs that are compared."""
CURVATURES = 0.1 * np.linspace(-1, 1, 41) * np.abs(np.linspace(-1, 1, 41))
"""Of the arcs, in radians a metre. They lie closest where the road is nearly straight."""
BONNET_STATIONS = 2
"""A line that is blocked ends so much earlier, so that a car whose middle is at its end has hit nothing."""
BLOCKED_COSTS = (0.35, 0.1)
"""For each station of an arc beyond its end, near the path and far from it. Near it, a barrier ahead means that the
road bends. Far from it, the barrier is as likely to be noise, or the end of what was seen."""
NEAR_AND_FAR_M = (10.0, 25.0)
"""From the end of the path, for those two costs."""
BEND_COST = 20.0
"""For each radian a metre of an arc's curvature, and as much again for its change from the arc before."""
MAX_DRIFT = 0.15
"""Metres a metre. An edge or a path that closes in or draws away faster is another road's, and all cost the same."""
EDGE_COST = 1.0
"""For each metre by which the distance to the nearest edge changes."""
TRAFFIC_COST = 3.0
"""For each metre by which an arc drifts across the paths beside it."""
TRAFFIC_REACH_M = 6.0
"""Paths within this distance are taken to be on the same road."""
TRAFFIC_POINTS = 12
"""The nearest points of those paths, of which the most parallel one counts."""


def run_on(line: np.ndarray, overhead: Overhead, traffic: FlowIndex, length: float) -> np.ndarray:
    """(M, 2) up to `length` metres of points that follow the last one of a line (N, 2)."""
    place = line[-1]
    ahead = lines.directions_of(line)[-1]
    heading = np.arctan2(ahead[1], ahead[0])
    curvature = float(lines.curvatures_of(line)[-2 * STRIDE_STATIONS :].mean())
    points = [np.empty((0, 2))]
    for gone in np.arange(0, length, STRIDE_STATIONS * lines.STEP_M):
        headings = heading + np.outer(CURVATURES, np.arange(LOOKAHEAD_STATIONS) + 0.5) * lines.STEP_M
        directions = np.stack([np.cos(headings), np.sin(headings)], axis=-1)
        arcs = place + lines.STEP_M * directions.cumsum(axis=1)
        clearances = overhead.clearance_at(arcs)
        is_open = np.minimum.accumulate(clearances, axis=1) > MIN_CLEARANCE_M

        edge_drifts = np.minimum(np.abs(np.gradient(clearances, lines.STEP_M, axis=1)), MAX_DRIFT)
        costs = EDGE_COST * edge_drifts + TRAFFIC_COST * _drifts(arcs, directions, traffic.near(place[None]))
        totals = (costs + np.where(is_open, 0, np.interp(gone, NEAR_AND_FAR_M, BLOCKED_COSTS))).sum(axis=1)
        best = np.argmin(totals + BEND_COST * (np.abs(CURVATURES) + np.abs(CURVATURES - curvature)))

        stride = min(int(is_open[best].sum()), STRIDE_STATIONS)
        points.append(arcs[best, :stride])
        if stride < STRIDE_STATIONS:
            return np.concatenate(points)[:-BONNET_STATIONS]
        place = arcs[best, stride - 1]
        curvature = CURVATURES[best]
        heading += curvature * stride * lines.STEP_M
    return np.concatenate(points)


def _drifts(arcs: np.ndarray, directions: np.ndarray, traffic: Flow) -> np.ndarray:
    """The sine of each point's angle to the paths beside it, up to `MAX_DRIFT`, which is also that without any."""
    if not len(traffic):
        return np.full(arcs.shape[:2], MAX_DRIFT)
    distances, nearest = KDTree(traffic.points).query(arcs, k=TRAFFIC_POINTS, distance_upper_bound=TRAFFIC_REACH_M)
    is_near = np.isfinite(distances)
    theirs = traffic.directions[np.where(is_near, nearest, 0)]
    sines = np.abs(lines.dot(theirs, lines.to_the_left(directions)[:, :, None]))
    return np.where(is_near, sines, MAX_DRIFT).min(axis=2).clip(max=MAX_DRIFT)
