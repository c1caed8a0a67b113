"""Telling what moves from a wall, a fence, a hedge or a pole that a track has landed on."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.survey.tracking.shape import Observation
from nerfdrive_plugin.survey.tracking.snapshot import Snapshot

MIN_OBSERVATIONS = 3
"""Any two clusters make a straight path."""
MIN_DURATION_S = 0.35
"""A track that is seen for less is taken for chance."""
MIN_REACH_M = 1.1
"""From one end of its path to the other. Registration alone wanders by less."""
MIN_DIRECTNESS = 0.5
"""The least share of a path's length that lies between its ends."""
MIN_SEEN_SHARE = 0.4
"""A track is seen in at least this share of the sweeps during its life."""
MAX_BOTTOM_M = 1.0
"""What starts higher above the ground is foliage."""
MIN_TOP_M = 0.8
"""What ends lower above the ground is a kerb."""
VEHICLE_EXTENT_M = 2.5
"""Anything larger must reach a vehicle's speed."""
MIN_PERSON_SPEED_M_S = 0.5
"""Something small that is slower cannot be told from the wander of registration."""
MIN_VEHICLE_SPEED_M_S = 1.2
"""Something large that is slower cannot be told from the wander of registration."""
MOVED_SHARE = 0.4
"""An observation has moved if other sweeps saw through this share of its points."""
MIN_MOVED_POINTS = 40
"""The observations that have moved hold more points than this in all."""
MIN_MOVED_OBSERVATIONS = 0.2
"""The least share of a track's observations that have moved."""
DENSE_POINTS = 100
"""An observation with more points tells surely whether it left its place empty."""
MIN_DENSE_MOVED_SHARE = 0.25
"""Of those points, the share that must have moved. A piece of wall slides along the next, but leaves nothing empty."""
MAX_WIDTH_M = 3.3
"""Road vehicles are at most 2.6 m wide, without their mirrors."""
MAX_WALKING_SPEED_M_S = 2.5
"""Anything faster is no pedestrian."""
MAX_PERSON_EXTENT_M = 1.4
"""Across a person in one sweep, with their stride."""
MAX_PERSON_HEIGHT_M = 2.3
"""Anything as narrow as a person, and higher than this, is a pole."""
MIN_PERSON_SHARE = 0.6
"""Something slow that has a person's size in this share of its observations is a person."""
SAME_PLACE_M = 0.2
"""A return this near to a point occupies its place."""
MAX_STILL_OCCUPIED = 0.1
"""The share of a vehicle's points whose places may be occupied when it is elsewhere."""
MAX_PERSON_STILL_OCCUPIED = 0.3
"""The share of a person's points whose places may be occupied when they are elsewhere. People brush past things."""
MAX_OPEN_SHARE = 0.35
"""Of the places between its returns, the share that the same sweep may see through. A van's windows give half this."""


def without_the_street(seen: list[Observation]) -> list[Observation]:
    """Leaves out the observations in which a person or a rider has merged with what they pass."""
    if not seen:
        return seen
    extents = np.array([_extent(one) for one in seen])
    tops = np.array([one.snapshot.heights[one.indices].max() for one in seen])
    like_a_person = (extents < MAX_PERSON_EXTENT_M) & (tops < MAX_PERSON_HEIGHT_M)
    like_a_pole = (extents <= MAX_PERSON_EXTENT_M) & (tops >= MAX_PERSON_HEIGHT_M)
    kept = like_a_person if is_a_person(seen) else ~like_a_pole
    return [one for one, keep in zip(seen, kept) if keep]


def is_a_person(seen: list[Observation]) -> bool:
    """By each sweep alone: a person's shape changes, so the points of all sweeps together spread further."""
    speed = np.median([np.linalg.norm(one.velocity) for one in seen])
    small = np.mean([_extent(one) < MAX_PERSON_EXTENT_M for one in seen])
    return bool(speed < MAX_WALKING_SPEED_M_S and small > MIN_PERSON_SHARE)


