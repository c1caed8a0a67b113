"""The other road users of an episode. Each keeps its path, on a clock of its own that slows when it has to brake."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.geometry.footprints import footprints_of, separation
from nerfdrive_plugin.geometry.trajectory import Trajectory

TABLE_STEP_S = 0.05
TIME_GAP_S = 1.0
MIN_GAP_M = 2.0
ACCELERATION_M_S2 = 2.0
COMFORTABLE_BRAKING_M_S2 = 3.0
"""The intelligent driver model's (Treiber, Hennecke and Helbing 2000)."""
MAX_BRAKING_M_S2 = 9.0
WAY_STEP_M = 0.5
SIGHT_M = 15.0
SIGHT_S = 3.0
"""An actor looks so far along its path, and as far again as it goes in this time."""
SIDE_ROOM_M = 0.15
"""What is nearer to its path than this is in its way."""
ENTRY_ROOM_M = 2.0
"""An actor that the recording lets appear waits until the car is this far from its place."""
MIN_SPEED_M_S = 0.2
"""Slower than this, it stands by itself."""


@dataclass(frozen=True, eq=False)
class _Table:
    poses: np.ndarray
    """(T, 4, 4) every `TABLE_STEP_S`."""
    travelled: np.ndarray
    """(T,) metres."""
    way: np.ndarray
    """(N, 5) its footprints every `WAY_STEP_M`."""


_last_tables: WeakKeyDictionary[Track, _Table] = WeakKeyDictionary()
"""A recorded track's serves the next episode too. A scenario's goes with its track."""


def _table(track: Track, steps: int, stands: bool) -> _Table:
    if track not in _last_tables or len(_last_tables[track].poses) != steps:
        _last_tables[track] = _tabulated(track, steps, stands)
    return _last_tables[track]


def _tabulated(track: Track, steps: int, stands: bool) -> _Table:
    times = np.arange(steps) * TABLE_STEP_S
    poses = track.trajectory.at(times.clip(*track.trajectory.times[[0, -1]]) if stands else times)
    footprints = footprints_of(poses, track.size)
    footprints[:, 2] = np.unwrap(footprints[:, 2])
    travelled = distances_along(footprints[:, :2])
    return _Table(
        poses, travelled, interpolate(np.arange(0, travelled[-1] + WAY_STEP_M, WAY_STEP_M), travelled, footprints)
    )


