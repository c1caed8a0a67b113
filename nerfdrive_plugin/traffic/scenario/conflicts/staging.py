"""Choosing where a conflict happens: at the ego's speed if the street allows, and where its actor has room."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import dropwhile

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.footprints import footprints_of
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.traffic.cast import Cast, Model, standing_at
from nerfdrive_plugin.traffic.course import Course, parked_footprints
from nerfdrive_plugin.traffic.others.contact import touch_any
from nerfdrive_plugin.traffic.scenario.conflicts.approaches import Approach, find_approaches, past_the_end
from nerfdrive_plugin.traffic.scenario.conflicts.crossing import crossings
from nerfdrive_plugin.traffic.scenario.conflicts.in_line import in_line
from nerfdrive_plugin.traffic.scenario.conflicts.keys import Conflict
from nerfdrive_plugin.traffic.scenario.conflicts.screened import from_behind, from_behind_a_van, parked_along
from nerfdrive_plugin.traffic.scenario.conflicts.sites import Hindrances, Option, Site
from nerfdrive_plugin.traffic.scenario.entries import Entry
from nerfdrive_plugin.traffic.scenario.objects import add_model

RECORDED_SPEEDS_M_S = (6.0, 14.0)
"""Where a scenario names no speed, the ego goes as fast as it was recorded, within these."""
SLOWING = 0.85
"""Where no place will do, the ego's speed is multiplied by this, again and again."""
MIN_SPEED_M_S = 1.5
"""A conflict at a walking pace tests nothing."""
MIN_SPEED_SHARE = 0.6
"""To give the actor a better kind of place, the ego slows to this share of the speed that the street allows."""
MIN_TEST_SPEED_M_S = 2.8
"""And not below Euro NCAP's lowest speed, which is 10 km/h."""
AFTERMATH_M = 15.0
"""A place is better for having so much of the route after it, since a driver has to get going again."""
NEARLY_THE_BEST = 0.8
"""The seed picks among the places that have this share of the best one's merit."""
SCREEN = Model("van")
NO_ROOM = "this street has no room for the actor's way, which leads through something"
ApproachesAt = Callable[[float], list[Approach]]
"""For a speed of the ego."""


@dataclass(frozen=True)
class _Attempt:
    options_at: Callable[[float], list[Option]]
    """For a speed of the ego."""
    is_thorough: bool = False
    """Whether it is made at every speed, and not just at the highest few."""
    flaw: str | None = None


def stage_conflict(
    entry: Entry, conflict: Conflict, track: Track, course: Course, cast: Cast, random: np.random.Generator
) -> Site:
    """Takes out what is parked in the actor's way, if there is no other place, and parks a van if one is needed."""
    on_the_street = cache(partial(find_approaches, course, seconds=conflict.seconds, random=random))
    approaches_at: ApproachesAt = on_the_street
    speeds = list(dropwhile(lambda speed: not on_the_street(speed), _speeds(conflict, course)))
    too_short = None
    if not speeds:
        speeds = [next(_speeds(conflict, course))]
        approaches_at = partial(past_the_end, course, seconds=conflict.seconds)
        too_short = f"it does not fit a street of {course.route.length:.0f} m, and happens past the recording's end"
    worthwhile = [
        speeds[0],
        *(speed for speed in speeds[1:] if speed >= max(MIN_SPEED_SHARE * speeds[0], MIN_TEST_SPEED_M_S)),
    ]
    attempts = _screened_attempts if conflict.behind else _attempts
    for attempt in attempts(entry, conflict, track, course, cast, approaches_at):
        for speed in speeds if attempt.is_thorough else worthwhile:
            if options := attempt.options_at(speed):
                site = replace(_pick(options, course, random).lay_out(), flaw=too_short or attempt.flaw)
                _furnish(site, track, course, cast)
                return site
    remedy = "Use another side or another vehicle, or the scene of another drive."
    raise entry.misfit("has no room on this street, with a straight run-up and a free way across", remedy)


def _speeds(conflict: Conflict, course: Course) -> Iterator[float]:
    speed = conflict.ego_speed or float(np.clip(np.median(course.recorded_speeds), *RECORDED_SPEEDS_M_S))
    while speed >= MIN_SPEED_M_S:
        yield speed
        speed *= SLOWING


