"""One drive of a policy through a scene, without its sensors."""

import copy
import math
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.geometry.footprints import corners_of
from nerfdrive_plugin.geometry.poses import transform, wrapped
from nerfdrive_plugin.support.answers import array_from
from nerfdrive_plugin.traffic import endings
from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.ego.bicycle import EgoState, advance
from nerfdrive_plugin.traffic.ego.control import SAME_MOMENT_S, Command, action_from
from nerfdrive_plugin.traffic.ego.plans import check_answer
from nerfdrive_plugin.traffic.endings import Collision
from nerfdrive_plugin.traffic.others import table
from nerfdrive_plugin.traffic.others.contact import touched_by_the_ego
from nerfdrive_plugin.traffic.scenario.reader import stage_scenario
from nerfdrive_plugin.traffic.scenario.scenario import AFTERWARDS_S, Scenario
from nerfdrive_plugin.traffic.state import TrafficState

STEP_S = 0.1
"""The usual length of a step. However long a step is, the traffic decides this often at least."""
MAX_SUBSTEP_M = 1.5
"""Collisions are looked for at least this often, so that nothing is passed through."""
ROUTE_AHEAD_M = np.arange(1.0, 41.0)
"""A policy is shown the route at these distances."""
EXTRA_TIME_SHARE = 0.5
"""Without a duration of the scenario's own, a policy may take so much longer than the recording."""
EXTRA_TIME_S = 2.0
"""And so much more."""
MIN_CRUISING_SPEED_M_S = 2.0
"""Where the recording car stood, it waited for something that may not be there now."""
MAX_HURRY = 3.0
"""How many times its own speed a synchronised actor may go."""
_NOW = np.zeros(1)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An episode's whole state. It pickles."""

    course_key: str
    own: dict[str, Any]
    traffic: dict[str, Any]


