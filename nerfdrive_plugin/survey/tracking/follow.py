"""Following one object from sweep to sweep, by registering its points to the shape that has built up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nerfdrive_plugin.geometry.poses import wrapped
from nerfdrive_plugin.survey.tracking.members import members_of
from nerfdrive_plugin.survey.tracking.shape import Observation, Placing, Shape
from nerfdrive_plugin.survey.tracking.snapshot import Snapshot

MAX_SPEED_M_S = 45.0
"""Two clusters that would take a higher speed are not one object."""
MAX_GAP_S = 1.6
"""An object that has not been seen for longer is lost."""
STEERING_SPEED_M_S = 2.0
"""Above this, an object points where it goes."""
HEADING_GAIN = 0.5
"""The share of the way to the direction of travel that an object's guessed heading goes in one sweep."""
GROUND_GAIN = 0.3
"""The share of the way to the ground that is seen beneath an object, that its height goes in one sweep."""
MAX_GROUND_STEP_M = 0.3
"""A larger step of the ground counts as this, so that a kerb does not throw the height."""
MIN_POINTS = 4
"""An object with fewer in a sweep is not seen in it."""

VEHICLE_EXTENT_M = 1.5
"""Anything larger moves as a vehicle does."""
VEHICLE_SPEED_M_S = 3.0
"""Anything faster moves as a vehicle does."""
VEHICLE_SLACK_M = 0.3
"""How far a vehicle may be from its predicted place, however short the time."""
VEHICLE_ACCELERATION_M_S2 = 3.0
"""Firm braking, by which a vehicle's slack grows with the time."""
PERSON_SLACK_M = 0.2
"""How far a person may be from their predicted place, however short the time."""
PERSON_SWERVE_M_S = 0.5
"""A change of step, by which a person's slack grows with the time."""
MAX_SLACKS = 1.5
"""A registration that moves it by more than this many slacks has found something else."""
FINAL_SLACK_M = 0.15
"""Around the shape, once that is registered."""

STANDING_SHARE = 0.1
"""An object stands if other sweeps saw through a smaller share of its points."""
MIN_FIT_MOVING = 0.3
"""The share of a moving object's points that must fit its shape."""
MIN_FIT_STANDING = 0.6
"""The share of a standing object's points that must fit. It could be the street, so it must fit better."""
SUDDEN_STOP_S = 0.6
"""What was moving, and stands after so long unseen, is something else."""

VELOCITY_WINDOW_S = 0.55
"""The velocity comes from the observations within this of the last, so that it follows braking."""
VELOCITY_OBSERVATIONS = 8
"""The most observations that give a velocity."""
VELOCITY_PRIOR_S2 = 0.01
"""The velocity before counts as much as observations with this sum of squared times."""
MAX_GRADE = 0.08
"""An object climbs by at most this share of its way. More is noise of the ground's height."""
MIN_INTERVAL_S = 0.02
"""Two clusters that were met closer in time give no velocity."""
FIRST_SLACK_M = 1.5
"""How far two clusters' centres may be from the same place on the object, before any speed is known."""
MIN_FIRST_FIT = 0.4
"""The share of one cluster's points that must fit the other, before any speed is known."""


def follow(snapshots: Sequence[Snapshot], start: int, indices: np.ndarray, velocity: np.ndarray) -> list[Observation]:
    """Both ways from some points of one snapshot, until the object has been lost for a while. In the order of time."""
    first = snapshots[start]
    x, y, _ = first.points[indices].mean(axis=0) - velocity * (first.times[indices].mean() - first.time)
    placing = Placing(position=np.array([x, y, _ground(first, indices)]), yaw=_course(velocity), velocity=velocity)
    seen = [Observation.of(first, indices, placing)]
    shape = Shape(seen[0].local)
    for onward in (snapshots[start + 1 :], snapshots[:start][::-1]):
        for snapshot in onward:
            if abs(snapshot.time - seen[-1].snapshot.time) > MAX_GAP_S:
                break
            if observation := _next_observation(seen, shape, snapshot):
                seen.append(observation)
                shape = Shape(np.concatenate([shape.points, observation.local]))
        seen.reverse()
    return sorted(seen, key=lambda observation: observation.snapshot.time)


