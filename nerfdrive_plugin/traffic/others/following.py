"""How fast an actor goes: what is in its way, and the Intelligent Driver Model (Treiber, Hennecke and Helbing 2000)."""

from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.support.jit import compiled
from nerfdrive_plugin.traffic.others.contact import gap_between, in_the_frame_of
from nerfdrive_plugin.traffic.others.table import PARKED, WAITING, footprint_of
from nerfdrive_plugin.traffic.others.ways import NONE, place_on

TIME_GAP_S = 1.0
MIN_GAP_M = 2.0
PERSONS_GAP_M = 0.7
ACCELERATION_M_S2 = 2.0
COMFORTABLE_BRAKING_M_S2 = 3.0
FREE_ROAD_EXPONENT = 4
MAX_BRAKING_M_S2 = 9.0
MIN_SIGHT_M = 25.0
SIDE_ROOM_M = 0.15
"""What is nearer to its way than this is in it."""
STANDING_M_S = 0.2
"""Where its schedule is slower than this, it waits for as long as that does."""
CRAWL_M_S = 1.2
"""It wants this speed at least, to get away from where its schedule stood."""
CROSSING_COSINE = 0.85
"""Whoever moves at a greater angle to it is crossing, and is expected where that motion leads."""
MAX_FORESIGHT_S = 3.0
CROSSING_MARGIN_S = 1.0
"""Somebody who crosses takes up as much room as they cover in this time."""
EASING_S = 1.1
MIN_EASING_M = 4.0
"""An actor steers onto its way as a critically damped spring would. These give the distance of one time constant."""


class Sighting(NamedTuple):
    gap: float
    """Metres that it can go before it touches something, or inf."""
    speed: float
    """That of the thing, along the way."""
    row: int
    """Of the thing, or `NONE` for the street or a place at which its schedule waits."""
    allowed_speed: float
    """What the way allows now, so that it can slow down comfortably for all that is ahead."""


@compiled()
def wanted_gap(actor: np.record, its_speed: float) -> float:
    """s* = s0 + v T + v (v - its speed) / (2 sqrt(a b))."""
    braking_way = actor.speed * (actor.speed - its_speed) / (2 * np.sqrt(ACCELERATION_M_S2 * COMFORTABLE_BRAKING_M_S2))
    return min_gap(actor) + max(0.0, actor.speed * TIME_GAP_S + braking_way)


@compiled()
def min_gap(actor: np.record) -> float:
    return MIN_GAP_M if actor.is_vehicle else PERSONS_GAP_M


@compiled()
def braking_for(actor: np.record, gap: float, its_speed: float) -> float:
    """The model's interaction term, a (s* / s)^2."""
    return ACCELERATION_M_S2 * (wanted_gap(actor, its_speed) / max(gap, 0.05)) ** 2


@compiled()
def acceleration_for(actor: np.record, sighting: Sighting) -> float:
    """a (1 - (v / v0)^4 - (s* / s)^2). A speed that is just too high is shed comfortably."""
    desired = max(min(actor.top_speed, sighting.allowed_speed), 0.1)
    free_road = max(ACCELERATION_M_S2 * (1 - (actor.speed / desired) ** FREE_ROAD_EXPONENT), -COMFORTABLE_BRAKING_M_S2)
    return max(free_road - braking_for(actor, sighting.gap, sighting.speed), -MAX_BRAKING_M_S2)


@compiled()
def eased(offset: float, slope: float, speed: float, metres: float) -> tuple[float, float]:
    """The offset from a way, and its slope, after steering towards that way for so many metres."""
    scale = max(EASING_S * speed, MIN_EASING_M)
    fading = np.exp(-metres / scale)
    growth = slope + offset / scale
    return (offset + growth * metres) * fading, (slope - growth * metres / scale) * fading


@compiled()
def sight_of(actor: np.record) -> float:
    """Metres: enough to stop gently for something that stands."""
    return MIN_SIGHT_M + 2 * TIME_GAP_S * actor.speed + actor.speed**2 / (1.5 * COMFORTABLE_BRAKING_M_S2)


@compiled()
def watched_by(rows: np.ndarray, i: int, all_of_them: bool) -> np.ndarray:
    """The rows of those ahead of an actor: all, or just those that the recording does not keep clear of it."""
    actor = rows[i]
    is_reversing = actor.vx * np.cos(actor.heading) + actor.vy * np.sin(actor.heading) < -STANDING_M_S
    heading = actor.heading + np.pi if is_reversing else actor.heading
    sight = sight_of(actor)
    watched = np.empty(len(rows), np.int64)
    count = 0
    for j in range(len(rows)):
        other = rows[j]
        if j == i or other.mode >= WAITING or (other.as_recorded and not all_of_them):
            continue
        if not (actor.is_vehicle or other.is_vehicle):  # People walk side by side, and make way for each other.
            continue
        if abs(other.x - actor.x) > sight or abs(other.y - actor.y) > sight:
            continue
        ahead, _ = in_the_frame_of(actor.x, actor.y, heading, other.x, other.y)
        is_alongside = ahead < actor.length / 2 and gap_between(footprint_of(actor), footprint_of(other)) < SIDE_ROOM_M
        could_be_swept = ahead > -actor.length / 2 and other.speed < STANDING_M_S
        if (ahead > 0 or could_be_swept) and not is_alongside:
            watched[count] = j
            count += 1
    return watched[:count]


