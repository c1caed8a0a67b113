"""One drive of a policy through a scene, without its sensors."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.geometry.footprints import corners_of, separation
from nerfdrive_plugin.geometry.poses import invert, transform, wrapped
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.loop import endings
from nerfdrive_plugin.sim.loop.actors import Actors
from nerfdrive_plugin.sim.loop.bicycle import MAX_STEERING_RAD, WHEELBASE_M, CarState, advance
from nerfdrive_plugin.sim.loop.control import action_from
from nerfdrive_plugin.sim.loop.endings import Collision
from nerfdrive_plugin.sim.scenario.apply import AFTERWARDS_S, Scenario, stage_scenario
from nerfdrive_plugin.sim.scenario.street import Street
from nerfdrive_plugin.sim.simulator import ObjectBox
from nerfdrive_plugin.sim.traffic import Traffic

STEP_S = 0.1
MAX_SUBSTEP_M = 1.5
"""Collisions are looked for at least this often, so that nothing is passed through."""
ROUTE_POINTS = 40
EXTRA_TIME_SHARE = 0.5
EXTRA_TIME_S = 2.0
"""Without a duration of the scenario's own, a policy may take so much longer than the recording."""
MIN_CRUISING_SPEED_M_S = 2.0
"""Where the recording car stood, it waited for something that may not be there now."""
UNSETTLED_S = 3.0
"""A car that is this near to hitting a scenario's actor has not arrived. Else it could outrun a conflict."""
MAX_HURRY = 3.0
"""How many times its own speed a synchronised actor may go."""


class Course:
    """What all episodes on a scene share."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        world = traffic.world
        self.street = Street.of(world)
        self.recorded = {track.id: track for track in traffic.tracks}
        self.parked = set(traffic.parked)
        self.allowances = endings.allowances(world, traffic.tracks)
        vehicle = world.setting.vehicle
        self.ground_from_body = invert(vehicle.body_from_ground)
        self.rear_axle = vehicle.middle - [WHEELBASE_M / 2, 0.0]
        """(2,) from the ground beneath the body's origin."""
        recorded = world.path.sampled(world.rig.times)
        self.recorded_along = recorded.distances
        self.recorded_speeds = np.linalg.norm(recorded.velocities(), axis=1)


