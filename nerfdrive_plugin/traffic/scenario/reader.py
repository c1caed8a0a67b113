"""Reading a scenario's file onto a street. `docs/scenarios.md` has the keys."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.traffic.cast import Cast, Copy, Model, standing_at
from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.scenario.background import add_background
from nerfdrive_plugin.traffic.scenario.clones import Clones, view_times
from nerfdrive_plugin.traffic.scenario.conflicts.ego_paths import passing, stopping_short
from nerfdrive_plugin.traffic.scenario.conflicts.keys import read_conflict
from nerfdrive_plugin.traffic.scenario.conflicts.staging import stage_conflict
from nerfdrive_plugin.traffic.scenario.entries import Entry
from nerfdrive_plugin.traffic.scenario.file_keys import FILE_KEYS
from nerfdrive_plugin.traffic.scenario.look_keys import LOOK_KEYS, Looks
from nerfdrive_plugin.traffic.scenario.objects import object_of
from nerfdrive_plugin.traffic.scenario.route_keys import ROUTE, flaw_of, naming_missing_lanes, read_route
from nerfdrive_plugin.traffic.scenario.routes import RoutePlan, route_poses, routed
from nerfdrive_plugin.traffic.scenario.scenario import ROUTE_STEP_S, Scenario
from nerfdrive_plugin.traffic.scenario.triggers import read_trigger

MAX_DURATION_S = 3600.0
AFTER_A_CONFLICT_S = 4.0
ACTOR_ROUTE = (*ROUTE, "ahead")
ACTOR_KEYS = ("id", "clone", "model", "from", "remove", "delay", "meets", "when", *ACTOR_ROUTE, *LOOK_KEYS, *FILE_KEYS)
Keys = dict[str, Entry]


def stage_scenario(path: Path, course: Course, cast: Cast, random: np.random.Generator) -> Scenario:
    """Changes the cast, and leaves the actors that have a trigger waiting."""
    actors = dict(cast.actors)
    state = random.bit_generator.state
    clones = Clones()
    scenario = _Reader(path, course, cast, random, clones).read()
    times = view_times(scenario.duration)
    if clones.chosen and (best := clones.best(cast, scenario.ego_path, times, course.library)) != clones.chosen:
        cast.actors = actors
        random.bit_generator.state = state
        scenario = _Reader(path, course, cast, random, Clones(best)).read()
    if any(isinstance(actor.asset, Copy) for actor in cast):
        course.library.settle_looks(cast, scenario.ego_path, times)
    return scenario


class _Reader:
    def __init__(self, path: Path, course: Course, cast: Cast, random: np.random.Generator, clones: Clones) -> None:
        self.keys = Entry.read(path).keys("duration", "keep_traffic", "conflict", "traffic", "car", "actors")
        self.course = course
        self.cast = cast
        self.random = random
        self.clones = clones
        self.scenario = Scenario.recorded(course)
        self.looks = Looks(random)

    def read(self) -> Scenario:
        if "duration" in self.keys:
            self.scenario.duration = self.keys["duration"].drawn(self.random, 0, MAX_DURATION_S)
            self.scenario.has_duration = True
        if "car" in self.keys and (route := self.keys["car"].keys(*ROUTE)):
            with naming_missing_lanes(route):
                self._route_the_ego(self._plan(route))
        actors = self._name_the_actors()
        if "keep_traffic" in self.keys and not self.keys["keep_traffic"].flag():
            for actor in list(self.cast):
                if actor.role != "parked" and actor.track.id not in actors:
                    self.cast.remove(actor.track.id)
        # A conflict places the ego, and others may be placed by that. It must know what has been removed.
        for track, given in sorted(actors.values(), key=lambda one: ("remove" not in one[1], "meets" not in one[1])):
            with naming_missing_lanes(given):
                self._direct(track, given)
        if "traffic" in self.keys:
            self._add_background(self.keys["traffic"])
        self.looks.give_to(self.cast)
        self.scenario.is_conflict = bool(self.scenario.scripted)
        if "conflict" in self.keys:
            self.scenario.is_conflict = self.keys["conflict"].flag()
        return self.scenario

    def _name_the_actors(self) -> dict[str, tuple[Track, Keys]]:
        actors = {}
        for entry in self.keys["actors"].items("an actor") if "actors" in self.keys else ():
            given = entry.keys(*ACTOR_KEYS)
            track = object_of(entry, given, self.cast, self.course.library, self.clones)
            if isinstance(model := self.cast.actors[track.id].asset, Model):
                self.scenario.notes += self.course.library.notes(model)
            if track.id in actors:
                raise entry.fault(f"changes object {track.id} a second time", "Put all its keys in one place.")
            _check_keys(entry, given)
            self.looks.read(track.id, given)
            actors[track.id] = track, given
        return actors

    def _plan(self, keys: Keys) -> RoutePlan:
        plan = read_route(keys, self.course.route, self.scenario.start_along, self.scenario.times[-1], self.random)
        if flaw := flaw_of(plan, keys):
            self.scenario.flaws.append(flaw)
        return plan

    def _route_the_ego(self, plan: RoutePlan) -> None:
        course = self.course
        times = self.scenario.times
        recorded = course.path.at(times) @ course.vehicle.body_from_ground
        poses = route_poses(plan, course.road, times, recorded, near=0.0)
        self.scenario.ego_path = Trajectory(times, poses @ course.ground_from_body)
        self.scenario.start_along = plan.start or 0.0
        if plan.waypoints is not None:
            self.scenario.start_along = float(course.route.coordinates(poses[times == 0, :3, 3])[0][0])
        if plan.speed is not None or plan.waypoints is not None:
            speeds = np.linalg.norm(np.diff(poses[:, :2, 3], axis=0), axis=1) / ROUTE_STEP_S
            is_within = (times[1:] > 0) & (times[1:] <= self.scenario.duration)
            self.scenario.cruising_speed = float(speeds[is_within].max(initial=0.0))

    def _direct(self, track: Track, given: Keys) -> None:
        if "remove" in given and given["remove"].flag():
            self.cast.remove(track.id)
            return
        if "delay" in given:
            track = _delayed(track, given["delay"].drawn(self.random, -MAX_DURATION_S, MAX_DURATION_S))
        route = {key: given[key] for key in ACTOR_ROUTE if key in given}
        if "meets" in given:
            plan = self._conflict(given["meets"], track)
        elif route:
            plan = replace(self._plan(route), keeps_direction=not _is_new(given))
        else:
            if track.moves:
                self.cast.send(track, "recorded")
            else:
                self.cast.send(standing_at(track, track.resting_pose), "parked")
            return
        times = self.scenario.times
        if "when" in given:
            self.scenario.triggers[track.id] = read_trigger(given["when"], track, plan, self.random)
            routed(track, plan, self.course.road, times)  # Now, so that a lane that is missing is told.
            # It waits, and gets just enough of its route to show which way it faces.
            plan = replace(plan.delayed(times[-1] - plan.first_time - 1), may_lack_lanes=True)
        self.scenario.scripted.add(track.id)
        self.cast.send(routed(track, plan, self.course.road, times))

    def _conflict(self, entry: Entry, track: Track) -> RoutePlan:
        scenario = self.scenario
        if "car" in self.keys or scenario.approach:
            raise entry.fault("places the car itself", "Leave out car, and give meets to one actor only.")
        conflict = read_conflict(entry, self.random)
        if not scenario.has_duration:
            scenario.duration = conflict.seconds + AFTER_A_CONFLICT_S
            scenario.has_duration = True
        site = stage_conflict(entry, conflict, track, self.course, self.cast, self.random)
        if conflict.passing is None:
            scenario.ego_path = stopping_short(self.course, site.approach, scenario.times)
        else:
            self._route_the_ego(passing(self.course, site.approach, conflict.passing, scenario.duration))
        scenario.approach = site.approach
        scenario.start_along = site.approach.along
        scenario.cruising_speed = site.approach.speed
        scenario.synchronised = track.id if conflict.synchronised else None
        if site.flaw:
            scenario.flaws.append(f"{entry.path.name}, line {entry.line}: {site.flaw}")
        return site.plan

    def _add_background(self, entry: Entry) -> None:
        now, soon = self.course.ego_footprints(self.scenario.ego_path, np.array([0.0, 0.1]))
        speed = float(np.linalg.norm((soon - now)[:2])) / 0.1
        self.scenario.background = add_background(entry, self.course, self.cast, now, speed, self.random)


def _check_keys(entry: Entry, given: Keys) -> None:
    has_a_route = bool(given.keys() & ACTOR_ROUTE)
    if "remove" in given and given["remove"].flag():
        if given.keys() - {"id", "remove"}:
            raise given["remove"].fault("leaves nothing to do with the other keys", "Give only id and remove.")
    elif not has_a_route and not given.keys() & {"delay", "meets"} and given.keys() != {"id", "remove"}:
        cause = "has no place" if given.keys() & {"clone", "model"} else "would not change"
        raise entry.fault(cause, f"Give delay, meets, or some of {', '.join(ACTOR_ROUTE)}.")
    if "when" in given and not has_a_route:
        raise given["when"].fault("has no manoeuvre to start", "Give speed, lane or waypoints too.")
    if "meets" in given and has_a_route:
        raise given["meets"].fault("stands in place of a route", "Give the one or the other.")


def _is_new(given: Keys) -> bool:
    """Whether it has no direction of its own to keep."""
    is_placed = bool(given.keys() & {"start", "ahead"})
    return "model" in given or ("clone" in given and (is_placed or given["clone"].text() == "car"))


def _delayed(track: Track, seconds: float) -> Track:
    path = Trajectory(track.trajectory.times + seconds, track.trajectory.poses)
    return replace(track, trajectory=path, first_time=track.first_time + seconds, last_time=track.last_time + seconds)
