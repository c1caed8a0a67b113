"""A driver that has one camera and two real networks: DETR for road users, and TwinLiteNet for the lane.

pip install ".[detector]"
nerfdrive evaluate street.nerfdrive --policy examples/camera_driver.py:Driver --rig examples/rig.yaml --scenarios side
"""

import lane_network
import numpy as np
from detection import detect
from lidar_driver import MIN_CRUISE_M_S, steering_for
from road_users import HEIGHTS_M, MEMORY_S, VEHICLES, RoadUser, followed, sighting_from

from nerfdrive_plugin.rig.camera import front_of
from nerfdrive_plugin.rig.rig import Rig, time_key

DETECTION_PERIOD_S = 0.3
"""The detector takes most of a second on a CPU."""
LANE_PERIOD_S = 0.9
HORIZON_S = np.arange(1, 21) * 0.2
ACCELERATIONS_M_S2 = np.arange(2.0, -8.1, -0.25)
"""Those that it chooses among, from the highest."""
STANDING_GAP_M = 3.0
SIDE_GAP_M = {"vehicle": 0.15, "other": 0.6}
LEADER_BRAKING_M_S2 = 4.0
"""It keeps so far back that whoever is ahead may brake this hard."""
MIN_CROSSING_M_S = 0.5
"""What drifts across the route more slowly is taken to keep its lane."""
GENTLE_BRAKING_M_S2 = 1.5
"""While less braking would do, it rolls on and looks again. Most such alarms are false."""
LANE_AHEAD_M = (8, 11, 14, 17)
LANE_ASIDE_M = np.arange(-2.6, 2.65, 0.05)
LANE_WIDTHS_M = (2.6, 4.2)
MAX_SHIFT_M = 0.25
"""The lane's middle may draw the car so far from its route, which was driven past whatever is parked there."""


