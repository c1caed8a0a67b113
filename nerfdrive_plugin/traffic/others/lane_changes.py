"""When a vehicle changes its lane: MOBIL (Kesting, Treiber and Helbing 2007)."""

import numpy as np

from nerfdrive_plugin.support.jit import compiled
from nerfdrive_plugin.traffic.others.contact import in_the_frame_of
from nerfdrive_plugin.traffic.others.following import MIN_GAP_M, acceleration_for, braking_for, look_ahead
from nerfdrive_plugin.traffic.others.table import WAITING
from nerfdrive_plugin.traffic.others.ways import NONE, turn_between

POLITENESS = 0.3
"""How much the followers' gains and losses count beside its own."""
MIN_GAIN_M_S2 = 0.3
SAFE_BRAKING_M_S2 = 2.0
"""It makes no follower brake harder than this."""
THINKING_S = 0.5
"""It thinks of a change this often."""
SETTLING_S = 5.0
"""After one, it keeps its lane for so long."""
LANE_ROOM_M = 0.4
"""Whoever is nearer than this to its side, once it is in a lane, is in that lane too."""


@compiled()
def choose_lane(rows: np.ndarray, i: int, watched: np.ndarray, waypoints: np.ndarray, time: float) -> None:
    """Moves the actor's way to the next lane, if that is safe and worth it. It then steers there."""
    actor = rows[i]
    actor.next_choice = time + THINKING_S
    here = waypoints[actor.waypoint]
    if here.left == NONE and here.right == NONE:
        return
    relief = _followers_braking(rows, i, 0.0)
    best_gain = MIN_GAIN_M_S2
    staying = actor.acceleration
    for index in (here.left, here.right):
        if index == NONE:
            continue
        there = waypoints[index]
        past, offset = in_the_frame_of(there.x, there.y, there.heading, actor.x, actor.y)
        slope = np.tan(turn_between(actor.heading - there.heading))
        burden = _followers_braking(rows, i, -offset)
        if burden > SAFE_BRAKING_M_S2:
            continue
        on_the_way = look_ahead(rows, i, watched, waypoints, (index, past, offset, slope), time)
        in_that_lane = look_ahead(rows, i, watched, waypoints, (index, past, 0.0, 0.0), time)
        acceleration = min(acceleration_for(actor, on_the_way), acceleration_for(actor, in_that_lane))
        gain = acceleration - staying + POLITENESS * (min(relief, SAFE_BRAKING_M_S2) - burden)
        if gain > best_gain:
            best_gain = gain
            actor.waypoint = index
            actor.past = past
            actor.offset = offset
            actor.slope = slope
            actor.acceleration = acceleration
            actor.next_choice = time + SETTLING_S


@compiled()
def _followers_braking(rows: np.ndarray, i: int, aside: float) -> float:
    """The hardest that anybody would brake for the actor, were it so far to the left. inf if somebody is abreast."""
    actor = rows[i]
    hardest = 0.0
    for j in range(len(rows)):
        other = rows[j]
        if j == i or other.mode >= WAITING:
            continue
        ahead, left = in_the_frame_of(actor.x, actor.y, actor.heading, other.x, other.y)
        if abs(left - aside) > (actor.width + other.width) / 2 + LANE_ROOM_M:
            continue
        gap = abs(ahead) - (actor.length + other.length) / 2
        if gap < MIN_GAP_M / 2:
            return np.inf
        if ahead < 0 and np.cos(other.heading - actor.heading) > 0 and other.speed > 0:
            hardest = max(hardest, braking_for(other, gap, actor.speed))
    return hardest
