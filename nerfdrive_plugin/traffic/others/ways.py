"""Ways: chains of waypoints in one array. A lane is one, and so is whatever an actor was recorded or told to do."""

from collections.abc import Sequence

import numpy as np

from nerfdrive_plugin.geometry.poses import wrapped
from nerfdrive_plugin.support.jit import compiled
from nerfdrive_plugin.traffic.others.table import angles_of

NONE = -1
SPACING_M = 1.0
"""Waypoints lie no further apart than about this, so that nothing fits between two footprints on them."""
SCHEDULE_STEP_S = 0.1

WAYPOINT = np.dtype(
    [
        # Where a box on it stands. z is that of its bottom.
        *((name, np.float64) for name in ("x", "y", "z", "heading", "pitch", "roll")),
        ("length", np.float64),  # Metres to the next.
        ("speed", np.float64),  # That of a schedule, or the most that a lane's bend allows.
        ("time", np.float64),  # When a schedule is here. NaN on a lane.
        ("next", np.int64),
        ("left", np.int64),  # Abreast of it, in the next lane that runs the same way.
        ("right", np.int64),
        ("is_blocked", np.bool_),  # By the street itself.
        ("is_avoided", np.bool_),  # Nobody starts here, or changes to here.
    ],
    align=True,
)


def chain_through(points: np.ndarray, headings: np.ndarray) -> np.ndarray:
    """A way through points (N, 3). Its links count from its own start, until it is `joined` to others."""
    way = np.zeros(len(points), WAYPOINT)
    way["x"], way["y"], way["z"] = points.T
    way["heading"] = headings
    way["length"][:-1] = np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1)
    way["time"] = np.nan
    way["next"] = np.append(np.arange(1, len(way)), NONE)
    way["left"] = NONE
    way["right"] = NONE
    return way


def schedule_through(times: np.ndarray, poses: np.ndarray, height: float) -> np.ndarray:
    """The way of a box of that height, which has those poses (N, 4, 4) at those times."""
    heading, pitch, roll = angles_of(poses)
    way = chain_through(poses[:, :3, 3] - [0, 0, height / 2], heading)
    way["pitch"] = pitch
    way["roll"] = roll
    way["time"] = times
    way["speed"][:-1] = way["length"][:-1] / np.diff(times)
    return way


def schedule_times(first: float, last: float, top_speed: float) -> np.ndarray:
    step = min(SCHEDULE_STEP_S, SPACING_M / max(top_speed, 1.0))
    return np.linspace(first, last, 1 + int(np.ceil((last - first) / step)))


def joined(ways: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One array, and where each of the ways starts in it. Links to the left and the right stay as they are."""
    starts = np.cumsum([0, *map(len, ways)])
    waypoints = np.empty(starts[-1], WAYPOINT)
    for way, start in zip(ways, starts):
        own = waypoints[start : start + len(way)]
        own[:] = way
        own["next"][way["next"] != NONE] += start
    return waypoints, starts[:-1]


def points_of(way: np.ndarray) -> np.ndarray:
    return np.column_stack([way["x"], way["y"], way["z"]])


def footprints_on(way: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(N, 5) of something of that size at each waypoint."""
    return np.column_stack([way["x"], way["y"], way["heading"], np.tile(size[:2], (len(way), 1))])


turn_between = compiled()(wrapped)


@compiled()
def moved_on(waypoints: np.ndarray, index: int, metres: float) -> tuple[int, float]:
    """The waypoint, and the metres past it, that lie so many metres past another. A way's end stops it."""
    while waypoints[index].next != NONE and metres >= waypoints[index].length:
        metres -= waypoints[index].length
        index = waypoints[index].next
    return index, metres if waypoints[index].next != NONE else 0.0


@compiled()
def place_on(waypoints: np.ndarray, index: int, share: float, offset: float) -> tuple[float, float, float, float]:
    """x, y, z and the heading, at that share of the way to the next waypoint and that far to the left."""
    here = waypoints[index]
    there = here if here.next == NONE else waypoints[here.next]
    heading = here.heading + share * turn_between(there.heading - here.heading)
    x = here.x + share * (there.x - here.x) - offset * np.sin(heading)
    y = here.y + share * (there.y - here.y) + offset * np.cos(heading)
    return x, y, here.z + share * (there.z - here.z), heading
