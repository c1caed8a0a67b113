"""A recorded actor's whole journey. Its labels begin and end in plain view, so it is given a way there and away."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.geometry.footprints import separation
from nerfdrive_plugin.geometry.poses import pose_from, wrapped
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.traffic.others import ways
from nerfdrive_plugin.traffic.others.contact import touch_any
from nerfdrive_plugin.traffic.others.lane_ways import LaneWays
from nerfdrive_plugin.traffic.others.motion import SIGHT_M
from nerfdrive_plugin.traffic.others.table import angles_of
from nerfdrive_plugin.traffic.others.ways import NONE, SPACING_M

MOMENT_S = 0.2
"""Journeys are checked against each other this often."""
END_S = 0.5
"""An actor's velocity at an end of its labels is the mean over this time."""
MIN_SPEED_M_S = 0.4
"""Slower than this at an end, it stays there."""
REACH_S = 40.0
"""Beyond its labels, it goes as far as its speed takes it in this time, and then stands."""
STOPS_M = (60.0, 40.0, 25.0, 15.0, 10.0, 6.0, 3.0, 1.5, 0.0)
"""Where it cannot go all the way, it tries to stop after these distances."""
PACES = (1.0, 1.3, 0.7, 1.8)
"""Those are tried at these shares of its last speed."""
ACCELERATION_M_S2 = 1.5
BRAKING_M_S2 = 2.0
JOINING_M = 12.0
"""Within about this distance, it comes to the centre of its lane."""
CLEAR_OF_THE_ROUTE_M = 0.6
"""If it can, it does not stop nearer than this to where the ego is going to pass."""
BLOCKING_MOMENTS = 20
"""Stopping there is as bad as overlapping somebody for so many moments."""


@dataclass(frozen=True, eq=False)
class Journey:
    way: np.ndarray
    """Its schedule. After the last waypoint it stands."""
    comes: bool
    """Whether a way to its first label was found. Without one, it appears there."""
    goes: bool
    clear_span: tuple[float, float]
    """Between these times, it is known to keep clear of the other recorded actors."""


@dataclass(frozen=True, eq=False)
class _Extension:
    path: Trajectory
    is_clear: bool


@dataclass(frozen=True, eq=False)
class _Taken:
    """Where somebody is, at the moments from `first` on."""

    first: int
    footprints: np.ndarray

    @property
    def end(self) -> int:
        return self.first + len(self.footprints)


