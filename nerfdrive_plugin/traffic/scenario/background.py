"""The key `traffic`: vehicles that drive along the lanes by themselves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.footprints import footprints_of, separation
from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_degrees
from nerfdrive_plugin.traffic.cast import Cast, Model, standing_at, track_for
from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.others import ways
from nerfdrive_plugin.traffic.others.contact import touch_any
from nerfdrive_plugin.traffic.others.following import COMFORTABLE_BRAKING_M_S2, MIN_GAP_M, TIME_GAP_S
from nerfdrive_plugin.traffic.scenario.entries import Entry

MAX_VEHICLES = 200
MODELS = {"car": 0.8, "van": 0.2}
"""With the share of each."""
SPEED_SPREAD = 0.2
"""Without a `speed`, each wants the ego's, more or less by up to this share."""
MIN_SPEED_M_S = 5.0
FIRST_REACH_M = 60.0
"""Places are taken within this distance of the ego's start, and then within twice as much, and so on."""
SIDE_ROOM_M = 0.3


@dataclass(frozen=True)
class Start:
    waypoint: int
    speed: float
    top_speed: float


def add_background(
    entry: Entry, course: Course, cast: Cast, ego: np.ndarray, ego_speed: float, random: np.random.Generator
) -> dict[str, Start]:
    """Adds them to the cast. `ego` is its footprint at the start."""
    keys = entry.keys("vehicles", "speed")
    if "vehicles" not in keys:
        raise entry.fault("needs a number of vehicles", "Give vehicles: 10, say.")
    count = round(keys["vehicles"].drawn(random, 0, MAX_VEHICLES))
    taken = [_with_its_gap(ego, ego_speed), *_rooms_of_the_others(course, cast)]
    places = iter(_places(course.lane_ways.waypoints, ego, random))
    starts: dict[str, Start] = {}
    for _ in range(count):
        usual = max(ego_speed, MIN_SPEED_M_S) * random.uniform(1 - SPEED_SPREAD, 1 + SPEED_SPREAD)
        top_speed = keys["speed"].drawn(random, 0.5, 70) if "speed" in keys else usual
        model = Model(str(random.choice(list(MODELS), p=list(MODELS.values()))))
        track = track_for(*course.library.describe(model))
        others = np.array(taken)
        index = next((index for index in places if _is_free(course, index, track.size, top_speed, others)), None)
        if index is None:
            cause = f"asks for {count}, and the lanes have room for {len(starts)}"
            raise keys["vehicles"].misfit(cause, "Give fewer, or a lower speed.")
        waypoint = course.lane_ways.waypoints[index]
        speed = min(top_speed, float(waypoint["speed"]))
        centre = waypoint["x"], waypoint["y"], waypoint["z"] + track.size[2] / 2
        pose = pose_from(rotation_from_degrees(*np.degrees([waypoint["heading"], waypoint["pitch"]])), centre)
        track = standing_at(cast.add(model, track), pose)
        cast.send(track, "background")
        taken.append(_with_its_gap(footprints_of(pose, track.size), speed))
        starts[track.id] = Start(int(index), speed, top_speed)
    return starts


def _places(waypoints: np.ndarray, ego: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The lanes' waypoints in a random order, but those near the ego first."""
    distances = np.hypot(waypoints["x"] - ego[0], waypoints["y"] - ego[1])
    rings = np.ceil(np.log2(np.maximum(distances / FIRST_REACH_M, 1.0)))
    return np.argsort(rings + random.uniform(0, 1, len(rings)))


def _gap_for(speed: float) -> float:
    """Metres that let it stop behind something that stands, without braking much harder than is comfortable."""
    return MIN_GAP_M + max(speed * TIME_GAP_S, speed**2 / (3 * COMFORTABLE_BRAKING_M_S2))


def _with_its_gap(footprint: np.ndarray, speed: float) -> np.ndarray:
    x, y, heading, length, width = footprint
    gap = _gap_for(speed)
    return np.array([x + gap / 2 * np.cos(heading), y + gap / 2 * np.sin(heading), heading, length + gap, width])


def _rooms_of_the_others(course: Course, cast: Cast) -> Iterator[np.ndarray]:
    for actor in cast:
        track = actor.track
        if track.exists_at(0.0):
            yield _room_of(track)
        elif actor.role == "recorded" and actor.asset is None:  # It may be on its way to where its labels begin.
            way = course.journeys[track.id].way
            here = way[max(way["time"].searchsorted(0.0, side="right") - 1, 0) :][:1]
            yield _with_its_gap(ways.footprints_on(here, track.size)[0], float(here["speed"][0]))


def _room_of(track: Track) -> np.ndarray:
    now, soon = track.trajectory.at(np.array([0.0, 1.0]))
    footprint = footprints_of(now, track.size)
    speed = float(np.linalg.norm((soon - now)[:2, 3]))
    return _with_its_gap(footprint, speed) if speed > 0 else footprint


def _is_free(course: Course, index: int, size: np.ndarray, speed: float, taken: np.ndarray) -> bool:
    here = ways.footprints_on(course.lane_ways.waypoints[index : index + 1], size)
    if separation(here, taken).min() < SIDE_ROOM_M:
        return False
    count = int((_gap_for(speed) + size[0]) / ways.SPACING_M)
    ahead = course.lane_ways.onwards(index, count, forwards=True)
    is_open = len(ahead) == count and not (ahead["is_blocked"] | ahead["is_avoided"]).any()
    return is_open and not touch_any(ways.footprints_on(ahead, size), taken).any()
