"""A stack that behaves in each episode as the next of its arguments says. The first argument is a folder for notes.

It commands 1 m/s for each tenth of a second into the episode, and 1 more. So an action tells which step it answers.
"""

import contextlib
import math
import pickle
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import rclpy
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs import msg as nav_msgs
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ANSWERS = {"unstamped": Twist, "path": nav_msgs.Path, "text": String}


class Scripted(Node):
    def __init__(self, folder, script):
        super().__init__("scripted", parameter_overrides=[Parameter("use_sim_time", value=True)])
        self.folder = folder
        self.script = script
        self.manner = None
        self.start = 0
        self.odometry = None
        self.answers = None
        self.advertise(script[0])
        self.create_subscription(Header, "/episode", self.begin, LATCHED)
        self.create_subscription(nav_msgs.Odometry, "/ego/odom", self.react, 10)
        self.create_timer(0.2, self.tick)
        if "notes" in script:
            self.take_notes()

    def advertise(self, manner):
        kind = ANSWERS.get(manner, TwistStamped)
        if self.answers and self.answers.msg_type is kind:
            return
        if self.answers:
            self.destroy_publisher(self.answers)
        reliability = ReliabilityPolicy.BEST_EFFORT if manner == "unstamped" else ReliabilityPolicy.RELIABLE
        topic = "/plan" if manner == "path" else "/cmd_vel"
        self.answers = self.create_publisher(kind, topic, QoSProfile(depth=10, reliability=reliability))

    def take_notes(self):
        def note(name, kind, topic, qos, raw=False):
            def write(message):
                with (self.folder / name).open("ab") as file:
                    pickle.dump(message if raw else plain(message), file)

            self.create_subscription(kind, topic, write, qos, raw=raw)

        note("best effort", Image, "/front/image_raw", qos_profile_sensor_data)
        note("reliable", Image, "/front/image_raw", 10)
        note("compressed", CompressedImage, "/front/image_raw/compressed", 10)
        note("info", CameraInfo, "/front/camera_info", qos_profile_sensor_data)
        note("cloud", PointCloud2, "/lidar/points", qos_profile_sensor_data)
        note("odometry", nav_msgs.Odometry, "/ego/odom", 10)
        note("route", nav_msgs.Path, "/route", QoSProfile(depth=10, durability=LATCHED.durability))
        note("tf", TFMessage, "/tf", 100, raw=True)
        self.note = note

    def begin(self, header):
        self.start = Time.from_msg(header.stamp).nanoseconds
        self.manner = self.script.pop(0) if self.script else self.manner
        self.advertise(self.manner)

    def tick(self):
        if self.manner == "timer" and self.odometry:
            self.command(self.get_clock().now().nanoseconds, self.speed_for(self.odometry))

    def speed_for(self, odometry):
        return 1 + (Time.from_msg(odometry.header.stamp).nanoseconds - self.start) / 1e8

    def react(self, odometry):
        self.odometry = odometry
        stamp = Time.from_msg(odometry.header.stamp).nanoseconds
        speed = self.speed_for(odometry)
        match self.manner:
            case "notes" if speed == 3:  # Long after it was published.
                self.note("tf_static", TFMessage, "/tf_static", LATCHED, raw=True)
                self.command(stamp, speed)
            case "good" | "notes":
                self.command(stamp, speed)
            case "slow":
                self.command(stamp - 10**8, 99.0)
                time.sleep(0.25)
                self.command(stamp, speed)
                self.command(stamp, 99.0)
            case "unstamped":
                time.sleep(0.05)
                self.answers.publish(twist_of(speed))
            case "path":
                self.answers.publish(path_of(stamp, speed))
            case "needs history" if speed > 2:
                self.command(stamp, speed)
            case "still starting":
                self.manner = "good"
                self.create_subscription(Header, "/episode", lambda _: None, 10)
            case "misses the first":
                self.manner = "good"
            case "has a clock":
                self.create_publisher(Clock, "/clock", 10)
                self.command(stamp, speed)
                self.manner = "good"
            case "stale":
                self.command(stamp - 10**8, speed)
            case "wall clock":
                self.command(time.time_ns(), speed)
            case "nan":
                self.command(stamp, math.nan)
            case "leaves":
                raise KeyboardInterrupt

    def command(self, stamp, speed):
        header = Header(stamp=Time(nanoseconds=stamp).to_msg())
        self.answers.publish(TwistStamped(header=header, twist=twist_of(speed)))


def twist_of(speed):
    twist = Twist()
    twist.linear.x = speed
    return twist


def path_of(stamp, speed):
    path = nav_msgs.Path(header=Header(stamp=Time(nanoseconds=stamp).to_msg(), frame_id="base_link"))
    for seconds in (1, 2):
        pose = PoseStamped(header=Header(stamp=Time(nanoseconds=stamp + seconds * 10**9).to_msg()))
        pose.pose.position.x = seconds * speed
        path.poses.append(pose)
    return path


def plain(value):
    """What unpickles without ROS."""
    if hasattr(value, "get_fields_and_field_types"):
        return SimpleNamespace(**{name: plain(getattr(value, name)) for name in value.get_fields_and_field_types()})
    return [plain(item) for item in value] if isinstance(value, list) else value


rclpy.init()
node = Scripted(Path(sys.argv[1]), sys.argv[2:])
with (node.folder / "started").open("ab") as file:
    pickle.dump(True, file)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
node.destroy_node()
rclpy.try_shutdown()