class Actors:
    def __init__(
        self, tracks: Sequence[Track], parked: Collection[str], reacting: Collection[str], seconds: float
    ) -> None:
        """Only the `reacting` ones brake for anything."""
        self.tracks = list(tracks)
        self._steps = math.ceil(seconds / TABLE_STEP_S) + 2 * round(SIGHT_S / TABLE_STEP_S)
        self._tables = [_table(track, self._steps, track.id in parked) for track in tracks]
        self._poses = np.array([table.poses for table in self._tables]).reshape(-1, self._steps, 4, 4)
        self._sizes = np.array([track.size for track in tracks]).reshape(-1, 3)
        self._spans = np.array([[track.first_time, track.last_time] for track in tracks]).reshape(-1, 2)
        self._reacts = np.array([track.id in reacting for track in tracks], bool)
        self.clocks = np.zeros(len(tracks))
        """The moment of its own track at which each is."""
        self.rates = np.ones(len(tracks))
        """Each one's speed, as a share of its track's."""
        self._time = 0.0
        self._place()

    @property
    def off_schedule(self) -> np.ndarray:
        return np.abs(self.clocks - self._time) > 1e-6

    def foreseen(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Footprints (T, K, 5) after so many seconds, if each keeps its rate, and whether each is there then."""
        clocks = self.clocks + np.outer(seconds, self.rates)
        steps = np.minimum((clocks / TABLE_STEP_S).round().astype(int), self._steps - 1)
        footprints = footprints_of(self._poses[np.arange(len(self.tracks)), steps], self._sizes)
        return footprints, (clocks >= self._spans[:, 0]) & (clocks <= self._spans[:, 1])

    def reroute(self, index: int, track: Track) -> None:
        self.tracks[index] = track
        self._tables[index] = _table(track, self._steps, False)
        self._poses[index] = self._tables[index].poses
        self._place()

    def advance(self, seconds: float, car: np.ndarray, car_velocity: np.ndarray) -> None:
        """They brake for the car, and for each other once the recording no longer keeps them apart."""
        in_the_way = self.off_schedule & self.exists
        obstacles = np.vstack([car, self.footprints[in_the_way]])
        velocities = np.vstack([car_velocity, self.velocities[in_the_way, :2]])
        sight = SIGHT_M + SIGHT_S * self._own_speeds
        offsets = obstacles[:, None, :2] - self.footprints[:, :2]
        ahead = offsets[..., 0] * self.poses[:, 0, 0] + offsets[..., 1] * self.poses[:, 1, 0] > 0
        watched = ahead & (np.hypot(offsets[..., 0], offsets[..., 1]) < sight)
        reacts = self._reacts & self.exists & (watched.any(axis=0) | (self.rates < 1))
        for i in np.flatnonzero(reacts):
            self.rates[i] = self._rate(i, seconds, sight[i], obstacles[watched[:, i]], velocities[watched[:, i]])

        steps = seconds * self.rates
        entering = self._reacts & (self.clocks < self._spans[:, 0]) & (self.clocks + steps >= self._spans[:, 0])
        for i in np.flatnonzero(entering):
            stopping_way = self._own_speeds[i] ** 2 / (2 * MAX_BRAKING_M_S2)
            if self._gap(i, stopping_way + ENTRY_ROOM_M, car[None])[0] < np.inf:
                steps[i] = 0.0
        self.clocks += steps
        self._time += seconds
        self._place()

    def retimed(self, index: int) -> Track:
        """Its track around this moment, for the sensors."""
        track = self.tracks[index]
        around = np.array([-0.1, 0.0, 0.1])
        path = Trajectory(self._time + around, track.trajectory.at(self.clocks[index] + self.rates[index] * around))
        span = (-np.inf, np.inf) if self.exists[index] else (np.inf, np.inf)
        return replace(track, trajectory=path, first_time=span[0], last_time=span[1])

    def _place(self) -> None:
        step, share = np.divmod(self.clocks / TABLE_STEP_S, 1)
        step = np.minimum(step.astype(int), self._steps - 2)
        before = self._poses[np.arange(len(step)), step]
        change = self._poses[np.arange(len(step)), step + 1] - before
        self.poses = before + share[:, None, None] * change
        self.footprints = footprints_of(self.poses, self._sizes)
        self._own_speeds = np.hypot(change[:, 0, 3], change[:, 1, 3]) / TABLE_STEP_S
        self.velocities = change[:, :3, 3] * (self.rates / TABLE_STEP_S)[:, None]
        self.exists = (self.clocks >= self._spans[:, 0]) & (self.clocks <= self._spans[:, 1])

    def _gap(self, index: int, sight: float, obstacles: np.ndarray) -> tuple[float, int, float]:
        """Metres that it can go before it touches an obstacle, which one, and its own heading there."""
        table = self._tables[index]
        travelled = table.travelled[min(int(self.clocks[index] / TABLE_STEP_S), self._steps - 1)]
        first = int(travelled / WAY_STEP_M)
        way = table.way[first : first + 1 + int(sight / WAY_STEP_M)]
        places, which = np.nonzero(separation(way[:, None], obstacles) < SIDE_ROOM_M)
        if not len(places):
            return np.inf, 0, 0.0
        return (first + places[0] - 1) * WAY_STEP_M - travelled, which[0], way[places[0], 2]

    def _rate(self, index: int, seconds: float, sight: float, obstacles: np.ndarray, velocities: np.ndarray) -> float:
        """The recorded speed takes the place of the model's desired one."""
        own_speed = self._own_speeds[index]
        if own_speed < MIN_SPEED_M_S:
            return 1.0
        speed = self.rates[index] * own_speed
        acceleration = ACCELERATION_M_S2
        gap, which, heading = self._gap(index, sight, obstacles)
        if gap < np.inf:
            closing = speed - velocities[which] @ [math.cos(heading), math.sin(heading)]
            braking_way = speed * closing / (2 * math.sqrt(ACCELERATION_M_S2 * COMFORTABLE_BRAKING_M_S2))
            wanted_gap = MIN_GAP_M + max(0.0, speed * TIME_GAP_S + braking_way)
            acceleration *= 1 - (wanted_gap / max(gap, 0.1)) ** 2
        return float(np.clip((speed + max(acceleration, -MAX_BRAKING_M_S2) * seconds) / own_speed, 0.0, 1.0))