class Episode:
    def __init__(
        self, course: Course, scenario: Path | None, random: np.random.Generator, step: float = STEP_S
    ) -> None:
        self.course = course
        self.step_length = step
        cast = course.cast.copy()
        self.scenario = stage_scenario(scenario, course, cast, random) if scenario else Scenario.recorded(course)
        self.max_steps = max(round(self._time_limit() / step), 1)
        self.steps = 0
        self.ended: str | None = None
        self.collision: Collision | None = None
        self.triggers = dict(self.scenario.triggers)
        """Of the actors that are still waiting."""

        self.ego = self._first_state()
        self.yaw_rate = self.ego.speed * math.tan(self.ego.steering) / course.car.wheelbase
        self._commands: tuple[Command, ...] = ()
        """That which holds, if one does yet, and those that are on their way."""
        self.along = self.scenario.start_along
        """Metres along the route."""
        self._locate()
        self.first_along = self.along
        self.first_pose = self.pose
        self.traffic = TrafficState(course, cast, self.scenario, self.ego.footprint, self.ego.speed)
        self.first_collision = self._collision()
        """What the ego touches before anybody has driven it."""

    @property
    def time(self) -> float:
        return round(self.steps * self.step_length, 9)

    @property
    def velocity(self) -> np.ndarray:
        """As `Simulator` takes it: of the body's origin along its axes, and about them."""
        back, aside = self.course.rear_axle
        return np.array([self.ego.speed + self.yaw_rate * aside, -self.yaw_rate * back, 0, 0, 0, self.yaw_rate])

    @property
    def progress(self) -> float:
        """Metres gained along the route, up to its end."""
        return max(min(self.along, self.course.route.length - endings.ARRIVED_M) - self.first_along, 0.0)

    def cruising_speeds(self, along: np.ndarray) -> np.ndarray:
        """How fast the scenario wants the ego at those places of the route, if nothing is in its way."""
        if self.scenario.cruising_speed is not None:
            return np.full(len(along), self.scenario.cruising_speed)
        recorded = np.interp(along, self.course.route.recorded_along, self.course.recorded_speeds)
        return np.maximum(recorded, MIN_CRUISING_SPEED_M_S)

    def checked(self, answer: Any) -> np.ndarray:
        """Raises ValueError for what is neither an action nor a plan."""
        values = array_from(answer)
        check_answer(values, self.ego.speed)
        return values

    def step(self, answer: Any, latency: float = 0.0) -> None:
        """`answer` is an action or a plan. It takes hold after the `latency`, and never before an earlier one has."""
        due = max([self.time + latency, *(command.due for command in self._commands)])
        self._commands = (*self._commands, Command(self.checked(answer).copy(), self.time, self.ego, due))
        heading = self.ego.heading
        for start, end in pairwise(self._moments_of_control()):
            if self.collision is None:
                self._advance(*self._action_at(self.time + start), end - start)
        self.steps += 1
        self.yaw_rate = (self.ego.heading - heading) / self.step_length
        if self.collision is not None:
            self.traffic.time = self.time  # All stay where they met.
        self._locate()
        self.ended = self._ending()

    def extrapolated(self, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """If all keep their speeds, and the ego its bend: its footprints (N, 5), and which rows (K,) it touches."""
        ego = self.ego
        moments = np.linspace(0, seconds, 2 + int(2 * self._top_closing_speed() * seconds / MAX_SUBSTEP_M))
        footprints = np.array([ego.after(ego.speed * moment, self.yaw_rate * moment).footprint for moment in moments])
        return footprints, touched_by_the_ego(self.traffic.rows, footprints, moments)

    def route_ahead(self) -> np.ndarray:
        """(N, 2) in the body frame."""
        points = self.course.route.points(self.along + ROUTE_AHEAD_M)
        return ((points - self.pose[:3, 3]) @ self.pose[:3, :2]).astype(np.float32)

    def snapshot(self) -> Snapshot:
        own = {name: copy.copy(value) for name, value in vars(self).items() if name not in ("course", "traffic")}
        return Snapshot(self.course.key, own, self.traffic.snapshot())

    @classmethod
    def restored(cls, course: Course, snapshot: Snapshot) -> "Episode":
        if snapshot.course_key != course.key:
            raise ValueError("this snapshot is of another scene, another map or another vehicle")
        episode = cls.__new__(cls)
        vars(episode).update({name: copy.copy(value) for name, value in snapshot.own.items()})
        episode.course = course
        episode.traffic = TrafficState.restored(course, snapshot.traffic)
        return episode

    def _time_limit(self) -> float:
        if self.scenario.has_duration:
            return self.scenario.duration
        return self.scenario.duration + min(EXTRA_TIME_SHARE * self.scenario.duration + EXTRA_TIME_S, AFTERWARDS_S - 1)

    def _first_state(self) -> EgoState:
        now, soon = self.scenario.ego_path.at(np.array([0.0, STEP_S])) @ self.course.vehicle.body_from_ground
        heading, next_heading = (np.arctan2(pose[1, 0], pose[0, 0]) for pose in (now, soon))
        speed = max(float((soon - now)[:2, 3] @ now[:2, 0]) / STEP_S, 0.0)
        curvature = wrapped(next_heading - heading) / max(speed * STEP_S, 0.2)
        car = self.course.car
        steering = np.clip(np.arctan(car.wheelbase * curvature), -car.max_steering, car.max_steering)
        x, y, _ = transform(now, np.array([[*self.course.rear_axle, 0.0]]))[0]
        return EgoState(float(x), float(y), float(heading), speed, float(steering), car=car)

    def _moments_of_control(self) -> list[float]:
        """Seconds into this step, from its start to its end: each `STEP_S` at least, and when a command takes hold."""
        parts = math.ceil(self.step_length / STEP_S - 1e-6)
        moments = [self.step_length * part / parts for part in range(parts + 1)]
        for command in self._commands:
            wait = command.due - self.time
            if 0 < wait < self.step_length and all(abs(wait - moment) > SAME_MOMENT_S for moment in moments):
                moments.append(wait)
        return sorted(moments)

    def _action_at(self, time: float) -> tuple[float, float]:
        """Until the first command takes hold, the car coasts, with its wheels as they are."""
        arrived = sum(command.due <= time + SAME_MOMENT_S for command in self._commands)
        if not arrived:
            return 0.0, self.ego.steering
        self._commands = self._commands[arrived - 1 :]
        return action_from(self._commands[0], time, self.ego, self.course.rear_axle)

    def _top_closing_speed(self) -> float:
        return self.ego.speed + float(self.traffic.rows["speed"][1:].max(initial=0.0))

    def _advance(self, acceleration: float, steering: float, seconds: float) -> None:
        self._synchronise(seconds)
        self.traffic.decide()
        substeps = 1 + int(self._top_closing_speed() * seconds / MAX_SUBSTEP_M)
        for _ in range(substeps):
            self.ego = advance(self.ego, acceleration, steering, seconds / substeps)
            self.traffic.move(seconds / substeps)
            if collision := self._collision():
                was_there = self.steps == 0 and self.first_collision is not None
                self.collision = replace(collision, at_fault=False) if was_there else collision
                break
        self.traffic.place_the_ego(self.ego.footprint, self.ego.speed)
        self._fire_triggers()

    def _locate(self) -> None:
        """Sets the body's pose on the ground, and where the ego is on its route."""
        cos, sin = self.ego.direction
        back, aside = self.course.rear_axle
        origin = np.array([[self.ego.x - cos * back + sin * aside, self.ego.y - sin * back - cos * aside]])
        along, left = self.course.route.follow(origin, self.along)
        self.along = float(along[0])
        self.left = float(left[0])
        ground = self.course.road.poses(origin, np.array([self.ego.heading]), along, left)[0]
        self.pose = ground @ self.course.ground_from_body
        """drive_from_body."""

    def _collision(self) -> Collision | None:
        ego = self.ego.footprint
        touched = touched_by_the_ego(self.traffic.rows, ego[None], _NOW)
        if touched.any():
            i = int(touched.argmax())
            velocity = self._velocity_of(i)
            speed = float(np.linalg.norm(self.ego.speed * self.ego.direction - velocity))
            at_fault = endings.is_at_fault(ego, self.ego.speed, table.footprints_of(self.traffic.rows)[i], velocity)
            label = self.traffic.labels[i - 1]
            return Collision(label.number, label.kind, speed, at_fault)
        if self.course.road.obstacles.are_hit_by(ego[None])[0]:
            return Collision(None, "street", self.ego.speed, True)
        return None

    def _velocity_of(self, row: int) -> np.ndarray:
        return np.array([self.traffic.rows["vx"][row], self.traffic.rows["vy"][row]])

    def _synchronise(self, seconds: float) -> None:
        """Until the conflict, the actor is at least as far through its run-up as the ego is through its own."""
        approach = self.scenario.approach
        if approach is None or self.scenario.synchronised is None:
            return
        row = self.traffic.rows[self.traffic.names.index(self.scenario.synchronised)]
        driven = (self.ego.footprint[:2] - approach.start) @ approach.direction + self.ego.speed * seconds
        due = min(driven / approach.speed, approach.seconds)
        row["clock_rate"] = min(max((due - row["clock"]) / seconds, 1.0), MAX_HURRY)

    def _fire_triggers(self) -> None:
        for name, trigger in list(self.triggers.items()):
            i = self.traffic.names.index(name)
            relative_velocity = self.ego.speed * self.ego.direction - self._velocity_of(i)
            if trigger.is_due(self.ego.footprint, table.footprints_of(self.traffic.rows)[i], relative_velocity):
                del self.triggers[name]
                self.traffic.reroute(trigger.track_from(self.traffic.time, self.course.road, self.scenario.times))

    def _ending(self) -> str | None:
        if self.collision:
            return "collision"
        if self.course.road.ground.beyond_the_edge(corners_of(self.ego.footprint)).max() > endings.OFF_ROAD_M:
            return "off road"
        along_the_route = self.course.route.directions(np.array([self.along]))[0, :2] @ self.ego.direction
        if abs(self.left) > endings.MAX_ASIDE_M or along_the_route < math.cos(endings.MAX_TURN_RAD):
            return "unseen"
        if self._has_arrived():
            return "arrived"
        return "time" if self.steps >= self.max_steps else None

    def _has_arrived(self) -> bool:
        length = self.course.route.length
        if length - self.first_along <= endings.MIN_ROUTE_M or self.along <= length - endings.ARRIVED_M:
            return False
        _, touched = self.extrapolated(endings.UNSETTLED_S)
        return not (touched & (self.traffic.rows["mode"] == table.SCRIPTED)).any()