class Driver:
    odometry = True

    def start(self, rig: Rig) -> None:
        if not rig.cameras:
            raise ValueError("this driver needs a camera")
        self.rig = rig
        self.name = front_of(rig.cameras)
        self.camera = rig.cameras[self.name]
        self.axle_from_body = np.linalg.inv(rig.body_from_axle)
        self.axle_from_camera = self.axle_from_body @ self.camera.body_from_camera
        self.road_users: list[RoadUser] = []
        self.cruise = 0.0
        self.shift = 0.0
        """Metres from the route to the lane's middle."""
        self.next_detection = 0.0
        self.next_lane = 0.0

    def __call__(self, observation: dict[str, np.ndarray]) -> tuple[float, float]:
        time = float(observation["time"][0])
        speed = float(observation["speed"][0])
        pose = self.axle_from_body @ observation["pose"] @ self.rig.body_from_axle
        route = observation["route"]
        self.cruise = self.cruise or max(speed, MIN_CRUISE_M_S)

        is_fresh = observation.get(time_key(self.name), [time])[0] == time
        if is_fresh and time >= self.next_lane - 1e-6 and lane_network.network():
            self.next_lane = time + LANE_PERIOD_S
            self.see_the_lane(observation[self.name], route, pose, time)
        if is_fresh and time >= self.next_detection - 1e-6:
            self.next_detection = time + DETECTION_PERIOD_S
            self.see_road_users(observation[self.name], pose, time)

        route = route + np.array([0.0, self.shift])
        steering = steering_for(route, speed, self.rig.vehicle.wheelbase)
        return self.acceleration(route, pose, time, speed), steering

    def see_road_users(self, picture: np.ndarray, pose: np.ndarray, time: float) -> None:
        boxes = [(kind, box) for kind, box, _ in detect(picture) if kind in HEIGHTS_M]
        sightings = [sighting_from(kind, box, self.camera, self.axle_from_camera, pose, time) for kind, box in boxes]
        self.road_users = followed(self.road_users, sightings, time)

    def see_the_lane(self, picture: np.ndarray, route: np.ndarray, pose: np.ndarray, time: float) -> None:
        drivable, markings = lane_network.segment(picture)
        middles = []
        for x, y in route[list(LANE_AHEAD_M)] + self.axle_from_body[:2, 3]:
            across = np.column_stack([np.full(len(LANE_ASIDE_M), x), y + LANE_ASIDE_M])
            marked = LANE_ASIDE_M[self.on_the_ground(markings, across)]
            left = marked[marked > 0].min(initial=np.inf)
            right = marked[marked < 0].max(initial=-np.inf)
            if LANE_WIDTHS_M[0] < left - right < LANE_WIDTHS_M[1]:
                middles.append((left + right) / 2)
        self.shift = float(np.clip(np.median(middles), -MAX_SHIFT_M, MAX_SHIFT_M)) if len(middles) > 1 else 0.0

        # The detector often loses a vehicle that fills the picture. It is still there while it hides the ground.
        for user in self.road_users:
            middle = (user.edges_at(time).mean(axis=0) - pose[:2, 3]) @ pose[:2, :2]
            is_just_ahead = abs(middle[1]) < self.rig.vehicle.width and 0 < middle[0] < LANE_AHEAD_M[-1]
            behind_it = middle + np.outer(np.arange(1.0, 6.0), [1.0, 0.0])
            is_a_vehicle = user.is_sure and user.last.kind in VEHICLES
            if is_a_vehicle and is_just_ahead and not self.on_the_ground(drivable, behind_it).any():
                user.known_until = time + MEMORY_S

    def on_the_ground(self, mask: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What a mask says at places (N, 2) from the rear axle. It is false outside the picture."""
        offsets = np.column_stack([places, np.zeros(len(places))]) - self.axle_from_camera[:3, 3]
        pixels, is_seen = self.camera.lens.project(offsets @ self.axle_from_camera[:3, :3])
        columns, rows = np.where(is_seen[:, None], pixels, 0).astype(int).T
        return mask[rows, columns] & is_seen

    def acceleration(self, route: np.ndarray, pose: np.ndarray, time: float, speed: float) -> float:
        """The highest with which it stays behind everybody who is on its way, or is about to be."""
        free = np.clip(self.cruise - speed, -2.0, ACCELERATIONS_M_S2[0])
        accelerations = np.minimum(ACCELERATIONS_M_S2, free)
        speeds = np.clip(speed + np.outer(accelerations, HORIZON_S - HORIZON_S[0] / 2), 0, max(speed, self.cruise))
        bumpers = self.rig.vehicle.front + speeds.cumsum(axis=1) * HORIZON_S[0]
        limits = np.full(len(HORIZON_S), np.inf)
        for user in self.road_users:
            limits = np.minimum(limits, self.limits_behind(user, route, pose, time))
        is_safe = (bumpers + STANDING_GAP_M < limits).all(axis=1)
        needed = float(accelerations[is_safe.argmax()] if is_safe.any() else accelerations[-1])
        return 0.0 if -GENTLE_BRAKING_M_S2 < needed < 0 and speed > MIN_CRUISE_M_S else needed

    def limits_behind(self, user: RoadUser, route: np.ndarray, pose: np.ndarray, time: float) -> np.ndarray:
        """For each moment of the horizon: how far ahead of the rear axle it will be in the way, or else infinity."""
        x, y = ((user.edges_at(time) - pose[:2, 3]) @ pose[:2, :2]).T
        distance = x.mean()
        if distance < self.rig.vehicle.front:
            return np.full(len(HORIZON_S), np.inf)
        slopes = np.gradient(route[:, 1]) / np.maximum(np.gradient(route[:, 0]), 0.1)
        slope = np.interp(distance, route[:, 0], slopes)
        lane = np.interp(x, *route.T) + slopes[-1] * np.maximum(x - route[-1, 0], 0)
        left, right = y - lane

        along, across = user.velocity @ pose[:2, :2]
        across -= slope * along
        across = across if abs(across) > MIN_CROSSING_M_S else 0.0

        room = self.rig.vehicle.width / 2 + SIDE_GAP_M["vehicle" if user.last.kind in VEHICLES else "other"]
        is_ahead = left > -room and right < room
        if along < 0 and not is_ahead:  # An error in its distance looks like a rush towards the camera.
            across -= along * (left + right) / 2 / distance
            along = 0.0
        in_the_way = (left + across * HORIZON_S > -room) & (right + across * HORIZON_S < room)
        in_the_way[0] |= is_ahead
        in_the_way = np.convolve(in_the_way, np.ones(5), "same") > 0
        moving = np.minimum(HORIZON_S, abs(along) / LEADER_BRAKING_M_S2)
        way = along * moving - np.sign(along) * LEADER_BRAKING_M_S2 * moving**2 / 2
        return np.where(in_the_way, distance + way, np.inf)
