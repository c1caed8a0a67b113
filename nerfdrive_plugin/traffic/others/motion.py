"""One step of the table. Every actor first decides, from the same state, and then all move."""

import numpy as np

from nerfdrive_plugin.support.jit import compiled
from nerfdrive_plugin.traffic.others import following
from nerfdrive_plugin.traffic.others.contact import Footprint
from nerfdrive_plugin.traffic.others.following import acceleration_for, eased, look_ahead, wanted_gap, watched_by
from nerfdrive_plugin.traffic.others.lane_changes import choose_lane
from nerfdrive_plugin.traffic.others.table import DRIVING, GONE, RECORDED, SCRIPTED, WAITING, footprint_of
from nerfdrive_plugin.traffic.others.ways import NONE, moved_on, place_on, turn_between

SIGHT_M = 150.0
"""No LiDAR of ours reaches so far, and a car there is a few pixels wide."""
DISTURBING_GAPS = 1.2
"""A recorded actor is disturbed by a stranger that is nearer than this many of the gaps that it wants."""
DISTURBING_BRAKING_M_S2 = 1.0
"""After the recording's end, it is also disturbed by anybody for whom it has to brake this hard."""
SETTLING_M = 3.0
"""Within about this distance, a vehicle takes on the height and the tilt of a new lane."""


@compiled()
def decide(rows: np.ndarray, waypoints: np.ndarray, time: float, recording_end: float) -> None:
    """Who comes and who goes, who is disturbed, and how the drivers accelerate and steer."""
    ego = rows[0]
    for i in range(1, len(rows)):
        actor = rows[i]
        distance = np.hypot(actor.x - ego.x, actor.y - ego.y)
        if actor.mode == WAITING and actor.clock >= waypoints[actor.waypoint].time:
            actor.mode = RECORDED if distance > actor.entry_distance else GONE
        if time > actor.must_go or (time > actor.free_to_go and distance > SIGHT_M):
            actor.mode = GONE
        if actor.mode == RECORDED:
            actor.as_recorded = actor.clear_from <= time <= actor.clear_until
        if actor.mode == RECORDED and _is_disturbed(rows, i, waypoints, time, time > recording_end):
            actor.mode = DRIVING
            actor.as_recorded = False
        if actor.mode == DRIVING:
            watched = watched_by(rows, i, True)
            position = actor.waypoint, actor.past, actor.offset, actor.slope
            actor.acceleration = acceleration_for(actor, look_ahead(rows, i, watched, waypoints, position, time))
            if actor.is_vehicle and time >= actor.next_choice:
                choose_lane(rows, i, watched, waypoints, time)


@compiled()
def _is_disturbed(rows: np.ndarray, i: int, waypoints: np.ndarray, time: float, is_after_the_end: bool) -> bool:
    actor = rows[i]
    watched = watched_by(rows, i, is_after_the_end or not actor.as_recorded)
    if not len(watched):
        return False
    sighting = look_ahead(rows, i, watched, waypoints, (actor.waypoint, actor.past, 0.0, 0.0), time)
    if sighting.row == NONE:  # Its schedule stops there anyway.
        return False
    if not (rows[sighting.row].as_recorded and actor.as_recorded):
        return sighting.gap < DISTURBING_GAPS * wanted_gap(actor, sighting.speed)
    closing = max(actor.speed - sighting.speed, 0.0)
    return closing**2 > 2 * DISTURBING_BRAKING_M_S2 * (sighting.gap - following.min_gap(actor))


@compiled()
def move(rows: np.ndarray, waypoints: np.ndarray, seconds: float) -> None:
    for i in range(1, len(rows)):
        actor = rows[i]
        if actor.mode == DRIVING:
            _drive(actor, waypoints, seconds)
        elif actor.mode in (RECORDED, SCRIPTED, WAITING):
            _keep_to_the_schedule(actor, waypoints, seconds)


