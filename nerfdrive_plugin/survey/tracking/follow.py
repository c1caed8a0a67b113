"""Following one object from sweep to sweep, by registering its points to the shape that has built up."""

from collections.abc import Sequence

import numpy as np

from nerfdrive_plugin.geometry.poses import wrapped
from nerfdrive_plugin.survey.tracking.shape import Observation, Shape, in_object
from nerfdrive_plugin.survey.tracking.snapshot import Snapshot

MAX_SPEED_M_S = 45.0
MAX_GAP_S = 1.6
"""An object that has not been seen for longer is lost."""
MAX_SIZE_M = np.array([19.0, 3.6])
"""The length and the width of an articulated truck, with some room."""
STEERING_SPEED_M_S = 2.0
"""Above this, an object points where it goes."""
HEADING_GAIN = 0.5
"""The share of the way to that direction that its guessed heading goes in one sweep."""
GROUND_GAIN = 0.3
MAX_GROUND_STEP_M = 0.3
"""The same for the height of the ground beneath it, which a kerb must not throw."""
MIN_POINTS = 4

VEHICLE_EXTENT_M = 1.5
VEHICLE_SPEED_M_S = 3.0
"""Anything larger or faster moves as a vehicle does."""
VEHICLE_SLACK_M = 0.3
VEHICLE_ACCELERATION_M_S2 = 3.0
PERSON_SLACK_M = 0.2
PERSON_SWERVE_M_S = 0.5
"""How far each may be from where a steady speed would take it."""
MAX_SLACKS = 1.5
"""A registration that moves it by more than this many slacks has found something else."""
FINAL_SLACK_M = 0.15
"""Around the shape, once that is registered."""

STANDING_SHARE = 0.1
"""It stands if other sweeps saw through fewer of its points."""
MIN_FIT_MOVING = 0.3
MIN_FIT_STANDING = 0.6
"""The share of its points that must fit. What stands could be the street, so it must fit better."""
SUDDEN_STOP_S = 0.6
"""What was moving, and stands after so long unseen, is something else."""

MAX_SIDEWAYS_SLACK_M = 0.9
VERTICAL_SLACK_M = 0.5
INSIDE_SHARE = 0.8
"""A cluster with this share of its points on the shape is the object's."""
TOUCHING_SHARE = 0.15
MOVED_OUTSIDE_SHARE = 0.4
MAX_WIDENING_M = 1.2
"""So is one that touches the shape, if the rest of it has moved and does not widen the shape by more than this."""
MOVED_INSIDE_SHARE = 0.3
"""Of any other cluster, the points on the shape are the object's if this share of them has moved."""

VELOCITY_WINDOW_S = 0.55
VELOCITY_OBSERVATIONS = 8
VELOCITY_PRIOR_S2 = 0.01
"""The estimate before counts as much as observations with this sum of squared times."""
MAX_GRADE = 0.08
MIN_INTERVAL_S = 0.02
FIRST_SLACK_M = 1.5
MIN_FIRST_FIT = 0.4
"""For two clusters of which no speed is known yet."""


def follow(snapshots: Sequence[Snapshot], start: int, indices: np.ndarray, velocity: np.ndarray) -> list[Observation]:
    """Both ways from some points of one snapshot, until the object has been lost for a while. In the order of time."""
    first = snapshots[start]
    centre = first.points[indices].mean(axis=0) - velocity * (first.times[indices].mean() - first.time)
    state = np.array([*centre[:2], _ground(first, indices), np.arctan2(velocity[1], velocity[0])])
    seen = [Observation(first, indices, state, velocity)]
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
    guess = Observation(other, candidates, np.array([*there[:2], here[2] + rise, 0.0]), velocity=np.zeros(3))
    found, fit = Shape(one.points[indices] - here).register(guess, FIRST_SLACK_M)
    return (found.state[:3] - here) * [1, 1, 0] / elapsed if fit > MIN_FIRST_FIT else None


