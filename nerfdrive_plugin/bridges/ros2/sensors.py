"""What is published of a rig and of its observations."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import cv2
import numpy as np

from nerfdrive_plugin.bridges.ros2.node import Topic
from nerfdrive_plugin.drive.ros import composer
from nerfdrive_plugin.drive.ros.composer import BODY, WORLD, Composer, lens_for_ros, optical_frame, ros_name
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_vector
from nerfdrive_plugin.rig.rig import LIDAR, Rig, time_key
from nerfdrive_plugin.scene.sensors.lidar import Beams

AXLE = "rear_axle"
CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock")
EPISODE = Topic("/episode", "std_msgs/msg/Header", is_latched=True)
MOUNTINGS = Topic("/tf_static", "tf2_msgs/msg/TFMessage", is_latched=True)
POSE = Topic("/tf", "tf2_msgs/msg/TFMessage")
ODOMETRY = Topic("/odom", "nav_msgs/msg/Odometry")
ROUTE = Topic("/route", "nav_msgs/msg/Path", is_latched=True)
CLOUD = Topic(composer.CLOUD_TOPIC, "sensor_msgs/msg/PointCloud2")
LENSES_KEPT = 16
"""With their tables. It is more than a car has."""
Observation = dict[str, np.ndarray]
Posts = Iterator[tuple[Topic, Any]]


class CameraTopics(NamedTuple):
    info: Topic
    raw: Topic
    compressed: Topic

    @staticmethod
    def of(camera: str) -> "CameraTopics":
        name = ros_name(camera)
        return CameraTopics(
            Topic(f"/{name}/camera_info", "sensor_msgs/msg/CameraInfo"),
            Topic(f"/{name}/image_raw", "sensor_msgs/msg/Image"),
            Topic(f"/{name}/image_raw/compressed", "sensor_msgs/msg/CompressedImage"),
        )


class Sensors:
    """A `stamp` is in nanoseconds."""

    def __init__(self, rig: Rig, messages: Composer) -> None:
        self._rig = rig
        self._messages = messages
        self._lenses = {name: lens_for_ros(camera.lens) for name, camera in rig.cameras.items()}
        if len(set(map(ros_name, rig.cameras))) < len(rig.cameras):
            raise PolicyFault(f"two of the cameras {', '.join(rig.cameras)} have one name in ROS. Rename one.")
        self.topics = [CLOCK, EPISODE, MOUNTINGS, POSE, ODOMETRY, ROUTE]
        self.topics += [topic for name in rig.cameras for topic in CameraTopics.of(name)]
        self.bytes_per_step = sum(3 * lens.width * lens.height for lens in self._lenses.values())
        if rig.lidar:
            self.topics.append(CLOUD)
            self.bytes_per_step += composer.POINT.itemsize * len(rig.lidar.elevations) * len(rig.lidar.delays)

    def before(self, stamp: int) -> Posts:
        """What is latched for an episode that starts then."""
        rig = self._rig
        frames = {optical_frame(name): camera.body_from_camera for name, camera in rig.cameras.items()}
        frames[AXLE] = rig.body_from_axle
        if rig.lidar:
            frames[composer.LIDAR_FRAME] = rig.lidar.body_from_lidar
        yield MOUNTINGS, self._messages.transforms(stamp, BODY, frames)
        yield EPISODE, self._messages.header(stamp, WORLD)

    def clock(self, stamp: int) -> Any:
        return self._messages.make("rosgraph_msgs/Clock", clock=self._messages.time(stamp))

    def during(self, stamp: int, observation: Observation, is_wanted: Callable[[Topic], bool]) -> Posts:
        """A message comes after those that it takes to use it. The clock is last, so that a timer finds all there."""
        linear, angular = self._velocity(observation)
        yield POSE, self._messages.transforms(stamp, WORLD, {BODY: observation["pose"]})
        if is_wanted(ROUTE):
            yield ROUTE, self._route(stamp, observation["route"])
        yield ODOMETRY, self._odometry(stamp, observation["pose"], linear, angular)
        for name in self._rig.cameras:
            if _is_new(name, observation):
                yield from self._pictures(stamp, name, observation[name], is_wanted)
        if self._rig.lidar and _is_new(LIDAR, observation) and is_wanted(CLOUD):
            yield CLOUD, self._cloud(stamp, self._rig.lidar, observation[LIDAR], linear, angular)
        yield CLOCK, self.clock(stamp)

    def _velocity(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        """Of the body's origin along its axes, and about them. It is the rear axle that does not slip."""
        ahead, _, up, axle = self._rig.body_from_axle[:3].T
        angular = observation["yaw_rate"][0] * up
        return observation["speed"][0] * ahead - np.cross(angular, axle), angular

    def _odometry(self, stamp: int, pose: np.ndarray, linear: np.ndarray, angular: np.ndarray) -> Any:
        messages = self._messages
        exact = np.zeros(36)
        twist = messages.make(
            "geometry_msgs/Twist",
            linear=messages.xyz("geometry_msgs/Vector3", linear),
            angular=messages.xyz("geometry_msgs/Vector3", angular),
        )
        return messages.make(
            "nav_msgs/Odometry",
            header=messages.header(stamp, WORLD),
            child_frame_id=BODY,
            pose=messages.make("geometry_msgs/PoseWithCovariance", pose=messages.pose(pose), covariance=exact),
            twist=messages.make("geometry_msgs/TwistWithCovariance", twist=twist, covariance=exact),
        )

    def _route(self, stamp: int, route: np.ndarray) -> Any:
        make = self._messages.make
        header = self._messages.header(stamp, BODY)
        ground = float(self._rig.body_from_axle[2, 3])
        ahead, left = np.gradient(route.astype(np.float64), axis=0).T.copy()
        poses = []
        for (x, y), half_heading in zip(route.tolist(), np.arctan2(left, ahead) / 2):
            position = make("geometry_msgs/Point", x=x, y=y, z=ground)
            turn = make("geometry_msgs/Quaternion", x=0.0, y=0.0, z=np.sin(half_heading), w=np.cos(half_heading))
            pose = make("geometry_msgs/Pose", position=position, orientation=turn)
            poses.append(make("geometry_msgs/PoseStamped", header=header, pose=pose))
        return make("nav_msgs/Path", header=header, poses=poses)

    def _pictures(self, stamp: int, name: str, rgb: np.ndarray, is_wanted: Callable[[Topic], bool]) -> Posts:
        topics = CameraTopics.of(name)
        drawn = self._rig.cameras[name].lens
        told = self._lenses[name]
        yield topics.info, self._messages.camera_info(stamp, name, told)
        if told is not drawn and (is_wanted(topics.raw) or is_wanted(topics.compressed)):
            rgb = cv2.remap(rgb, _sources(told, drawn), None, cv2.INTER_LINEAR)
        if is_wanted(topics.raw):
            yield topics.raw, self._messages.image(stamp, name, rgb)
        if is_wanted(topics.compressed):
            yield topics.compressed, self._messages.compressed_image(stamp, name, rgb)

    def _cloud(self, stamp: int, beams: Beams, sweep: np.ndarray, linear: np.ndarray, angular: np.ndarray) -> Any:
        """An observation has all points in the body frame of one moment. A driver gives each as it was measured."""
        delays = beams.delays
        body_from_moved = pose_from(rotation_from_vector(np.outer(delays, angular)), np.outer(delays, linear))
        lidar_from_body = invert(body_from_moved @ beams.body_from_lidar).astype(np.float32)
        by_step = sweep.reshape(-1, len(delays), 4)[..., :3].swapaxes(0, 1)
        measured = by_step @ lidar_from_body[:, :3, :3].swapaxes(1, 2) + lidar_from_body[:, None, :3, 3]
        rays = np.flatnonzero((sweep[:, 0] != 0) | (sweep[:, 1] != 0) | (sweep[:, 2] != 0))
        rings, steps = np.divmod(rays, len(delays))
        return self._messages.cloud(stamp, measured[steps, rings], sweep[rays, 3], delays[steps], rings)


def _is_new(sensor: str, observation: Observation) -> bool:
    return bool(observation.get(time_key(sensor), observation["time"])[0] == observation["time"][0])


@lru_cache(LENSES_KEPT)
def _sources(told: Lens, drawn: Lens) -> np.ndarray:
    """(H, W, 2) where each pixel of the lens that is told lies in the picture that was drawn, or else outside it."""
    pixels = np.stack(np.meshgrid(np.arange(float(told.width)), np.arange(float(told.height))), axis=-1)
    directions, has_a_direction = told.unproject(pixels)
    places, is_seen = drawn.project(directions)
    places = places.clip(0, [drawn.width - 1, drawn.height - 1])
    return np.where((has_a_direction & is_seen)[..., None], places, -2).astype(np.float32)