def _hindrances(track: Track, course: Course, cast: Cast) -> Hindrances:
    others = cast.copy()
    others.remove(track.id)
    return Hindrances(course.road, parked_footprints(others), keeps_to_the_road=False)


def _attempts(
    entry: Entry, conflict: Conflict, track: Track, course: Course, cast: Cast, approaches_at: ApproachesAt
) -> Iterator[_Attempt]:
    """From the best kind of place to the worst."""
    place = crossings if conflict.sides else in_line

    def options(hindrances: Hindrances, speed: float) -> list[Option]:
        return place(approaches_at(speed), conflict, track.size, hindrances) if approaches_at(speed) else []

    free = _hindrances(track, course, cast)
    without_the_parked = replace(free, parked=np.empty((0, 5)))
    anywhere = replace(without_the_parked, minds_the_street=False)
    if conflict.direction in ("ahead", "oncoming"):  # The recording car drove there, so it is not worth slowing for.
        yield _Attempt(lambda speed: options(free, speed) or options(anywhere, speed))
        return
    if track.is_vehicle:
        yield _Attempt(partial(options, replace(free, keeps_to_the_road=True)))
    yield _Attempt(partial(options, free))
    yield _Attempt(partial(options, without_the_parked), is_thorough=True)
    yield _Attempt(partial(options, anywhere), flaw=NO_ROOM)


def _screened_attempts(
    entry: Entry, conflict: Conflict, track: Track, course: Course, cast: Cast, approaches_at: ApproachesAt
) -> Iterator[_Attempt]:
    free = _hindrances(track, course, cast)
    vehicles = [vehicle for side in conflict.sides for vehicle in parked_along(course, cast, side)]
    if isinstance(conflict.behind, int):
        if conflict.behind > len(vehicles):
            cause = (
                f"needs {conflict.behind} parked vehicles on the {conflict.direction}, and {len(vehicles)} have boxes"
            )
            raise entry.misfit(cause, "Give behind: parked, which parks a van where none will do.")
        vehicles = [vehicles[conflict.behind - 1]]

    def behind_a_vehicle(speed: float) -> list[Option]:
        return [one for each in vehicles for one in from_behind(each, course, speed, conflict, track.size, free)]

    def behind_a_van(hindrances: Hindrances, speed: float) -> list[Option]:
        van_size = course.library.describe(SCREEN)[1]
        approaches = approaches_at(speed)
        return from_behind_a_van(approaches, van_size, conflict, track.size, hindrances) if approaches else []

    yield _Attempt(behind_a_vehicle, is_thorough=conflict.behind != "parked")
    if conflict.behind == "parked":
        yield _Attempt(partial(behind_a_van, free))
        yield _Attempt(partial(behind_a_van, replace(free, parked=np.empty((0, 5)))), is_thorough=True)


def _pick(options: list[Option], course: Course, random: np.random.Generator) -> Option:
    aftermaths = np.array([course.route.length - option.approach.end for option in options])
    merits = np.array([option.merit for option in options]) * (1 + np.clip(aftermaths / AFTERMATH_M, 0.0, 1.0))
    return options[random.choice(np.flatnonzero(merits >= NEARLY_THE_BEST * merits.max()))]


def _furnish(site: Site, track: Track, course: Course, cast: Cast) -> None:
    taken = site.sweep if site.screen is None else np.vstack([site.sweep, site.screen])
    for actor in list(cast):
        if actor.stands and actor.track.id != track.id:
            footprint = footprints_of(actor.track.resting_pose, actor.track.size)
            if touch_any(footprint[None], taken)[0]:
                cast.remove(actor.track.id)
    if site.screen is not None:
        van = add_model(SCREEN, cast, course.library)
        place = site.screen[None, :2]
        (ground,) = course.road.poses(place, site.screen[2:3], *course.route.follow(place, site.approach.end))
        cast.send(standing_at(van, ground @ pose_from(np.eye(3), (0, 0, van.size[2] / 2))), "parked")
