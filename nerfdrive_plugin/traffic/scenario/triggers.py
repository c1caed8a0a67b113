"""Manoeuvres that wait until the ego comes near."""

from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.footprints import separation
from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.traffic.scenario.entries import Entry
from nerfdrive_plugin.traffic.scenario.routes import RoutePlan, routed


@dataclass(frozen=True, eq=False)
class Trigger:
    distance: float
    """Metres between the two outlines."""
    time_to_collision: float
    """That distance over the speed at which their centres approach each other."""
    track: Track
    plan: RoutePlan

    def track_from(self, start: float, road: Road, times: np.ndarray) -> Track:
        """The actor's, if its manoeuvre starts at that time."""
        return routed(self.track, replace(self.plan.delayed(start), may_lack_lanes=True), road, times)

    def is_due(self, ego: np.ndarray, actor: np.ndarray, relative_velocity: np.ndarray) -> bool:
        """Given both footprints, and the ego's velocity (2,) less the actor's."""
        gap = float(separation(ego, actor))
        towards = actor[:2] - ego[:2]
        closing_speed = relative_velocity @ towards / max(np.hypot(*towards), 1e-6)
        return gap < self.distance or gap < self.time_to_collision * closing_speed


def read_trigger(entry: Entry, track: Track, plan: RoutePlan, random: np.random.Generator) -> Trigger:
    if not (keys := entry.keys("distance", "time_to_collision")):
        raise entry.fault("is empty", "Give distance or time_to_collision.")
    distance = keys["distance"].drawn(random, 0, 1000) if "distance" in keys else -np.inf
    seconds = keys["time_to_collision"].drawn(random, 0, 100) if "time_to_collision" in keys else 0.0
    return Trigger(distance, seconds, track, plan)
