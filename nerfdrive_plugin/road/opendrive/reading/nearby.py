"""Which roads, and which stretches of them, lie near the recorded path."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.road.opendrive.plan_view import PlanView
from nerfdrive_plugin.road.opendrive.reading.document import Node
from nerfdrive_plugin.road.opendrive.reading.geometries import plan_view_of
from nerfdrive_plugin.road.opendrive.reading.roads import RoadRecord, road_of
from nerfdrive_plugin.road.opendrive.ribbon import stations
from nerfdrive_plugin.support.messages import NerfdriveError

REACH_M = 300.0
"""Roads are kept this far from the recorded path: past what its sensors saw, so that traffic can come from there."""
SEARCH_STEP_M = 20.0
"""Between the places of a road whose distance is measured. It is small beside the reach."""
MAX_LANES_M = 2e6
"""Of all lanes within reach together. Those along an hour's drive through a town are fewer."""


@dataclass(frozen=True)
class Stretch:
    road: str
    section: int
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Nearby:
    roads: dict[str, RoadRecord]
    stretches: list[Stretch]
    nearest: float
    """Metres from the path to the nearest of all the file's roads, roughly."""


def roads_by_id(root: Node) -> dict[str, Node]:
    nodes: dict[str, Node] = {}
    for node in root.all("road"):
        if nodes.setdefault(node.word("id"), node) is not node:
            raise node.error(f"has the id of the road of line {nodes[node.word('id')].line}")
    if not nodes:
        raise root.error("has no <road>")
    return nodes


def near_the_route(nodes: dict[str, Node], route: np.ndarray) -> Nearby:
    """`route` (N, 2) is in the file's coordinates. Of the other roads, only the plan view is read."""
    tree = KDTree(route)
    roads = {}
    stretches = []
    nearest = np.inf
    lanes_length = 0.0
    for road_id, node in nodes.items():
        plan_view = plan_view_of(node)
        if plan_view is None:
            continue
        distance = _distances(tree, plan_view, stations(0.0, plan_view.length, SEARCH_STEP_M)).min()
        nearest = min(nearest, distance)
        if distance > REACH_M:
            continue
        roads[road_id] = road_of(node, plan_view)
        for index, section in enumerate(roads[road_id].sections):
            s = stations(section.start, section.end, SEARCH_STEP_M)
            for start, end in _spans(s, _distances(tree, plan_view, s) <= REACH_M):
                stretches.append(Stretch(road=road_id, section=index, start=start, end=end))
                lanes_length += (end - start) * max(len(section.lanes), 1)
        if lanes_length > MAX_LANES_M:
            cause = f"it has over {MAX_LANES_M / 1000:,.0f} km of lanes within {REACH_M:.0f} m of the recorded path"
            raise NerfdriveError(node.path, cause, "Check the lengths of its roads, which are in metres.")
    return Nearby(roads=roads, stretches=stretches, nearest=float(nearest))


def _distances(tree: KDTree, plan_view: PlanView, s: np.ndarray) -> np.ndarray:
    points, _ = plan_view.at(s)
    distances, _ = tree.query(np.column_stack([points.real, points.imag]))
    return distances


def _spans(s: np.ndarray, near: np.ndarray) -> list[tuple[float, float]]:
    """The first and the last s of each run of steps that have a near end."""
    steps = np.pad(near[:-1] | near[1:], 1)
    changes = np.flatnonzero(np.diff(steps))
    return list(zip(s[changes[::2]].tolist(), s[changes[1::2]].tolist()))
