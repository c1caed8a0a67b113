"""Which of a sweep's points belong to an object."""

import numpy as np

from nerfdrive_plugin.survey.tracking.shape import Placing, Shape
from nerfdrive_plugin.survey.tracking.snapshot import Snapshot

MAX_LENGTH_M = 19.0
"""That of an articulated truck, with some room."""
MAX_WIDTH_M = 3.6
"""That of a truck with its mirrors, with some room."""
MAX_SIDEWAYS_SLACK_M = 0.9
"""However unsure its place is, points further beside its shape are of the next lane."""
VERTICAL_SLACK_M = 0.5
"""Above and below its shape. Lasers meet it at other heights from sweep to sweep."""
INSIDE_SHARE = 0.8
"""A cluster with this share of its points on the shape is the object's."""
TOUCHING_SHARE = 0.15
"""A cluster with this share of its points on the shape may be the object's, seen from a new side."""
MOVED_OUTSIDE_SHARE = 0.4
"""A cluster that only touches the shape is the object's if this share of the rest of it has moved."""
MAX_WIDENING_M = 1.2
"""A cluster that only touches the shape, and would widen it by more, is a neighbour."""
MOVED_INSIDE_SHARE = 0.3
"""Of a cluster that is joined to the street, the points on the shape count if this share of them has moved."""


def members_of(snapshot: Snapshot, shape: Shape, placing: Placing, slack: float) -> np.ndarray:
    """Whole clusters that lie on the shape. Of one that is joined to the street, only what lies on it and has moved."""
    is_near = (np.abs(snapshot.points[:, :2] - placing.position[:2]) < MAX_LENGTH_M + slack).all(axis=1)
    near = np.flatnonzero(is_near & ~snapshot.taken)
    local = placing.in_object(snapshot, near)
    clusters = snapshot.clusters[near]
    moved = snapshot.moved[near]
    room = np.array([slack, min(slack, MAX_SIDEWAYS_SLACK_M), VERTICAL_SLACK_M])
    inside = ((local > shape.low - room) & (local < shape.high + room)).all(axis=1)

    chosen = np.zeros(len(near), bool)
    for cluster in np.unique(clusters[inside]):
        own = clusters == cluster
        if _is_all_the_objects(shape, local[own], inside[own], moved[own]):
            chosen |= own
        elif moved[own & inside].mean() > MOVED_INSIDE_SHARE:
            chosen |= own & inside
    return near[chosen]


def _is_all_the_objects(shape: Shape, cluster: np.ndarray, inside: np.ndarray, moved: np.ndarray) -> bool:
    """`cluster` (N, 3) is in the object's frame."""
    length, width, _ = np.maximum(cluster.max(axis=0), shape.high) - np.minimum(cluster.min(axis=0), shape.low)
    if length >= MAX_LENGTH_M or width >= MAX_WIDTH_M:
        return False
    if inside.mean() > INSIDE_SHARE:
        return True
    touches = inside.mean() > TOUCHING_SHARE
    return bool(touches and moved[~inside].mean() > MOVED_OUTSIDE_SHARE and width < shape.width + MAX_WIDENING_M)
