"""`examples/ros2_driver.py`, with the stand-in for tf2_msgs."""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException
from rosbags.typesys import Stores, get_typestore
from tf2_msgs.msg import TFMessage

from examples.ros2_driver import Driver

TYPES = get_typestore(Stores.ROS2_HUMBLE)


class Example(Driver):
    def create_subscription(self, kind, topic, callback, qos):
        if kind is not TFMessage:
            return super().create_subscription(kind, topic, callback, qos)

        def decode(data):
            callback(TYPES.deserialize_cdr(data, "tf2_msgs/msg/TFMessage"))

        return super().create_subscription(kind, topic, decode, qos, raw=True)


rclpy.init()
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(Example())
