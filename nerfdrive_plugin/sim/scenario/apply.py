"""A scenario: another route for the car, and for any object. `docs/simulator.md` has the keys."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track, is_vehicle
from nerfdrive_plugin.geometry.footprints import footprints_of, separation
from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.scenario.conflict import read_conflict
from nerfdrive_plugin.sim.scenario.entries import Entry
from nerfdrive_plugin.sim.scenario.meetings import Approach, find_approach, plan_meeting
from nerfdrive_plugin.sim.scenario.objects import object_of
from nerfdrive_plugin.sim.scenario.road import Road
from nerfdrive_plugin.sim.scenario.route_keys import ROUTE, flaw_of, read_route
from nerfdrive_plugin.sim.scenario.routes import RoutePlan, route_poses
from nerfdrive_plugin.sim.scenario.street import Street
from nerfdrive_plugin.sim.scenario.triggers import Trigger
from nerfdrive_plugin.sim.traffic import Traffic
from nerfdrive_plugin.support.messages import say

STEP_S = 0.02
MAX_DURATION_S = 3600.0
AFTERWARDS_S = 20.0
"""Routes go on past the end, for a closed loop that takes longer."""
AFTER_A_MEETING_S = 4.0
STOPPING_GAP_M = 6.0
COMFORTABLE_BRAKING_M_S2 = 4.0
"""Where no policy drives, the car stops this far short of a meeting, and brakes at least this hard to do so."""
PERSON_TURNING_RADIUS_M = 1.0
PASSING_SHARES = (0.25, 0.75, 1.35, 1.85)
"""Of the time to a meeting: when a passing car pulls out, is out, pulls in, and is back."""


@dataclass(eq=False)
class Scenario:
    car: Trajectory
    """drive_from_body, where no policy drives."""
    duration: float
    has_duration: bool
    """Whether that is the scenario's own, and not the drive's."""
    scripted: set[str] = field(default_factory=set)
    """The actors with a route. They do not react to the car."""
    triggers: dict[str, Trigger] = field(default_factory=dict)
    """Of the actors that are still waiting."""
    is_conflict: bool = False
    """Whether it is meant to catch a driver who does not react."""
    cruising_speed: float | None = None
    """Metres a second that it wants of the car, if not the recording's."""
    approach: Approach | None = None
    synchronised: str | None = None
    """The actor that hurries if the car does."""
    flaws: list[str] = field(default_factory=list)
    """What the file asks for and does not get."""


def apply_scenario(path: Path, traffic: Traffic, seed: int = 0) -> Scenario:
    """Changes the traffic. The car follows its own route, so it is known when each trigger fires."""
    scenario = stage_scenario(path, traffic, np.random.default_rng(seed))
    for flaw in scenario.flaws:
        say(f"Note: {flaw}", aside=True)
    vehicle = traffic.world.setting.vehicle
    times = np.arange(0, scenario.duration, STEP_S)
    middles = scenario.car.at(times) @ vehicle.body_from_ground @ pose_from(np.eye(3), (*vehicle.middle, 0.0))
    car = footprints_of(middles, CAR_SIZE_M)
    for name, trigger in scenario.triggers.items():
        waiting = traffic.edits[name].track
        assert waiting is not None
        actor = footprints_of(waiting.trajectory.at(times), waiting.size)
        velocities = np.diff(car[:, :2] - actor[:, :2], axis=0) / STEP_S
        due = (time for time, *state in zip(times, car, actor, velocities) if trigger.is_due(*state))
        if (start := next(due, None)) is not None:
            traffic.edit(name, Edit(track=trigger.track_from(start)))
    return scenario


def stage_scenario(path: Path, traffic: Traffic, random: np.random.Generator, street: Street | None = None) -> Scenario:
    """Changes the traffic, and leaves the actors that have a trigger waiting."""
    return _Reader(path, traffic, random, street).read()


