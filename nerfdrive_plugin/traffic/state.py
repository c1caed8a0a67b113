"""The state of the traffic: a row of one table for each actor, and the ways that the episode has added."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track, is_vehicle
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.traffic.cast import FOREVER, Actor, Cast
from nerfdrive_plugin.traffic.course import ALLOWANCE_STEP_S, Course
from nerfdrive_plugin.traffic.others import motion, table, ways
from nerfdrive_plugin.traffic.others.contact import touch_any
from nerfdrive_plugin.traffic.others.following import MAX_BRAKING_M_S2, look_ahead, watched_by
from nerfdrive_plugin.traffic.others.journeys import Journey
from nerfdrive_plugin.traffic.others.table import DRIVING, EGO, GONE, PARKED, RECORDED, SCRIPTED, WAITING
from nerfdrive_plugin.traffic.scenario.scenario import Scenario

SCRIPT_STEP_S = 0.05
AS_RECORDED_M = 1.5
"""An ego that is this near to where the recording had it disturbs nobody."""
ENTRY_ROOM_M = 15.0
"""An actor for which no way in was found appears, unless the ego is nearer to its place than this."""
AROUND_S = np.array([-0.1, 0.0, 0.1])
"""Sensors need an actor's poses over the time that a shutter or a LiDAR's turn takes."""


class Label(NamedTuple):
    number: int
    kind: str
    size: np.ndarray


class TrafficState:
    def __init__(self, course: Course, cast: Cast, scenario: Scenario, ego: np.ndarray, ego_speed: float) -> None:
        """`ego` is its footprint."""
        self.course = course
        self.cast = cast
        self.names = ["", *(track.id for track in cast.tracks)]
        """Of each row."""
        self.time = 0.0
        self.rows = table.new_rows(len(self.names))
        self._own_ways: tuple[np.ndarray, ...] = ()
        self.rows["mode"][0] = EGO
        self.rows["is_vehicle"][0] = True
        for row, actor in zip(self.rows[1:], cast):
            self._enter(row, actor, scenario)
        self._join()
        self.place_the_ego(ego, ego_speed)
        motion.move(self.rows, self.waypoints, 0.0)
        if scenario.scripted:
            self._make_room(for_the_ego=scenario.approach is not None)

    @cached_property
    def labels(self) -> list[Label]:
        """Of each row but the ego's."""
        return [Label(Cast.number(track.id), track.kind, track.size) for track in self.cast.tracks]

    def place_the_ego(self, footprint: np.ndarray, speed: float) -> None:
        x, y, heading, length, width = footprint.tolist()
        recorded = self.course.recorded_ego
        then = recorded[min(round(self.time / ALLOWANCE_STEP_S), len(recorded) - 1)]
        as_recorded = self.time <= self.course.duration and abs(x - then[0]) + abs(y - then[1]) < AS_RECORDED_M
        motion.place(self.rows, 0, (x, y, heading, length, width), float(speed), bool(as_recorded))

    def decide(self) -> None:
        motion.decide(self.rows, self.waypoints, self.time, self.course.duration)

    def move(self, seconds: float) -> None:
        motion.move(self.rows, self.waypoints, seconds)
        self.time += seconds

    def reroute(self, track: Track) -> None:
        """Gives a scripted actor another script."""
        self.cast = self.cast.copy()
        self.cast.send(track)
        self.rows["waypoint"][self.names.index(track.id)] = self._add_way(_script_of(track))
        self._join()
        motion.move(self.rows, self.waypoints, 0.0)

    def foreseen(self, step: float, count: int) -> np.ndarray:
        """Footprints (count, K, 5) after each of so many steps. They are NaN for the ego, and for the absent."""
        return motion.foresee(self.rows, self.waypoints, step, count)

    def cast_now(self) -> Cast:
        """For sensors. It holds for this moment alone."""
        cast = self.cast.copy()
        poses = np.stack([table.poses_of(self.rows, seconds) for seconds in AROUND_S], axis=1)
        for i in np.flatnonzero(self.rows["mode"] > PARKED).tolist():
            actor = cast.actors[self.names[i]]
            mode = self.rows["mode"][i]
            if mode == RECORDED and actor.track.exists_at(self.time):
                continue
            track = replace(actor.track, trajectory=Trajectory(self.time + AROUND_S, poses[i]))
            first_time = -FOREVER if mode < WAITING else FOREVER
            cast.actors[self.names[i]] = replace(actor, track=replace(track, first_time=first_time, last_time=FOREVER))
        return cast

    def snapshot(self) -> dict[str, Any]:
        """All but what the course has."""
        changed = {name: actor for name, actor in self.cast.actors.items() if actor is not self.cast.recorded.get(name)}
        own = {name: copy.copy(getattr(self, name)) for name in ("names", "time", "rows", "_own_ways")}
        return own | {"cast": changed}

    @classmethod
    def restored(cls, course: Course, snapshot: dict[str, Any]) -> "TrafficState":
        state = cls.__new__(cls)
        vars(state).update({name: copy.copy(value) for name, value in snapshot.items()})
        state.rows = state.rows.astype(table.STATE)
        state.course = course
        state.cast = course.cast.copy()
        state.cast.actors.update(snapshot["cast"])
        state._join()
        return state

    def _enter(self, row: np.void, actor: Actor, scenario: Scenario) -> None:
        track = actor.track
        is_untouched = actor is self.cast.recorded.get(track.id)
        row["length"], row["width"], row["height"] = track.size
        row["is_vehicle"] = is_vehicle(track.size)
        row["as_recorded"] = is_untouched
        row["allowance"] = self.course.allowances[track.id] if is_untouched else 0.0
        if actor.role in ("parked", "background"):
            pose = track.resting_pose
            row["mode"] = PARKED if actor.stands else GONE
            row["x"], row["y"], row["z"] = pose[:3, 3] - [0, 0, track.size[2] / 2]
            (row["heading"],), (row["pitch"],), (row["roll"],) = table.angles_of(pose[None])
        if actor.role == "background":
            start = scenario.background[track.id]
            row["mode"] = DRIVING
            row["waypoint"] = start.waypoint
            row["speed"] = start.speed
            row["vx"], row["vy"] = start.speed * track.resting_pose[:2, 0]
            row["top_speed"] = start.top_speed
        elif actor.role == "scripted":
            row["mode"] = SCRIPTED
            row["waypoint"] = self._add_way(_script_of(track))
        elif actor.role == "recorded" and is_untouched:
            _begin(row, track, self.course.journeys[track.id], self.course.ways[1][track.id])
        elif actor.role == "recorded":
            journey = self.course.planner.plan(track, keeps_clear=False)
            _begin(row, track, journey, self._add_way(journey.way))

    def _add_way(self, way: np.ndarray) -> int:
        """Returns where it starts among the waypoints, once they are joined."""
        start = len(self.course.ways[0]) + sum(map(len, self._own_ways))
        self._own_ways = (*self._own_ways, way)
        return start

    def _join(self) -> None:
        shared = self.course.ways[0]
        self.waypoints = ways.joined([shared, *self._own_ways])[0] if self._own_ways else shared

    def _make_room(self, for_the_ego: bool) -> None:
        """Recorded actors that start on what the scenario has put there, or too near to stop for it, stay away."""
        rows = self.rows
        strangers = np.flatnonzero((rows["mode"] == SCRIPTED) | ((rows["mode"] == EGO) & for_the_ego))
        footprints = table.footprints_of(rows)
        overlaps = touch_any(footprints, footprints[strangers])
        for i in np.flatnonzero(rows["mode"] == RECORDED):
            watched = np.intersect1d(watched_by(rows, i, True), strangers)
            sighting = look_ahead(
                rows, i, watched, self.waypoints, (rows[i]["waypoint"], rows[i]["past"], 0.0, 0.0), 0.0
            )
            closing = max(rows[i]["speed"] - sighting.speed, 0.0)
            cannot_stop = sighting.row != ways.NONE and closing**2 > 1.5 * MAX_BRAKING_M_S2 * sighting.gap
            if overlaps[i] or cannot_stop:
                rows["mode"][i] = GONE


def _script_of(track: Track) -> np.ndarray:
    times = np.arange(0, max(track.trajectory.times[-1], 2 * SCRIPT_STEP_S), SCRIPT_STEP_S)
    return ways.schedule_through(times, track.trajectory.at(times), track.size[2])


def _begin(row: np.void, track: Track, journey: Journey, start: int) -> None:
    times = journey.way["time"]
    row["mode"] = RECORDED if times[0] < 1e-6 else WAITING
    row["waypoint"] = start
    row["top_speed"] = journey.way["speed"].max()
    row["entry_distance"] = motion.SIGHT_M if journey.comes else ENTRY_ROOM_M
    row["clear_from"], row["clear_until"] = journey.clear_span
    row["free_to_go"] = track.last_time
    row["must_go"] = np.inf if journey.goes else times[-1]