@compiled()
def look_ahead(
    rows: np.ndarray,
    i: int,
    watched: np.ndarray,
    waypoints: np.ndarray,
    position: tuple[int, float, float, float],
    time: float,
) -> Sighting:
    """Moves the actor's footprint along a way, and finds what it has to brake hardest for.

    That need not be the nearest: a narrow car ahead may get past something that the actor cannot.
    `position` is a waypoint, the metres past it, the offset and the slope.
    """
    actor = rows[i]
    index, past, offset, slope = position
    allowed_speed = max(waypoints[index].speed, CRAWL_M_S)
    sight = sight_of(actor)
    worst = Sighting(np.inf, 0.0, NONE, allowed_speed)
    metres = -past
    free_until = 0.0  # Up to here, everybody is too far off to need a closer look.
    for _ in range(len(waypoints)):
        here = waypoints[index]
        seconds = min(max(metres, 0.0) / max(actor.speed, CRAWL_M_S), MAX_FORESIGHT_S)
        waits = here.speed < STANDING_M_S and here.time > time + seconds
        if here.next == NONE or waits:
            worst = _worse(actor, worst, Sighting(max(metres, 0.0) + min_gap(actor), 0.0, NONE, allowed_speed))
            break
        if here.is_blocked and metres > 0:
            worst = _worse(actor, worst, Sighting(metres, 0.0, NONE, allowed_speed))
            break
        if metres > sight:
            break
        index = here.next
        metres += here.length
        is_on_a_schedule = not np.isnan(here.time)
        if not is_on_a_schedule:  # A schedule has its own braking in it.
            in_the_bend = max(waypoints[index].speed, CRAWL_M_S)
            allowed_speed = min(allowed_speed, np.sqrt(in_the_bend**2 + COMFORTABLE_BRAKING_M_S2 * max(metres, 0.0)))
        if metres < free_until or not len(watched):
            continue

        own_offset, own_slope = eased(offset, slope, actor.speed, metres)
        x, y, _, heading = place_on(waypoints, index, 0.0, own_offset)
        footprint = x, y, heading + np.arctan(own_slope), actor.length, actor.width
        touched, clearance = _first_touched(rows, watched, footprint, seconds, is_on_a_schedule)
        if touched == NONE:
            free_until = metres + clearance
            continue
        its_speed = rows[touched].vx * np.cos(heading) + rows[touched].vy * np.sin(heading)
        gap = metres + max(clearance, -here.length)  # They overlap by `-clearance` here.
        worst = _worse(actor, worst, Sighting(gap, its_speed, touched, allowed_speed))
        watched = watched[watched != touched]
    return Sighting(worst.gap, worst.speed, worst.row, allowed_speed)


@compiled()
def _worse(actor: np.record, one: Sighting, other: Sighting) -> Sighting:
    return one if braking_for(actor, one.gap, one.speed) >= braking_for(actor, other.gap, other.speed) else other


@compiled()
def _first_touched(
    rows: np.ndarray,
    watched: np.ndarray,
    footprint: tuple[float, float, float, float, float],
    seconds: float,
    is_known_free: bool,
) -> tuple[int, float]:
    """A row that the footprint touches after so many seconds, and their gap. Or `NONE`, and metres that are free."""
    x, y, heading, length, width = footprint
    clearance = np.inf
    for j in watched:
        other = rows[j]
        if is_known_free and other.mode == PARKED and other.as_recorded:
            continue
        reach = (length + width + other.length + other.width) / 2 + other.speed * (MAX_FORESIGHT_S + CROSSING_MARGIN_S)
        distance = np.hypot(other.x - x, other.y - y) - reach
        clearance = min(clearance, distance)
        if distance > 0:
            continue
        theirs = footprint_of(other)
        along = other.vx * np.cos(heading) + other.vy * np.sin(heading)
        if other.speed > STANDING_M_S and abs(along) < CROSSING_COSINE * other.speed:
            longer = other.length + CROSSING_MARGIN_S * other.speed
            theirs = other.x + seconds * other.vx, other.y + seconds * other.vy, other.heading, longer, other.width
        gap = gap_between(footprint, theirs)
        if gap < SIDE_ROOM_M:
            return j, gap
    return NONE, clearance