class Planner:
    """Plans journeys that keep clear of the street, of the recording car, and of each other."""

    def __init__(self, lanes: LaneWays, parked: np.ndarray, ego: np.ndarray, tracks: Sequence[Track]) -> None:
        """`parked` are footprints (M, 5), and `ego` those of the recording car at each `MOMENT_S`."""
        self.lanes = lanes
        self.road = lanes.road
        self.parked = parked
        self.ego = ego
        self.end_time = (len(ego) - 1) * MOMENT_S
        self.taken = {}
        for track in tracks:
            times, poses = self._labelled(track)
            self.taken[track.id] = self._taken_by(times, poses, track.size)

    def plan(self, track: Track, keeps_clear: bool = True) -> Journey:
        """One that is not at its recorded time cannot `keep_clear` of the others by plan. It brakes for them."""
        times, poses = self._labelled(track)
        clear_from = -np.inf
        clear_until = np.inf
        comes = True
        if times[0] > 0:
            before = self._beyond(track, times[::-1], poses[::-1], keeps_clear)
            comes = before is not None
            if before is not None:
                clear_from = clear_from if before.is_clear else times[0]
                times = np.append(before.path.times[::-1], times)
                poses = np.concatenate([before.path.poses[::-1], poses])
        after = self._beyond(track, times, poses, keeps_clear)
        goes = after is not None
        if after is not None:
            clear_until = clear_until if after.is_clear else times[-1]
            times = np.append(times, after.path.times)
            poses = np.concatenate([poses, after.path.poses])
        if keeps_clear:
            self.taken[track.id] = self._taken_by(times, poses, track.size)

        way = ways.schedule_through(times, poses, track.size[2])
        if track.is_vehicle:
            in_lane = self.lanes.match(poses[:, :2, 3], way["heading"])
            for side in ("left", "right"):
                way[side][in_lane != NONE] = self.lanes.waypoints[side][in_lane[in_lane != NONE]]
        return Journey(way, comes, goes, (clear_from, clear_until) if keeps_clear else (np.inf, -np.inf))

    def _labelled(self, track: Track) -> tuple[np.ndarray, np.ndarray]:
        """While the recording draws it. Two moments at least."""
        path = track.trajectory
        first = max(track.first_time, min(0.0, path.times[-1] - END_S))
        last = max(min(track.last_time, max(self.end_time, path.times[-1])), first + ways.SCHEDULE_STEP_S)
        times = ways.schedule_times(first, last, np.linalg.norm(path.velocities(), axis=1).max())
        return times, path.at(times)

    def _taken_by(self, times: np.ndarray, poses: np.ndarray, size: np.ndarray) -> _Taken:
        first = max(int(np.ceil(times[0] / MOMENT_S)), 0)
        moments = np.arange(first, min(int(times[-1] / MOMENT_S) + 1, len(self.ego)))
        places = np.column_stack([poses[:, :2, 3], np.unwrap(angles_of(poses)[0])])
        sizes = np.tile(size[:2], (len(moments), 1))
        return _Taken(first, np.column_stack([interpolate(moments * MOMENT_S, times, places), sizes]))

    def _beyond(self, track: Track, times: np.ndarray, poses: np.ndarray, keeps_clear: bool) -> _Extension | None:
        """What follows the last of those poses. Where the `times` fall, that is what came before."""
        sign = 1 if times[-1] > times[0] else -1
        earlier = int(np.abs(np.abs(times - times[-1]) - END_S)[:-1].argmin())
        velocity = (poses[-1, :3, 3] - poses[earlier, :3, 3]) / abs(times[-1] - times[earlier])
        window = times[-1] + sign * np.array([0.0, self.end_time + REACH_S if sign > 0 else times[-1]])
        options = self._options(track, poses[-1], velocity, sign)
        if not keeps_clear:
            path, metres = next(options)
            return _Extension(self._as_trajectory(path, metres, poses[-1], window), is_clear=False)

        best = None
        least_trouble = np.inf
        for path, metres in options:
            moments, footprints = self._at_the_moments(path, metres, track.size, window)
            if _touching(footprints, self.ego[moments], from_the_start=True):
                continue
            overlaps = self._moments_of_overlap(track.id, moments, footprints)
            trouble = float(overlaps)
            if sign > 0 and metres[-1] > 0 and self._is_on_the_route(path, metres, track):
                trouble += BLOCKING_MOMENTS
            if trouble < least_trouble:
                best = _Extension(self._as_trajectory(path, metres, poses[-1], window, until=moments), not overlaps)
                least_trouble = trouble
            if not trouble:
                break
        return best

    def _options(
        self, track: Track, pose: np.ndarray, velocity: np.ndarray, sign: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """From the likeliest: a path (N, 4) of x, y, z and heading, and the metres along it at each schedule's step."""
        speed = float(np.hypot(*velocity[:2]))
        start = np.append(pose[:3, 3], angles_of(pose[None])[0])
        if speed < MIN_SPEED_M_S:
            yield start[None], np.zeros(1)
            return
        along = np.arange(0, speed * REACH_S, SPACING_M)
        straight = start + np.outer(along, np.append(velocity / speed, 0.0))
        straight[:, 2] = self._on_the_ground(straight)
        paths = [straight]
        if track.is_vehicle and (in_lane := self._along_its_lane(start, sign * velocity, len(along), sign)).size:
            paths.insert(0, in_lane)
        free = [self._free_metres(path, track) for path in paths]
        order = sorted(range(len(paths)), key=lambda i: free[i] < STOPS_M[0])
        for pace, i in product(PACES, order):
            yield paths[i], _metres_until(free[i], speed, pace * speed)
        for stop, i in product(STOPS_M, order):
            if stop < free[i]:
                yield paths[i], _metres_until(stop, speed, speed)

    def _along_its_lane(self, start: np.ndarray, velocity: np.ndarray, count: int, sign: int) -> np.ndarray:
        (index,) = self.lanes.match(start[None, :2], np.arctan2(velocity[1:2], velocity[:1]))
        lane = self.lanes.onwards(index, count, forwards=sign > 0)
        if len(lane) < 2:
            return np.empty((0, 4))
        path = np.column_stack([ways.points_of(lane), np.unwrap(lane["heading"])])
        along = distances_along(path[:, :2])[:, None] / JOINING_M
        difference = start - path[0]
        difference[3] = wrapped(difference[3])
        fading = np.tile((1 + along) * np.exp(-along), 4)
        fading[:, 2] = 1.0  # Its box is as high above the lane as it was.
        return path + difference * fading

    def _on_the_ground(self, path: np.ndarray) -> np.ndarray:
        """The heights of a path that stays as far above the ground as it starts."""
        heights = self.road.ground.heights.at(path)
        known = np.flatnonzero(~np.isnan(heights))
        if not len(known):
            return np.full(len(path), path[0, 2])
        heights = np.interp(np.arange(len(path)), known, heights[known])
        return path[0, 2] + heights - heights[0]

    def _free_metres(self, path: np.ndarray, track: Track) -> float:
        """Until it would run into something that it is not already touching. Nobody steps off the pavement."""
        footprints = np.column_stack([path[:, [0, 1, 3]], np.tile(track.size[:2], (len(path), 1))])
        hindrances = [self.road.obstacles.are_hit_by(footprints), touch_any(footprints, self.parked)]
        if not track.is_vehicle:
            hindrances.append(self.road.ground.beyond_the_edge(path) < 0)
        along = distances_along(path[:, :2])
        begins = np.any([hindered[1:] & ~hindered[:-1] for hindered in hindrances], axis=0)
        return float(max(along[begins.argmax()] - SPACING_M, 0.0) if begins.any() else along[-1])

    def _at_the_moments(
        self, path: np.ndarray, metres: np.ndarray, size: np.ndarray, window: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The recording's moments in the window, from its start until the actor is out of sight, and its footprints."""
        moments = np.arange(int(np.ceil(window.min() / MOMENT_S)), min(int(window.max() / MOMENT_S) + 1, len(self.ego)))
        moments = moments[moments >= 0][:: 1 if window[1] > window[0] else -1]
        steps = np.abs(moments * MOMENT_S - window[0]) / ways.SCHEDULE_STEP_S
        places = interpolate(np.interp(steps, np.arange(len(metres)), metres), distances_along(path[:, :2]), path)
        is_far = np.linalg.norm(places[:, :2] - self.ego[moments, :2], axis=1) > 1.2 * SIGHT_M
        count = is_far.argmax() + 1 if is_far.any() else len(moments)
        return moments[:count], np.column_stack([places[:count, [0, 1, 3]], np.tile(size[:2], (count, 1))])

    def _moments_of_overlap(self, name: str, moments: np.ndarray, footprints: np.ndarray) -> int:
        if not len(moments):
            return 0
        first, last = sorted(moments[[0, -1]].tolist())
        count = 0
        for other_name, other in self.taken.items():
            if other_name != name and max(first, other.first) <= min(last, other.end - 1):
                shared = np.flatnonzero((moments >= other.first) & (moments < other.end))
                count += _touching(footprints[shared], other.footprints[moments[shared] - other.first], shared[0] == 0)
        return count

    def _is_on_the_route(self, path: np.ndarray, metres: np.ndarray, track: Track) -> bool:
        place = interpolate(metres[-1:], distances_along(path[:, :2]), path)[0]
        footprint = np.array([*place[[0, 1, 3]], *track.size[:2]])
        return bool(separation(footprint, self.ego).min() < CLEAR_OF_THE_ROUTE_M)

    def _as_trajectory(
        self,
        path: np.ndarray,
        metres: np.ndarray,
        pose: np.ndarray,
        window: np.ndarray,
        until: np.ndarray | None = None,
    ) -> Trajectory:
        """Without its start, which is the last label. A way back in time reaches the last moment `until`, or 0."""
        seconds = np.arange(len(metres)) * ways.SCHEDULE_STEP_S
        goes_back = window[1] < window[0]
        duration = seconds[-1] + ways.SCHEDULE_STEP_S
        if goes_back:
            duration = window[0] - (until[-1] * MOMENT_S if until is not None and len(until) else 0.0)
        top_speed = np.diff(metres).max(initial=0.0) / ways.SCHEDULE_STEP_S
        wanted = ways.schedule_times(0.0, max(duration, 1e-3), top_speed)[1:]
        places = interpolate(np.interp(wanted, seconds, metres), distances_along(path[:, :2]), path)
        turns = places[:, 3] - path[0, 3]
        rotations = np.zeros((len(turns), 3, 3))
        rotations[:, 0, 0] = rotations[:, 1, 1] = np.cos(turns)
        rotations[:, 1, 0] = np.sin(turns)
        rotations[:, 0, 1] = -np.sin(turns)
        rotations[:, 2, 2] = 1.0
        return Trajectory(
            window[0] + (-wanted if goes_back else wanted), pose_from(rotations @ pose[:3, :3], places[:, :3])
        )


def _touching(own: np.ndarray, theirs: np.ndarray, from_the_start: bool) -> int:
    """At how many moments. Boxes that already overlap `from_the_start` may go on doing so, by as much."""
    gaps = separation(own, theirs)
    tolerated = min(gaps[0] - 0.1, 0.0) if from_the_start and len(gaps) else 0.0
    return int((gaps < tolerated).sum())


def _metres_until(stop: float, speed: float, cruise: float) -> np.ndarray:
    """At each of a schedule's steps: from `speed` towards `cruise`, and to a stand after `stop` metres."""
    if stop <= 0:
        return np.zeros(1)
    along = np.linspace(0, stop, 200)
    change = 2 * ACCELERATION_M_S2 * along
    squared = np.clip(cruise**2, speed**2 - change, speed**2 + change)
    braking = max(BRAKING_M_S2, speed**2 / (2 * stop))
    speeds = np.sqrt(np.minimum(squared, 2 * braking * (stop - along)))
    seconds = np.append(0.0, (np.diff(along) / (speeds[1:] + speeds[:-1]) * 2).cumsum())
    return np.interp(np.arange(0, seconds[-1] + ways.SCHEDULE_STEP_S, ways.SCHEDULE_STEP_S), seconds, along)
