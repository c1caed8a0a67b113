"""Our node. Nothing else here calls rclpy."""

import atexit
from dataclasses import dataclass
from typing import Any, NamedTuple

from nerfdrive_plugin.bridges.ros2.installation import message_class

NAME = "nerfdrive"
DEPTH = 10
"""Messages that wait in a topic's queue."""
MAX_MISSES = 2
"""An executor may spend one turn on finishing its last round, and only then looks again."""


@dataclass(frozen=True)
class Topic:
    name: str
    kind: str
    """Such as `sensor_msgs/msg/Image`."""
    is_latched: bool = False


class Offer(NamedTuple):
    """What somebody publishes."""

    topic: str
    kind: str
    is_reliable: bool


class Node:
    def __init__(self, renamed: dict[str, str]) -> None:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        self._renamed = renamed
        self._context = rclpy.Context()
        self._context.init(["--ros-args", "--disable-external-lib-logs"])  # They would pile up in ~/.ros.
        self._node = rclpy.create_node(NAME, context=self._context, start_parameter_services=False, enable_rosout=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        self._publishers: dict[Topic, Any] = {}
        self._subscription: Any = None
        self._heard: Offer | None = None
        self._inbox: list[Any] = []
        atexit.register(self._leave)

    def advertise(self, topic: Topic) -> None:
        """A reliable publisher matches best-effort subscribers too, and a latched one volatile ones."""
        from rclpy.qos import DurabilityPolicy, QoSProfile

        if topic in self._publishers:
            return
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        qos = latched if topic.is_latched else QoSProfile(depth=DEPTH)
        self._publishers[topic] = self._node.create_publisher(message_class(topic.kind), self.name_of(topic), qos)

    def name_of(self, topic: Topic) -> str:
        return self._renamed.get(topic.name, topic.name)

    def publish(self, topic: Topic, serialised: bytes) -> None:
        self._publishers[topic].publish(serialised)

    def listeners(self, topic: Topic) -> int:
        return self._publishers[topic].get_subscription_count() if topic in self._publishers else 0

    def has_a_rival_on(self, topic: Topic) -> bool:
        return self._node.count_publishers(self.name_of(topic)) > int(topic in self._publishers)

    def offers(self, name: str) -> list[Offer]:
        from rclpy.qos import ReliabilityPolicy

        return [
            Offer(name, info.topic_type, info.qos_profile.reliability == ReliabilityPolicy.RELIABLE)
            for info in self._node.get_publishers_info_by_topic(name)
        ]

    def listen_to(self, offer: Offer) -> None:
        """In place of what it listened to."""
        from rclpy.qos import QoSProfile, ReliabilityPolicy

        if offer == self._heard:
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        reliability = ReliabilityPolicy.RELIABLE if offer.is_reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=DEPTH, reliability=reliability)
        self._subscription = self._node.create_subscription(
            message_class(offer.kind), offer.topic, lambda message: self._inbox.append(message), qos
        )
        self._heard = offer

    def receive(self, seconds: float) -> Any:
        """The next message, or None. It waits so long at most."""
        self._executor.spin_once(timeout_sec=max(seconds, 0.0))
        return self._inbox.pop() if self._inbox else None

    def waiting(self) -> list[Any]:
        """The messages that have come, and no more than a queue holds, since a stack may never pause."""
        messages: list[Any] = []
        misses = 0
        while misses < MAX_MISSES and len(messages) < DEPTH:
            if (message := self.receive(0.0)) is None:
                misses += 1
            else:
                messages.append(message)
                misses = 0
        return messages

    def _leave(self) -> None:
        """The others then know at once, and the shared memory is freed."""
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.try_shutdown()
