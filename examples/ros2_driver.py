"""A ROS 2 node that follows the route, and stops for whatever its LiDAR sees there. It does not import nerfdrive.

python examples/ros2_driver.py &
nerfdrive evaluate street.nerfdrive --policy ros2 --scenarios stationary
"""

import contextlib

import numpy as np
import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry, Path
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BUMPER_M = 3.6
"""Ahead of the rear axle."""
HALF_WIDTH_M = 1.15
OBSTACLE_HEIGHTS_M = (0.45, 1.7)
"""Above the lowest return nearby."""
STRETCH_M = 4
"""Of the route, in which the road counts as level."""
MIN_POINTS = 3
STANDING_GAP_M = 3.0
BRAKING_M_S2 = 3.0
REACTION_S = 0.4
"""The car takes about this long to follow a change of the commanded speed."""
MIN_CRUISE_M_S = 4.0


def carried(points: np.ndarray, mounting: object) -> np.ndarray:
    """Points (N, 3) of a sensor's frame, in its parent's. `mounting` is a `geometry_msgs/Transform`."""
    turn = mounting.rotation
    shift = mounting.translation
    axis = np.array([turn.x, turn.y, turn.z])
    return points + 2 * np.cross(axis, np.cross(axis, points) + turn.w * points) + [shift.x, shift.y, shift.z]


def free_way(points: np.ndarray, route: np.ndarray, bumper: float) -> float:
    """Metres from the bumper to what stands on the route, which has a point for each metre."""
    points = points[(points[:, 0] > bumper) & (points[:, 0] < route[:, 0].max())]
    aside = points[:, 1] - np.interp(points[:, 0], np.maximum.accumulate(route[:, 0]), route[:, 1])
    ahead, _, up = points[np.abs(aside) < HALF_WIDTH_M].T
    stretches = (ahead // STRETCH_M).astype(int)
    lowest = np.full(stretches.max(initial=0) + 1, np.inf)
    np.minimum.at(lowest, stretches, up)
    heights = up - lowest[stretches]
    standing = np.sort(ahead[(heights > OBSTACLE_HEIGHTS_M[0]) & (heights < OBSTACLE_HEIGHTS_M[1])])
    return standing[MIN_POINTS - 1] - bumper if len(standing) >= MIN_POINTS else np.inf


class Driver(Node):
    def __init__(self) -> None:
        super().__init__("driver")
        self.mountings = {}
        self.latest = {}
        self.cruise = None
        self.commands = self.create_publisher(TwistStamped, "/cmd_vel", 10)
        self.create_subscription(Header, "/episode", self.begin, LATCHED)
        self.create_subscription(TFMessage, "/tf_static", self.mount, LATCHED)
        self.create_subscription(Odometry, "/odom", self.collect, 10)
        self.create_subscription(Path, "/route", self.collect, 10)
        self.create_subscription(PointCloud2, "/lidar/points", self.collect, qos_profile_sensor_data)

    def begin(self, _: Header) -> None:
        self.cruise = None

    def mount(self, message: TFMessage) -> None:
        self.mountings |= {stamped.child_frame_id: stamped.transform for stamped in message.transforms}

    def collect(self, message: Odometry | Path | PointCloud2) -> None:
        """Answers once it has all three of one moment, so that the order in which they come changes nothing."""
        self.latest[type(message)] = message
        if len(self.latest) == 3 and all(one.header.stamp == message.header.stamp for one in self.latest.values()):
            self.drive(self.latest[Odometry], self.latest[Path], self.latest[PointCloud2])

    def drive(self, odometry: Odometry, path: Path, cloud: PointCloud2) -> None:
        speed = odometry.twist.twist.linear.x
        self.cruise = self.cruise or max(speed, MIN_CRUISE_M_S)
        route = np.array([[stamped.pose.position.x, stamped.pose.position.y] for stamped in path.poses])
        xyz = np.frombuffer(cloud.data, np.float32).reshape(-1, cloud.point_step // 4)[:, :3]
        points = carried(xyz, self.mountings[cloud.header.frame_id])
        bumper = self.mountings["rear_axle"].translation.x + BUMPER_M
        room = free_way(points, route, bumper) - STANDING_GAP_M - REACTION_S * speed

        x, y = route[min(int(2 + 0.5 * speed), len(route) - 1)]  # Pure pursuit.
        command = TwistStamped(header=Header(stamp=cloud.header.stamp, frame_id="base_link"))
        command.twist.linear.x = float(min(self.cruise, np.sqrt(2 * BRAKING_M_S2 * max(room, 0.0))))
        command.twist.angular.z = float(command.twist.linear.x * 2 * y / (x * x + y * y))
        self.commands.publish(command)


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Driver())