def _next_observation(seen: list[Observation], shape: Shape, snapshot: Snapshot) -> Observation | None:
    """Predicts where the object is, takes the points there, and registers them."""
    velocity = _velocity(seen)
    speed = np.linalg.norm(velocity[:2])
    elapsed = snapshot.time - seen[-1].snapshot.time
    state = seen[-1].state + np.append(velocity * elapsed, 0.0)
    if speed > STEERING_SPEED_M_S:
        state[3] += HEADING_GAIN * wrapped(np.arctan2(velocity[1], velocity[0]) - state[3])
    if np.ptp(shape.points[:, :2], axis=0).max() > VEHICLE_EXTENT_M or speed > VEHICLE_SPEED_M_S:
        slack = VEHICLE_SLACK_M + VEHICLE_ACCELERATION_M_S2 * elapsed**2 / 2
    else:
        slack = PERSON_SLACK_M + PERSON_SWERVE_M_S * abs(elapsed)

    indices = _members(snapshot, shape, state, velocity, slack)
    if len(indices) < MIN_POINTS:
        return None
    state[2] += GROUND_GAIN * np.clip(_ground(snapshot, indices) - state[2], -MAX_GROUND_STEP_M, MAX_GROUND_STEP_M)
    found, fit = shape.register(Observation(snapshot, indices, state, velocity), slack)

    standing = snapshot.moved[indices].mean() < STANDING_SHARE
    if fit < (MIN_FIT_STANDING if standing else MIN_FIT_MOVING):
        return None
    if np.linalg.norm((found.state - state)[:2]) > MAX_SLACKS * slack:
        return None
    if standing and speed > STEERING_SPEED_M_S and abs(elapsed) > SUDDEN_STOP_S:
        return None
    members = _members(snapshot, shape, found.state, velocity, FINAL_SLACK_M)
    return Observation(snapshot, members, found.state, velocity) if len(members) >= MIN_POINTS else None


def _members(snapshot: Snapshot, shape: Shape, state: np.ndarray, velocity: np.ndarray, slack: float) -> np.ndarray:
    """Whole clusters that lie on the shape. Of one that is joined to the street, only what lies on it and has moved."""
    is_near = (np.abs(snapshot.points[:, :2] - state[:2]) < MAX_SIZE_M[0] + slack).all(axis=1)
    near = np.flatnonzero(is_near & ~snapshot.taken)
    local = in_object(snapshot, near, state, velocity)
    clusters = snapshot.clusters[near]
    moved = snapshot.moved[near]
    room = np.array([slack, min(slack, MAX_SIDEWAYS_SLACK_M), VERTICAL_SLACK_M])
    inside = ((local > shape.low - room) & (local < shape.high + room)).all(axis=1)

    chosen = np.zeros(len(near), bool)
    for cluster in np.unique(clusters[inside]):
        own = clusters == cluster
        extent = np.maximum(local[own].max(axis=0), shape.high) - np.minimum(local[own].min(axis=0), shape.low)
        share = inside[own].mean()
        is_whole = share > INSIDE_SHARE or (
            share > TOUCHING_SHARE
            and moved[own & ~inside].mean() > MOVED_OUTSIDE_SHARE
            and extent[1] < shape.width + MAX_WIDENING_M
        )
        if is_whole and (extent[:2] < MAX_SIZE_M).all():
            chosen |= own
        elif moved[own & inside].mean() > MOVED_INSIDE_SHARE:
            chosen |= own & inside
    return near[chosen]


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
    places = np.array([one.state[:3] for one in recent])
    velocity = (times @ places + VELOCITY_PRIOR_S2 * last.velocity) / (times @ times + VELOCITY_PRIOR_S2)
    max_climb = MAX_GRADE * np.linalg.norm(velocity[:2])
    velocity[2] = np.clip(velocity[2], -max_climb, max_climb)
    return velocity


def _ground(snapshot: Snapshot, indices: np.ndarray) -> float:
    return float(np.median(snapshot.points[indices, 2] - snapshot.heights[indices]))
