"""What all episodes on a scene share. Nothing in it changes."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.footprints import footprints_of, separation
from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M, Vehicle
from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.road.route import Route
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.traffic.cast import Cast, Library
from nerfdrive_plugin.traffic.ego.bicycle import WHEELBASE_M
from nerfdrive_plugin.traffic.others.journeys import MOMENT_S, Journey, Planner
from nerfdrive_plugin.traffic.others.lane_ways import LaneWays
from nerfdrive_plugin.traffic.others.ways import joined

RECORDED_GAP_M = 0.3
"""Boxes are drawn loosely. One that comes nearer than this to the recording car is taken to be smaller."""
ALLOWANCE_STEP_S = 0.05
NEAR_M = 15.0
"""No box whose centre is further from the ego's can touch it."""


class Course:
    def __init__(
        self,
        path: Trajectory,
        times: np.ndarray,
        vehicle: Vehicle,
        cast: Cast,
        road_map: RoadMap,
        find_library: Callable[[], Library],
    ) -> None:
        """`path` is the recorded drive_from_body, and `times` are its frames'."""
        self.path = path
        self.duration = float(times[-1])
        self.vehicle = vehicle
        self.cast = cast
        self._find_library = find_library
        recorded = path.sampled(times)
        self.road = Road(Route(recorded.poses @ vehicle.body_from_ground), road_map)
        self.route = self.road.route
        self.recorded_speeds = np.linalg.norm(recorded.velocities(), axis=1)
        """At each frame."""
        self.ground_from_body = invert(vehicle.body_from_ground)
        self.middle = vehicle.middle
        """(2,) of the ego, from the ground beneath the body's origin."""
        self.rear_axle = self.middle - [WHEELBASE_M / 2, 0.0]
        self.key = digest(recorded.poses, cast.ids, *(lane.centre for lane in road_map.lanes))
        """Tells it from any other course."""

    @property
    def library(self) -> Library:
        """Found late, since a NeRF has none, and a scenario for the ego alone needs none."""
        return self._find_library()

    def ego_footprints(self, path: Trajectory, times: np.ndarray) -> np.ndarray:
        """(N, 5) of an ego whose body follows that path."""
        middles = path.at(times) @ self.vehicle.body_from_ground @ pose_from(np.eye(3), (*self.middle, 0.0))
        return footprints_of(middles, CAR_SIZE_M)

    @cached_property
    def recorded_ego(self) -> np.ndarray:
        """(N, 5) its footprints at each `ALLOWANCE_STEP_S`."""
        return self.ego_footprints(self.path, np.arange(0, self.duration + ALLOWANCE_STEP_S, ALLOWANCE_STEP_S))

    @cached_property
    def lane_ways(self) -> LaneWays:
        return LaneWays(self.road)

    @cached_property
    def planner(self) -> Planner:
        moving = [actor.track for actor in self.cast if actor.role == "recorded"]
        ego = self.recorded_ego[:: round(MOMENT_S / ALLOWANCE_STEP_S)]
        return Planner(self.lane_ways, parked_footprints(self.cast), ego, moving)

    @cached_property
    def journeys(self) -> dict[str, Journey]:
        return {actor.track.id: self.planner.plan(actor.track) for actor in self.cast if actor.role == "recorded"}

    @cached_property
    def ways(self) -> tuple[np.ndarray, dict[str, int]]:
        """The waypoints of the lanes and then of the journeys, and where each journey starts among them."""
        waypoints, starts = joined([self.lane_ways.waypoints, *(journey.way for journey in self.journeys.values())])
        return waypoints, dict(zip(self.journeys, starts[1:].tolist()))

    @cached_property
    def allowances(self) -> dict[str, float]:
        """By how much each recorded object may overlap the ego: the recording had no collision."""
        return {track.id: self._allowance(track) for track in self.cast.tracks}

    def _allowance(self, track: Track) -> float:
        ego = self.recorded_ego
        if len(track.trajectory.times) == 1:
            footprints = footprints_of(track.resting_pose, track.size)
            ego = ego[np.abs(ego[:, 0] - footprints[0]) < NEAR_M + track.size[0]]
        else:
            first = max(int(np.ceil(track.first_time / ALLOWANCE_STEP_S)), 0)
            steps = np.arange(first, min(track.last_time / ALLOWANCE_STEP_S, len(ego) - 0.5)).astype(int)
            footprints = footprints_of(track.trajectory.at(steps * ALLOWANCE_STEP_S), track.size)
            ego = ego[steps]
        return max(0.0, RECORDED_GAP_M - float(separation(ego, footprints).min(initial=np.inf)))


def parked_footprints(cast: Cast) -> np.ndarray:
    """(M, 5)."""
    parked = [actor.track for actor in cast if actor.stands]
    return np.array([footprints_of(track.resting_pose, track.size) for track in parked]).reshape(-1, 5)