class Episode:
    def __init__(self, course: Course, scenario: Path | None, random: np.random.Generator) -> None:
        self.course = course
        self.road = course.street.road
        traffic = course.traffic
        traffic.reset()
        self.scenario = Scenario(traffic.world.path, float(traffic.world.rig.times[-1]), has_duration=False)
        if scenario:
            self.scenario = stage_scenario(scenario, traffic, random, course.street)
        extra = min(EXTRA_TIME_SHARE * self.scenario.duration + EXTRA_TIME_S, AFTERWARDS_S - 1)
        self.max_steps = round((self.scenario.duration + extra * (not self.scenario.has_duration)) / STEP_S)

        edited = {name: None if edit.removed else edit.track for name, edit in traffic.edits.items()}
        tracks = [track for track in (course.recorded | edited).values() if track is not None]
        reacting = {track.id for track in tracks} - course.parked - self.scenario.scripted
        self.actors = Actors(tracks, course.parked - edited.keys(), reacting, self.max_steps * STEP_S)
        self._numbers = [traffic.number(track.id) for track in tracks]
        self.allowances = np.array([0.0 if t.id in edited else course.allowances[t.id] for t in tracks])

        self.steps = 0
        self.ended: str | None = None
        self.collision: Collision | None = None
        self.car = self._first_state()
        self.yaw_rate = self.car.speed * np.tan(self.car.steering) / WHEELBASE_M
        self._locate()
        self.first_along = self.along
        self.first_collision = self._collision()
        """What the car touches before anybody has driven it."""

    @property
    def time(self) -> float:
        return round(self.steps * STEP_S, 9)

    @property
    def velocity(self) -> np.ndarray:
        """As `Simulator` takes it: of the body's origin along its axes, and about them."""
        back, aside = self.course.rear_axle
        return np.array([self.car.speed + self.yaw_rate * aside, -self.yaw_rate * back, 0, 0, 0, self.yaw_rate])

    @property
    def progress(self) -> float:
        """Metres gained along the route, up to its end."""
        return max(min(self.along, self.road.length - endings.ARRIVED_M) - self.first_along, 0.0)

    @property
    def starts_past_the_end(self) -> bool:
        return self.first_along > self.road.length

    def cruising_speeds(self, along: np.ndarray) -> np.ndarray:
        """How fast the scenario wants the car at those places of the route, if nothing is in its way."""
        if self.scenario.cruising_speed is not None:
            return np.full(len(along), self.scenario.cruising_speed)
        recorded = np.interp(along, self.course.recorded_along, self.course.recorded_speeds)
        return np.maximum(recorded, MIN_CRUISING_SPEED_M_S)

    def action_from(self, answer: Any) -> tuple[float, float]:
        """Raises ValueError for what is neither an action nor a plan."""
        return action_from(answer, self.car.speed, self.course.rear_axle)

    def step(self, answer: Any) -> None:
        """`answer` is an action or a plan."""
        acceleration, steering = self.action_from(answer)
        heading = self.car.heading
        self._synchronise()
        fastest = np.abs(self.actors.velocities).max(initial=0.0)
        substeps = 1 + int((self.car.speed + fastest) * STEP_S / MAX_SUBSTEP_M)
        for _ in range(substeps):
            self.car = advance(self.car, acceleration, steering, STEP_S / substeps)
            self.actors.advance(STEP_S / substeps, self.car.footprint, self.car.speed * self.car.direction)
            if collision := self._collision():
                was_there = self.steps == 0 and self.first_collision is not None
                self.collision = replace(collision, at_fault=False) if was_there else collision
                break
        self.steps += 1
        self.yaw_rate = (self.car.heading - heading) / STEP_S
        self._locate()
        self._fire_triggers()
        self.ended = self._ending()

    def extrapolated(self, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """If all keep their speeds, and the car its bend: its footprints (N, 5), and which actors (K,) it touches."""
        car = self.car
        actors = self.actors
        fastest = car.speed + np.linalg.norm(actors.velocities, axis=1).max(initial=0.0)
        moments = np.linspace(0, seconds, 2 + int(2 * fastest * seconds / MAX_SUBSTEP_M))
        cars = np.array([car.after(car.speed * moment, self.yaw_rate * moment).footprint for moment in moments])
        others = np.tile(actors.footprints, (len(moments), 1, 1))
        others[..., :2] += moments[:, None, None] * actors.velocities[:, :2]
        return cars, (separation(cars[:, None], others) < -self.allowances).any(axis=0) & actors.exists

    def route(self) -> np.ndarray:
        """(ROUTE_POINTS, 2) the recorded path ahead, in the body frame."""
        points = self.road.points(self.along + np.arange(1.0, ROUTE_POINTS + 1), np.zeros(ROUTE_POINTS))
        return ((points - self.pose[:3, 3]) @ self.pose[:3, :2]).astype(np.float32)

    def boxes(self) -> list[ObjectBox]:
        """As `Simulator.boxes` gives them."""
        poses = invert(self.pose) @ self.actors.poses
        twist = self.velocity
        velocities = self.actors.velocities @ self.pose[:3, :3] - twist[:3]
        velocities[:, :2] -= self.yaw_rate * poses[:, 1::-1, 3] * [-1, 1]
        tracks = self.actors.tracks
        return [
            ObjectBox(self._numbers[i], tracks[i].kind, poses[i], tracks[i].size, velocities[i])
            for i in np.flatnonzero(self.actors.exists).tolist()
        ]

    def show_to_sensors(self) -> None:
        """Moves the actors that have had to brake or hurry to where they are."""
        for i in np.flatnonzero(self.actors.off_schedule):
            self.course.traffic.edit(self.actors.tracks[i].id, Edit(track=self.actors.retimed(i)), as_trained=True)

    def _first_state(self) -> CarState:
        ground = invert(self.course.ground_from_body)
        now, soon = self.scenario.car.at(np.array([0.0, STEP_S])) @ ground
        heading, next_heading = (np.arctan2(pose[1, 0], pose[0, 0]) for pose in (now, soon))
        speed = max(float((soon - now)[:2, 3] @ now[:2, 0]) / STEP_S, 0.0)
        curvature = wrapped(next_heading - heading) / max(speed * STEP_S, 0.2)
        steering = np.clip(np.arctan(WHEELBASE_M * curvature), -MAX_STEERING_RAD, MAX_STEERING_RAD)
        x, y, _ = transform(now, np.array([[*self.course.rear_axle, 0.0]]))[0]
        return CarState(float(x), float(y), float(heading), speed, float(steering))

    def _locate(self) -> None:
        """Sets the body's pose on the ground, and where the car is on the road."""
        cos, sin = self.car.direction
        back, aside = self.course.rear_axle
        origin = np.array([[self.car.x - cos * back + sin * aside, self.car.y - sin * back - cos * aside]])
        along, left = self.road.coordinates(np.vstack([origin, corners_of(self.car.footprint)]))
        self.along = float(along[0])
        self.left = float(left[0])
        self.beyond_the_edge = float(self.course.street.beyond_the_edge(along[1:], left[1:]).max())
        ground = self.road.poses(origin, np.array([self.car.heading]), (along[:1], left[:1]))[0]
        self.pose = ground @ self.course.ground_from_body
        """drive_from_body."""

    def _collision(self) -> Collision | None:
        car = self.car.footprint
        touching = np.flatnonzero((separation(car, self.actors.footprints) < -self.allowances) & self.actors.exists)
        for i in touching[:1]:
            velocity = self.actors.velocities[i, :2]
            speed = float(np.linalg.norm(self.car.speed * self.car.direction - velocity))
            at_fault = endings.is_at_fault(car, self.car.speed, self.actors.footprints[i], velocity)
            return Collision(self._numbers[i], self.actors.tracks[i].kind, speed, bool(at_fault))
        return Collision(None, "street", self.car.speed, True) if self.course.street.hits(car) else None

    def _synchronise(self) -> None:
        """Until the meeting, the actor is at least as far through its run-up as the car is through its own."""
        approach = self.scenario.approach
        if approach is None or self.scenario.synchronised is None:
            return
        i = [track.id for track in self.actors.tracks].index(self.scenario.synchronised)
        driven = (self.car.footprint[:2] - approach.start) @ approach.direction + self.car.speed * STEP_S
        due = min(driven / approach.speed, approach.seconds)
        self.actors.rates[i] = np.clip((due - self.actors.clocks[i]) / STEP_S, 1.0, MAX_HURRY)

    def _fire_triggers(self) -> None:
        for name, trigger in list(self.scenario.triggers.items()):
            i = [track.id for track in self.actors.tracks].index(name)
            relative_velocity = self.car.speed * self.car.direction - self.actors.velocities[i, :2]
            if trigger.is_due(self.car.footprint, self.actors.footprints[i], relative_velocity):
                del self.scenario.triggers[name]
                self.actors.reroute(i, trigger.track_from(self.time))
                self.course.traffic.edit(name, Edit(track=self.actors.tracks[i]))

    def _ending(self) -> str | None:
        if self.collision:
            return "collision"
        if self.beyond_the_edge > endings.OFF_ROAD_M:
            return "off road"
        along_the_road = self.road.directions(np.array([self.along]))[0, :2] @ self.car.direction
        if abs(self.left) > endings.MAX_ASIDE_M or along_the_road < np.cos(endings.MAX_TURN_RAD):
            return "unseen"
        if self._has_arrived():
            return "arrived"
        return "time" if self.steps >= self.max_steps else None

    def _has_arrived(self) -> bool:
        has_a_route = self.road.length - self.first_along > endings.MIN_ROUTE_M
        if not has_a_route or self.along <= self.road.length - endings.ARRIVED_M:
            return False
        _, touched = self.extrapolated(UNSETTLED_S)
        return not any(self.actors.tracks[i].id in self.scenario.scripted for i in np.flatnonzero(touched))