class _Reader:
    def __init__(self, path: Path, traffic: Traffic, random: np.random.Generator, street: Street | None) -> None:
        self.keys = Entry.read(path).keys("duration", "keep_traffic", "conflict", "car", "actors")
        self.traffic = traffic
        self.world = traffic.world
        self.random = random
        self.street = street
        self.road = street.road if street else Road.of(self.world)
        given = self.keys.get("duration")
        duration = given.number(0, MAX_DURATION_S) if given else float(self.world.rig.times[-1])
        self.scenario = Scenario(self.world.path, duration, given is not None)
        self.times = np.arange(-10, (duration + AFTERWARDS_S) / STEP_S) * STEP_S
        self.other_scenes: dict[Path, Traffic] = {}
        self.named: set[str] = set()

    def read(self) -> Scenario:
        if "car" in self.keys and (route := self.keys["car"].keys(*ROUTE)):
            self._route_the_car(self._plan(route))
        for actor in self.keys["actors"].items("an actor") if "actors" in self.keys else ():
            self._read_actor(actor)
        if "keep_traffic" in self.keys and not self.keys["keep_traffic"].flag():
            for track in self.world.actors:
                if track.id not in self.named:
                    self.traffic.edit(track.id, Edit(removed=True))
        self.scenario.is_conflict = bool(self.scenario.scripted)
        if "conflict" in self.keys:
            self.scenario.is_conflict = self.keys["conflict"].flag()
        return self.scenario

    def _plan(self, keys: dict[str, Entry]) -> RoutePlan:
        plan = read_route(keys, self.road, self.times[-1], self.random)
        if flaw := flaw_of(plan, keys):
            self.scenario.flaws.append(flaw)
        return plan

    def _route_the_car(self, plan: RoutePlan) -> None:
        ground = self.world.setting.vehicle.body_from_ground
        poses = route_poses(plan, self.road, self.times, self.world.path.at(self.times) @ ground)
        self.scenario.car = Trajectory(self.times, poses @ invert(ground))
        if plan.speed is not None or plan.waypoints is not None:
            speeds = np.linalg.norm(np.diff(poses[:, :2, 3], axis=0), axis=1) / STEP_S
            is_within = (self.times[1:] > 0) & (self.times[1:] <= self.scenario.duration)
            self.scenario.cruising_speed = float(speeds[is_within].max(initial=0.0))

    def _read_actor(self, actor: Entry) -> None:
        given = actor.keys("id", "clone", "model", "from", "remove", "delay", "meets", "when", *ROUTE)
        track = object_of(actor, given, self.traffic, self.other_scenes)
        if track.id in self.named:
            raise actor.fault(f"changes object {track.id} a second time", "Put all its keys in one place.")
        self.named.add(track.id)
        if "remove" in given and given["remove"].flag():
            if given.keys() - {"id", "remove"}:
                raise given["remove"].fault("leaves nothing to do with the other keys", "Give only id and remove.")
            self.traffic.edit(track.id, Edit(removed=True))
            return

        route = {key: given[key] for key in ROUTE if key in given}
        if not route and not given.keys() & {"delay", "meets"} and given.keys() != {"id", "remove"}:
            cause = "has no place" if given.keys() & {"clone", "model"} else "would not change"
            raise actor.fault(cause, f"Give delay, meets, or some of {', '.join(ROUTE)}.")
        if "when" in given and not route:
            raise given["when"].fault("has no manoeuvre to start", "Give speed, lane or waypoints too.")
        if "delay" in given:
            track = _delayed(track, given["delay"].number(-MAX_DURATION_S, MAX_DURATION_S))
        if "meets" in given:
            if route:
                raise given["meets"].fault("stands in place of a route", "Give the one or the other.")
            track = self._routed(track, self._meeting(given["meets"], track))
            self._clear_parked(track)
        elif route:
            is_new = "model" in given or ("clone" in given and ("start" in given or given["clone"].text() == "car"))
            plan = replace(self._plan(route), keeps_direction=not is_new)
            if "when" in given:
                self.scenario.triggers[track.id] = self._trigger(given["when"], track, plan)
                first = min(
                    table[0, 0]
                    for table in (plan.speed, plan.lane, plan.waypoints, np.zeros((1, 1)))
                    if table is not None
                )
                plan = plan.delayed(self.times[-1] - first - 1)  # Just enough of it to show which way the actor faces.
            track = self._routed(track, plan)
        self.traffic.edit(track.id, Edit(track=track))

    def _routed(self, track: Track, plan: RoutePlan) -> Track:
        self.scenario.scripted.add(track.id)
        if not is_vehicle(track.size):
            plan = replace(plan, turning_radius=PERSON_TURNING_RADIUS_M)
        recorded = (
            track.trajectory.at(self.times) if track.moves else np.tile(track.resting_pose, (len(self.times), 1, 1))
        )
        poses = route_poses(plan, self.road, self.times, recorded) @ pose_from(np.eye(3), (0, 0, track.size[2] / 2))
        return replace(
            track, trajectory=Trajectory(self.times, poses), first_time=self.times[0], last_time=self.times[-1]
        )

    def _trigger(self, entry: Entry, track: Track, plan: RoutePlan) -> Trigger:
        if not (keys := entry.keys("distance", "time_to_collision")):
            raise entry.fault("is empty", "Give distance or time_to_collision.")
        distance = keys["distance"].drawn(self.random, 0, 1000) if "distance" in keys else -np.inf
        seconds = keys["time_to_collision"].drawn(self.random, 0, 100) if "time_to_collision" in keys else 0.0
        return Trigger(distance, seconds, lambda start: self._routed(track, plan.delayed(start)))

    def _meeting(self, entry: Entry, track: Track) -> RoutePlan:
        if "car" in self.keys or self.scenario.approach:
            raise entry.fault("places the car itself", "Leave out car, and give meets to one actor only.")
        conflict = read_conflict(entry, self.random)
        street = self.street or Street.of(self.world)
        recorded_speed = float(
            np.median(np.linalg.norm(self.world.path.sampled(self.world.rig.times).velocities(), axis=1))
        )
        approach = find_approach(street, self.world.setting.vehicle.middle, recorded_speed, conflict, self.random)
        if approach is None:
            raise entry.fault(f"does not fit a street of {self.road.length:.0f} m", "Use the scene of a longer drive.")
        if not self.scenario.has_duration:
            self.scenario.duration = conflict.seconds + AFTER_A_MEETING_S
            self.scenario.has_duration = True
        self.scenario.approach = approach
        self.scenario.synchronised = track.id if conflict.synchronised else None
        if conflict.passing is None:
            self.scenario.car = self._stopping_short(approach)
        else:
            self._route_the_car(self._passing(approach, conflict.passing))
        self.scenario.cruising_speed = approach.speed
        return plan_meeting(street, approach, conflict, track.size)

    def _origin(self, approach: Approach) -> np.ndarray:
        """(2,) where the ground beneath the body's origin starts."""
        return approach.start - self.world.setting.vehicle.middle @ np.array([approach.direction, approach.left])

    def _passing(self, approach: Approach, aside: float) -> RoutePlan:
        origin = self._origin(approach)
        times = np.array([-1.0, 0.0, *np.multiply(PASSING_SHARES, approach.seconds), self.scenario.duration + 1.0])
        times = np.maximum.accumulate(times) + 1e-3 * np.arange(len(times))
        along, left = self.road.coordinates(origin + np.outer(approach.speed * times[:3], approach.direction))
        along = np.append(along, along[-1] + approach.speed * (times[3:] - times[2]))
        left = np.append(left, [aside, aside, 0.0, 0.0])
        return RoutePlan(waypoints=np.column_stack([times, self.road.points(along, left)[:, :2]]))

    def _stopping_short(self, approach: Approach) -> Trajectory:
        way = max(approach.speed * approach.seconds - STOPPING_GAP_M, approach.speed)
        stopping_way = min(approach.speed**2 / (2 * COMFORTABLE_BRAKING_M_S2), way - 0.1 * approach.speed)
        stopping_time = 2 * stopping_way / approach.speed
        braking = (self.times - (way - stopping_way) / approach.speed).clip(max=stopping_time)
        metres = way - stopping_way + approach.speed * (braking - braking.clip(min=0) ** 2 / (2 * stopping_time))

        headings = np.full(len(metres), np.arctan2(approach.direction[1], approach.direction[0]))
        poses = self.road.poses(self._origin(approach) + np.outer(metres, approach.direction), headings)
        return Trajectory(self.times, poses @ invert(self.world.setting.vehicle.body_from_ground))

    def _clear_parked(self, track: Track) -> None:
        """What is parked in a meeting actor's way goes, since nobody has seen the street that it is placed on."""
        way = footprints_of(track.trajectory.at(np.arange(0, self.scenario.duration, 0.1)), track.size)
        for parked in list(self.traffic.parked.values()):
            if separation(footprints_of(parked.resting_pose, parked.size), way).min() < 0:
                self.traffic.edit(parked.id, Edit(removed=True))


def _delayed(track: Track, seconds: float) -> Track:
    path = Trajectory(track.trajectory.times + seconds, track.trajectory.poses)
    return replace(track, trajectory=path, first_time=track.first_time + seconds, last_time=track.last_time + seconds)