def first_velocity(one: Snapshot, indices: np.ndarray, other: Snapshot, candidates: np.ndarray) -> np.ndarray | None:
    """That which lays some points of one snapshot on some of another, if any does."""
    elapsed = other.times[candidates].mean() - one.times[indices].mean()
    here = one.points[indices].mean(axis=0)
    there = other.points[candidates].mean(axis=0)
    if abs(elapsed) < MIN_INTERVAL_S or np.linalg.norm(there - here) > MAX_SPEED_M_S * abs(elapsed) + 1:
        return None
    rise = _ground(other, candidates) - _ground(one, indices)
    guess = Placing(position=np.append(there[:2], here[2] + rise), yaw=0.0, velocity=np.zeros(3))
    found, fit = Shape(one.points[indices] - here).register(Observation.of(other, candidates, guess), FIRST_SLACK_M)
    if fit <= MIN_FIRST_FIT:
        return None
    return np.append((found.position - here)[:2] / elapsed, 0.0)


def _next_observation(seen: list[Observation], shape: Shape, snapshot: Snapshot) -> Observation | None:
    """Predicts where the object is, takes the points there, and registers them."""
    elapsed = snapshot.time - seen[-1].snapshot.time
    guess = _predicted(seen, elapsed)
    speed = float(np.linalg.norm(guess.velocity[:2]))
    slack = _slack(shape, speed, elapsed)
    indices = members_of(snapshot, shape, guess, slack)
    if len(indices) < MIN_POINTS:
        return None
    guess = _towards_the_ground(guess, _ground(snapshot, indices))
    found, fit = shape.register(Observation.of(snapshot, indices, guess), slack)

    standing = snapshot.moved[indices].mean() < STANDING_SHARE
    if fit < (MIN_FIT_STANDING if standing else MIN_FIT_MOVING):
        return None
    if np.linalg.norm((found.position - guess.position)[:2]) > MAX_SLACKS * slack:
        return None
    if standing and speed > STEERING_SPEED_M_S and abs(elapsed) > SUDDEN_STOP_S:
        return None
    members = members_of(snapshot, shape, found, FINAL_SLACK_M)
    return replace(found, indices=members) if len(members) >= MIN_POINTS else None


def _predicted(seen: list[Observation], elapsed: float) -> Placing:
    last = seen[-1]
    velocity = _velocity(seen)
    yaw = last.yaw
    if np.linalg.norm(velocity[:2]) > STEERING_SPEED_M_S:
        yaw += HEADING_GAIN * wrapped(_course(velocity) - yaw)
    return Placing(position=last.position + velocity * elapsed, yaw=yaw, velocity=velocity)


def _slack(shape: Shape, speed: float, elapsed: float) -> float:
    """How many metres it may be from where a steady speed would take it."""
    if np.ptp(shape.points[:, :2], axis=0).max() > VEHICLE_EXTENT_M or speed > VEHICLE_SPEED_M_S:
        return VEHICLE_SLACK_M + VEHICLE_ACCELERATION_M_S2 * elapsed**2 / 2
    return PERSON_SLACK_M + PERSON_SWERVE_M_S * abs(elapsed)


def _towards_the_ground(placing: Placing, ground: float) -> Placing:
    x, y, z = placing.position
    rise = GROUND_GAIN * np.clip(ground - z, -MAX_GROUND_STEP_M, MAX_GROUND_STEP_M)
    return replace(placing, position=np.array([x, y, z + rise]))


def _course(velocity: np.ndarray) -> float:
    return float(np.arctan2(velocity[1], velocity[0]))


def _velocity(seen: list[Observation]) -> np.ndarray:
    """The slope of a line through the latest places, leaning on the estimate before where they are few."""
    last = seen[-1]
    recent = [
        one
        for one in seen[-VELOCITY_OBSERVATIONS:]
        if abs(one.snapshot.time - last.snapshot.time) < VELOCITY_WINDOW_S or one in seen[-2:]
    ]
    times = np.array([one.snapshot.time for one in recent])
    times -= times.mean()
    places = np.array([one.position for one in recent])
    velocity = (times @ places + VELOCITY_PRIOR_S2 * last.velocity) / (times @ times + VELOCITY_PRIOR_S2)
    max_climb = MAX_GRADE * np.linalg.norm(velocity[:2])
    velocity[2] = np.clip(velocity[2], -max_climb, max_climb)
    return velocity


def _ground(snapshot: Snapshot, indices: np.ndarray) -> float:
    return float(np.median(snapshot.points[indices, 2] - snapshot.heights[indices]))
