"""A ROS 2 node that answers each picture at once. The argument is `raw` or `compressed`."""

import contextlib
import sys

import rclpy
from geometry_msgs.msg import TwistStamped
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CompressedImage, Image

PICTURES = {"raw": (Image, "/front/image_raw"), "compressed": (CompressedImage, "/front/image_raw/compressed")}

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("echo")
    commands = node.create_publisher(TwistStamped, "/cmd_vel", 10)
    kind, topic = PICTURES[sys.argv[1]]
    node.create_subscription(
        kind, topic, lambda picture: commands.publish(TwistStamped(header=picture.header)), qos_profile_sensor_data
    )
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
