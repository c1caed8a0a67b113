"""A scenario in which no policy drives. The ego keeps to its own route, so all that happens is known beforehand."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.geometry.footprints import footprints_of
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import say
from nerfdrive_plugin.traffic.cast import FOREVER, Cast
from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.episode import STEP_S
from nerfdrive_plugin.traffic.others import table
from nerfdrive_plugin.traffic.scenario.reader import stage_scenario
from nerfdrive_plugin.traffic.scenario.scenario import Scenario
from nerfdrive_plugin.traffic.state import TrafficState

AFTERWARDS_S = 2.0
"""Background traffic drives on for so long after the scenario's end."""


def apply_scenario(path: Path, course: Course, cast: Cast, seed: int = 0) -> Scenario:
    """Changes the cast, or leaves it as it was if the file has a mistake."""
    changed = cast.copy()
    scenario = stage_scenario(path, course, changed, np.random.default_rng(seed))
    for note in dict.fromkeys([*scenario.flaws, *scenario.notes]):
        say(f"Note: {note}.", aside=True)
    _fire_triggers(course, changed, scenario)
    if scenario.background:
        _let_the_traffic_drive(course, changed, scenario)
    cast.actors = changed.actors
    return scenario


def _fire_triggers(course: Course, cast: Cast, scenario: Scenario) -> None:
    times = scenario.times[(scenario.times >= 0) & (scenario.times < scenario.duration)]
    ego = course.ego_footprints(scenario.ego_path, times)
    for name, trigger in scenario.triggers.items():
        waiting = cast.actors[name].track
        actor = footprints_of(waiting.trajectory.at(times), waiting.size)
        velocities = np.diff(ego[:, :2] - actor[:, :2], axis=0) / np.diff(times)[:, None]
        due = (time for time, *state in zip(times, ego, actor, velocities) if trigger.is_due(*state))
        if (start := next(due, None)) is not None:
            cast.send(trigger.track_from(start, course.road, scenario.times))


def _let_the_traffic_drive(course: Course, cast: Cast, scenario: Scenario) -> None:
    """Whoever drives by itself, or is disturbed by those who do, gets the track that it takes."""
    times = np.arange(0, scenario.duration + AFTERWARDS_S, STEP_S)
    ego = course.ego_footprints(scenario.ego_path, times)
    speeds = np.linalg.norm(np.gradient(ego[:, :2], times, axis=0), axis=1)
    state = TrafficState(course, cast, scenario, ego[0], speeds[0])
    poses = []
    presence = []
    for footprint, speed in zip(ego, speeds):
        state.place_the_ego(footprint, speed)
        poses.append(table.poses_of(state.rows, 0.0))
        presence.append(table.is_present(state.rows))
        state.decide()
        state.move(STEP_S)
    for i in np.flatnonzero(state.rows["mode"] > table.PARKED):
        actor = cast.actors[state.names[i]]
        present = times[np.array(presence)[:, i]]
        if actor.role == "scripted":
            continue
        if not len(present):
            cast.remove(actor.track.id)
            continue
        path = Trajectory(times, np.array([moment[i] for moment in poses]))
        first_time = present[0] if present[0] > 0 else -FOREVER
        track = replace(actor.track, trajectory=path, first_time=first_time, last_time=present[-1])
        cast.actors[track.id] = replace(actor, track=track, role="recorded")
