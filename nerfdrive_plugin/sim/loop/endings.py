"""How an episode can end, and whose fault a collision is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.footprints import footprints_of, in_frame_of, separation
from nerfdrive_plugin.sim.scenario.street import recorded_footprints
from nerfdrive_plugin.sim.world import World

OFF_ROAD_M = 0.5
"""A corner of the car may hang so far over the drivable ground's edge, which is known no better."""
MAX_ASIDE_M = 5.5
MAX_TURN_RAD = np.radians(50)
"""Further from the recorded path, or turned further from it, the sensors show mostly what was made up."""
ARRIVED_M = 0.3
"""From the end of the recorded path."""
MIN_ROUTE_M = 2.0
"""On a shorter one there is nowhere to arrive."""
STANDING_M_S = 0.1
RECORDED_GAP_M = 0.3
"""Boxes are drawn loosely. One that comes nearer than this to the recording car is taken to be smaller."""


@dataclass(frozen=True)
class Collision:
    object: int | None
    """Its id. None is the street itself."""
    kind: str
    speed: float
    """Metres a second of the two against each other."""
    at_fault: bool


def is_at_fault(car: np.ndarray, speed: float, other: np.ndarray, other_velocity: np.ndarray) -> bool:
    """The car is not to blame if it stands, or if it is run into from behind."""
    ahead, _ = in_frame_of(car, other[:2])
    its_speed = other_velocity @ [np.cos(car[2]), np.sin(car[2])]
    return speed > STANDING_M_S and not (ahead < -car[3] / 2 and its_speed > speed)


def allowances(world: World, tracks: Sequence[Track]) -> dict[str, float]:
    """By how much each recorded object may overlap the car: the recording had no collision."""
    times = np.arange(0, world.rig.times[-1] + 0.05, 0.05)
    car = recorded_footprints(world, times)
    result = {}
    for track in tracks:
        exists = (times >= track.first_time) & (times <= track.last_time)
        moments = times if track.moves else times.clip(*track.trajectory.times[[0, -1]])
        gaps = separation(car, footprints_of(track.trajectory.at(moments), track.size))
        result[track.id] = max(0.0, RECORDED_GAP_M - gaps[exists].min(initial=np.inf))
    return result
