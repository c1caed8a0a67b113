"""A place for a conflict, and what must not be in its actor's way there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.traffic.others.contact import touch_any
from nerfdrive_plugin.traffic.scenario.conflicts.approaches import Approach
from nerfdrive_plugin.traffic.scenario.routes import RoutePlan

MAX_BEYOND_THE_EDGE_M = 0.3
"""Of the middle of a vehicle that keeps to the drivable ground."""


@dataclass(frozen=True, eq=False)
class Site:
    approach: Approach
    plan: RoutePlan
    """The actor's."""
    sweep: np.ndarray
    """(N, 5) footprints that cover the actor's way."""
    screen: np.ndarray | None = None
    """The footprint at which a van is to be parked, to hide it."""
    flaw: str | None = None


@dataclass(frozen=True, eq=False)
class Option:
    """A site before it is laid out, since most are not chosen."""

    approach: Approach
    merit: float
    """From 0 to 1."""
    lay_out: Callable[[], Site]


@dataclass(frozen=True, eq=False)
class Hindrances:
    road: Road
    parked: np.ndarray
    """Footprints (M, 5)."""
    keeps_to_the_road: bool
    minds_the_street: bool = True

    def are_met_by(self, footprints: np.ndarray) -> np.ndarray:
        """(...) for footprints (..., 5)."""
        flat = np.ascontiguousarray(footprints.reshape(-1, 5))
        met = touch_any(flat, self.parked)
        if self.minds_the_street:
            met |= self.road.obstacles.are_hit_by(flat)
        if self.keeps_to_the_road:
            met |= self.road.ground.beyond_the_edge(flat) > MAX_BEYOND_THE_EDGE_M
        return met.reshape(footprints.shape[:-1])


def footprints_at(places: np.ndarray, headings: np.ndarray | float, size: np.ndarray) -> np.ndarray:
    """(..., 5) from places (..., 2)."""
    footprints = np.empty((*places.shape[:-1], 5))
    footprints[..., :2] = places
    footprints[..., 2] = headings
    footprints[..., 3:] = size[:2]
    return footprints
