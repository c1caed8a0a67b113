"""Following one object from sweep to sweep, by registering its points to the shape that has built up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.survey.tracking.snapshot import VOXEL, Snapshot

FASTEST, LONGEST_GAP, HARDEST_BRAKING = 45.0, 1.6, 6.0
"""In metres and seconds."""
LARGEST = np.array([19.0, 3.6])
"""Length and width."""
STEERING_SPEED = 2.0
"""Metres a second above which an object points where it goes."""


@dataclass(frozen=True, eq=False)
class Observation:
    snapshot: Snapshot
    indices: np.ndarray
    state: np.ndarray
    """x, y, the ground's z, and yaw, at the snapshot's time."""
    velocity: np.ndarray
    """(3,)."""

    @property
    def local(self) -> np.ndarray:
        return in_object(self.snapshot, self.indices, self.state, self.velocity)


def in_object(snapshot: Snapshot, indices: np.ndarray, state: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The points in the object's frame, each taken back from its own time."""
    to_points = snapshot.points[indices] - state[:3] - np.outer(snapshot.times[indices] - snapshot.time, velocity)
    return to_points @ about_z(state[3])


def about_z(yaw: float) -> np.ndarray:
    return np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])


class Shape:
    """An object's points in its own frame."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points[one_per_cell(points, VOXEL / 2)]
        self.low, self.high = self.points.min(axis=0), self.points.max(axis=0)
        self.width = self.high[1] - self.low[1]
        self._tree = KDTree(self.points * [1, 1, 0.5])  # Lasers meet it at other heights from sweep to sweep.

    def register(self, guess: Observation, slack: float) -> tuple[Observation, float]:
        """ICP on x, y and yaw, from a guess that is good to about `slack` metres. Also the share of points that fit."""
        few, state = guess.indices[:: 1 + len(guess.indices) // 300], guess.state.copy()
        stiffness = np.array([0.01 / slack**2, 0.01 / slack**2, 40.0])
        for reach in np.geomspace(max(slack, 0.3), 0.12, 10):
            local = in_object(guess.snapshot, few, state, guess.velocity)
            apart, nearest = self._tree.query(local * [1, 1, 0.5])
            weights, errors = 1 / (1 + (apart / reach) ** 2) ** 2, (local - self.points[nearest])[:, :2]
            jacobian = np.zeros((len(few), 2, 3))
            jacobian[:, 0, 0] = jacobian[:, 1, 1] = 1
            jacobian[:, 0, 2], jacobian[:, 1, 2] = -local[:, 1], local[:, 0]
            gone = np.append((state - guess.state)[:2] @ about_z(state[3])[:2, :2], state[3] - guess.state[3])
            hessian = np.einsum("n,nki,nkj->ij", weights, jacobian, jacobian) + np.diag(stiffness)
            step = np.linalg.solve(hessian, np.einsum("n,nki,nk->i", weights, jacobian, errors) - stiffness * gone)
            state[:2] += about_z(state[3])[:2, :2] @ step[:2]
            state[3] += step[2]
        return Observation(guess.snapshot, guess.indices, state, guess.velocity), float((apart < 0.25).mean())


def follow(snapshots: Sequence[Snapshot], start: int, indices: np.ndarray, velocity: np.ndarray) -> list[Observation]:
    """Both ways from some points of one snapshot, until the object has been lost for a while. In the order of time."""
    first = snapshots[start]
    centre = first.points[indices].mean(axis=0) - velocity * (first.times[indices].mean() - first.time)
    state = np.array([*centre[:2], _ground(first, indices), np.arctan2(velocity[1], velocity[0])])
    seen = [Observation(first, indices, state, velocity)]
    shape = Shape(seen[0].local)
    for onward in (snapshots[start + 1 :], snapshots[:start][::-1]):
        for snapshot in onward:
            if abs(snapshot.time - seen[-1].snapshot.time) > LONGEST_GAP:
                break
            if observation := _next_observation(seen, shape, snapshot):
                seen.append(observation)
                shape = Shape(np.concatenate([shape.points, observation.local]))
        seen.reverse()
    return sorted(seen, key=lambda observation: observation.snapshot.time)


def _next_observation(seen: list[Observation], shape: Shape, snapshot: Snapshot) -> Observation | None:
    last, velocity = seen[-1], _velocity(seen)
    elapsed, speed = snapshot.time - last.snapshot.time, np.linalg.norm(velocity[:2])
    state = last.state + np.append(velocity * elapsed, 0.0)
    if speed > STEERING_SPEED:
        state[3] += 0.5 * ((np.arctan2(velocity[1], velocity[0]) - state[3] + np.pi) % (2 * np.pi) - np.pi)
    is_large = np.ptp(shape.points[:, :2], axis=0).max() > 1.5 or speed > 3
    slack = (0.3 + 0.5 * HARDEST_BRAKING * elapsed**2 * 0.5) if is_large else 0.2 + 0.5 * abs(elapsed)
    if len(indices := _members(snapshot, shape, state, velocity, slack)) < 4:
        return None
    state[2] += 0.3 * np.clip(_ground(snapshot, indices) - state[2], -0.3, 0.3)
    found, fit = shape.register(Observation(snapshot, indices, state, velocity), slack)
    standing = snapshot.moved[indices].mean() < 0.1
    if fit < (0.6 if standing else 0.3) or np.linalg.norm((found.state - state)[:2]) > 1.5 * slack:
        return None
    if standing and speed > STEERING_SPEED and abs(elapsed) > 0.6:  # Lost, and landed on something else.
        return None
    members = _members(snapshot, shape, found.state, velocity, 0.15)
    return Observation(snapshot, members, found.state, velocity) if len(members) >= 4 else None


def _members(snapshot: Snapshot, shape: Shape, state: np.ndarray, velocity: np.ndarray, slack: float) -> np.ndarray:
    """Whole clusters that lie on the shape. Of one that is joined to the street, only what lies on it and has moved."""
    reach = LARGEST[0] + slack
    near = np.flatnonzero((np.abs(snapshot.points[:, :2] - state[:2]) < reach).all(axis=1) & ~snapshot.taken)
    local, clusters = in_object(snapshot, near, state, velocity), snapshot.clusters[near]
    room = np.array([slack, min(slack, 0.9), 0.5])
    inside = ((local > shape.low - room) & (local < shape.high + room)).all(axis=1)
    chosen = np.zeros(len(near), bool)
    for cluster in np.unique(clusters[inside]):
        own = clusters == cluster
        extent = np.maximum(local[own].max(axis=0), shape.high) - np.minimum(local[own].min(axis=0), shape.low)
        share, moved = inside[own].mean(), snapshot.moved[near[own]]
        whole = share > 0.8 or (share > 0.15 and moved[~inside[own]].mean() > 0.4)
        if whole and (extent[:2] < LARGEST).all() and (share > 0.8 or extent[1] < 1.2 + shape.width):
            chosen |= own
        elif snapshot.moved[near[own & inside]].mean() > 0.3:
            chosen |= own & inside
    return near[chosen]


def _velocity(seen: list[Observation]) -> np.ndarray:
    """Over the last half second, leaning on the estimate before where that is short."""
    recent = [s for s in seen[-8:] if abs(s.snapshot.time - seen[-1].snapshot.time) < 0.55 or s in seen[-2:]]
    times = np.array([s.snapshot.time for s in recent])
    times -= times.mean()
    trust = 0.01
    velocity = (times @ np.array([s.state[:3] for s in recent]) + trust * seen[-1].velocity) / (times @ times + trust)
    velocity[2] = np.clip(velocity[2], *np.array([-0.08, 0.08]) * np.linalg.norm(velocity[:2]))
    return velocity


def _ground(snapshot: Snapshot, indices: np.ndarray) -> float:
    return float(np.median(snapshot.points[indices, 2] - snapshot.heights[indices]))


def first_velocity(one: Snapshot, indices: np.ndarray, other: Snapshot, candidates: np.ndarray) -> np.ndarray | None:
    """That which lays some points of one snapshot on some of another, if any does."""
    elapsed = other.times[candidates].mean() - one.times[indices].mean()
    centre, there = one.points[indices].mean(axis=0), other.points[candidates].mean(axis=0)
    if abs(elapsed) < 0.02 or np.linalg.norm(there - centre) > FASTEST * abs(elapsed) + 1:
        return None
    still, level = np.zeros(3), np.array([1, 1, 0])
    shape = Shape(one.points[indices] - centre)
    guess = np.append(centre + (there - centre) * level + [0, 0, _ground(other, candidates) - _ground(one, indices)], 0)
    found, fit = shape.register(Observation(other, candidates, guess, still), 1.5)
    return (found.state[:3] - centre) * level / elapsed if fit > 0.4 else None
