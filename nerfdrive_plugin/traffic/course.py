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
from nerfdrive_plugin.traffic.ego.car import USUAL_CAR, Car
from nerfdrive_plugin.traffic.others.journeys import MOMENT_S, Journey, Planner
from nerfdrive_plugin.traffic.others.lane_ways import LaneWays
from nerfdrive_plugin.traffic.others.ways import joined

RECORDED_GAP_M = 0.3
"""Boxes are drawn loosely. One that comes nearer than this to the recording car is taken to be smaller."""
ALLOWANCE_STEP_S = 0.05
NEAR_M = 15.0
"""No box whose centre is further from the ego's can touch it."""
AXLE_TOLERANCE_M = np.array([0.8, 0.15])
"""Along and across. Most formats put their origin at the rear axle, and the car's outline tells it no better."""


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
        self._times = times
        self._road_map = road_map
        self._for_cars: dict[Car, Course] = {}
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
        self.car = USUAL_CAR
        self.rear_axle = vehicle.middle - [USUAL_CAR.middle, 0.0]
        """(2,) of the ego, from the ground beneath the body's origin."""
        self.recorded_from_body = np.eye(4)
        """To the recording's body frame, which a user's rig does not share."""
        self.key = digest(recorded.poses, cast.ids, *(lane.centre for lane in road_map.lanes))
        """Tells it from any other course."""

    def with_car(self, car: Car) -> "Course":
        """The same for a user's car, whose body frame lies on the ground beneath its rear axle."""
        if car not in self._for_cars:
            ahead, left = np.where(np.abs(self.rear_axle) < AXLE_TOLERANCE_M, 0.0, self.rear_axle)
            recorded_from_body = self.vehicle.body_from_ground @ pose_from(np.eye(3), (ahead, left, 0.0))
            path = Trajectory(self.path.times, self.path.poses @ recorded_from_body)
            back, front, right, left_side = self.vehicle.outline
            vehicle = Vehicle(outline=(back - ahead, front - ahead, right - left, left_side - left))
            other = Course(path, self._times, vehicle, self.cast, self._road_map, self._find_library)
            other.car = car
            other.rear_axle = np.zeros(2)
            other.recorded_from_body = recorded_from_body
            other.key = digest(other.key, repr(car))
            self._for_cars[car] = other
        return self._for_cars[car]

    @property
    def middle(self) -> np.ndarray:
        """(2,) of the ego, from the ground beneath the body's origin."""
        return self.rear_axle + [self.car.middle, 0.0]

    @property
    def library(self) -> Library:
        """Found late, since a NeRF has none, and a scenario for the ego alone needs none."""
        return self._find_library()

    def ego_footprints(self, path: Trajectory, times: np.ndarray) -> np.ndarray:
        """(N, 5) of an ego whose body follows that path."""
        return self._footprints(path.at(times), self.middle, self.car.size)

    @cached_property
    def recorded_ego(self) -> np.ndarray:
        """(N, 5) the recording car's footprints at each `ALLOWANCE_STEP_S`."""
        times = np.arange(0, self.duration + ALLOWANCE_STEP_S, ALLOWANCE_STEP_S)
        return self._footprints(self.path.at(times), self.vehicle.middle, CAR_SIZE_M)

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

    def _footprints(self, poses: np.ndarray, middle: np.ndarray, size: np.ndarray) -> np.ndarray:
        return footprints_of(poses @ self.vehicle.body_from_ground @ pose_from(np.eye(3), (*middle, 0.0)), size)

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