def is_credible(seen: list[Observation], snapshots: Sequence[Snapshot]) -> bool:
    """It was seen several times, stands on the ground, got somewhere, and left its place empty."""
    if len(seen) < MIN_OBSERVATIONS or seen[-1].snapshot.time - seen[0].snapshot.time < MIN_DURATION_S:
        return False
    sweeps = sum(seen[0].snapshot.time <= snapshot.time <= seen[-1].snapshot.time for snapshot in snapshots)
    bottom, top = np.median([np.quantile(one.snapshot.heights[one.indices], [0, 1]) for one in seen], axis=0)
    return bool(
        len(seen) >= MIN_SEEN_SHARE * sweeps
        and bottom < MAX_BOTTOM_M
        and top > MIN_TOP_M
        and _got_somewhere(seen)
        and _was_seen_through(seen)
        and still_occupied(seen) < (MAX_PERSON_STILL_OCCUPIED if is_a_person(seen) else MAX_STILL_OCCUPIED)
    )


def is_opaque(seen: list[Observation]) -> bool:
    """Whether rays stop at it, between its returns too.

    Most rays pass through a wire fence, so other sweeps see through every return from it, as if it had moved. Those
    returns are densest beside the LiDAR, so they seem to keep pace with the car.
    """
    random = np.random.default_rng(0)
    is_open = []
    for one in seen:
        points = one.snapshot.points[one.indices]
        between = (points + random.permutation(points)) / 2
        is_open.append(one.snapshot.free.holds(between))
    return bool(np.concatenate(is_open).mean() < MAX_OPEN_SHARE)


def is_road_user(track: Track) -> bool:
    return track.moves and bool(track.size[1] < MAX_WIDTH_M)


def still_occupied(seen: list[Observation]) -> float:
    """The share of its points whose places hold a return in the nearest sweeps in which it is well away.

    Returns that moved, or are a known track's, do not count: in a convoy, the next vehicle takes its place.
    """
    times = np.array([one.snapshot.time for one in seen])
    places = np.array([one.position[:2] for one in seen])
    shares = []
    for one in seen[:: 1 + len(seen) // 8]:
        points = one.snapshot.points[one.indices]
        is_away = np.linalg.norm(places - one.position[:2], axis=1) > _extent(one) + 1.0
        for i in sorted(np.flatnonzero(is_away), key=lambda i: abs(times[i] - one.snapshot.time))[:3]:
            other = seen[i].snapshot
            others = other.points[~other.taken & ~other.moved]
            others = others[(np.abs(others[:, :2] - one.position[:2]) < _extent(one) + 1.0).all(axis=1)]
            flattened = [1, 1, 0.3]  # Lasers meet a surface at other heights from sweep to sweep.
            shares.append((KDTree(others * flattened).query(points * flattened)[0] < SAME_PLACE_M).mean())
    return float(np.mean(shares)) if shares else 0.0


def _extent(one: Observation) -> float:
    return float(np.ptp(one.snapshot.points[one.indices, :2], axis=0).max())


def _got_somewhere(seen: list[Observation]) -> bool:
    places = np.array([one.position[:2] for one in seen])
    way = np.linalg.norm(np.diff(places, axis=0), axis=1).sum()
    reach = np.linalg.norm(np.ptp(places, axis=0))
    speed = np.quantile([np.linalg.norm(one.velocity) for one in seen], 0.75)
    min_speed = MIN_PERSON_SPEED_M_S if max(map(_extent, seen)) < VEHICLE_EXTENT_M else MIN_VEHICLE_SPEED_M_S
    return bool(reach > max(MIN_REACH_M, MIN_DIRECTNESS * way) and speed > min_speed)


def _was_seen_through(seen: list[Observation]) -> bool:
    counts = np.array([len(one.indices) for one in seen])
    shares = np.array([one.snapshot.moved[one.indices].mean() for one in seen])
    speeds = np.array([np.linalg.norm(one.velocity) for one in seen])
    telling = (counts > DENSE_POINTS) & (speeds > MIN_VEHICLE_SPEED_M_S)
    if (
        telling.sum() > MIN_OBSERVATIONS
        and np.average(shares[telling], weights=counts[telling]) < MIN_DENSE_MOVED_SHARE
    ):
        return False
    moved = shares > MOVED_SHARE
    enough = max(MIN_OBSERVATIONS, MIN_MOVED_OBSERVATIONS * len(seen))
    return bool(counts[moved].sum() > MIN_MOVED_POINTS and moved.sum() >= enough)