@compiled()
def _keep_to_the_schedule(actor: np.record, waypoints: np.ndarray, seconds: float) -> None:
    actor.clock += seconds * actor.clock_rate
    while waypoints[actor.waypoint].next != NONE and waypoints[waypoints[actor.waypoint].next].time <= actor.clock:
        actor.waypoint = waypoints[actor.waypoint].next
    here = waypoints[actor.waypoint]
    there = here if here.next == NONE else waypoints[here.next]
    duration = max(there.time - here.time, 1e-9)
    share = min(max((actor.clock - here.time) / duration, 0.0), 1.0)
    actor.x, actor.y, actor.z, actor.heading = place_on(waypoints, actor.waypoint, share, 0.0)
    actor.pitch = here.pitch + share * (there.pitch - here.pitch)
    actor.roll = here.roll + share * turn_between(there.roll - here.roll)
    actor.past = share * here.length

    rate = actor.clock_rate / duration
    actor.vx = rate * (there.x - here.x)
    actor.vy = rate * (there.y - here.y)
    actor.vz = rate * (there.z - here.z)
    actor.turn_rate = rate * turn_between(there.heading - here.heading)
    actor.speed = rate * here.length


@compiled()
def _drive(actor: np.record, waypoints: np.ndarray, seconds: float) -> None:
    speed = max(actor.speed + actor.acceleration * seconds, 0.0)
    metres = (actor.speed + speed) / 2 * seconds
    if speed == 0 and actor.acceleration < 0:
        metres = actor.speed**2 / (-2 * actor.acceleration)
    actor.offset, actor.slope = eased(actor.offset, actor.slope, actor.speed, metres)
    actor.waypoint, actor.past = moved_on(waypoints, actor.waypoint, actor.past + metres)
    here = waypoints[actor.waypoint]
    x, y, z, heading = place_on(waypoints, actor.waypoint, actor.past / max(here.length, 1e-9), actor.offset)
    heading += np.arctan(actor.slope)

    actor.speed = speed if here.next != NONE else 0.0
    if metres > 1e-6:
        rate = actor.speed / metres
        actor.vx = rate * (x - actor.x)
        actor.vy = rate * (y - actor.y)
        actor.vz = -actor.speed * np.tan(actor.pitch)
        actor.turn_rate = rate * turn_between(heading - actor.heading)
    else:
        actor.vx = actor.vy = actor.vz = actor.turn_rate = 0.0
    settling = min(metres / SETTLING_M, 1.0)
    actor.z -= metres * np.tan(actor.pitch)
    actor.z += settling * (z - actor.z)
    actor.pitch += settling * (here.pitch - actor.pitch)
    actor.roll += settling * turn_between(here.roll - actor.roll)
    actor.x = x
    actor.y = y
    actor.heading = heading


@compiled()
def foresee(rows: np.ndarray, waypoints: np.ndarray, step: float, count: int) -> np.ndarray:
    """Footprints (count, K, 5) after each of so many steps, if nobody decides anything anew. NaN for the absent."""
    future = rows.copy()
    for i in range(len(future)):
        future[i].acceleration = min(future[i].acceleration, 0.0)
    footprints = np.full((count, len(rows), 5), np.nan)
    for n in range(count):
        move(future, waypoints, step)
        for i in range(1, len(future)):
            actor = future[i]
            if actor.mode < WAITING or (actor.mode == WAITING and actor.clock >= waypoints[actor.waypoint].time):
                footprints[n, i] = footprint_of(actor)
    return footprints


@compiled()
def place(rows: np.ndarray, i: int, footprint: Footprint, speed: float, as_recorded: bool) -> None:
    """For the ego, which moves by a model of its own."""
    actor = rows[i]
    actor.x, actor.y, actor.heading, actor.length, actor.width = footprint
    actor.speed = speed
    actor.vx = speed * np.cos(actor.heading)
    actor.vy = speed * np.sin(actor.heading)
    actor.as_recorded = as_recorded
