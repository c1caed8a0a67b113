"""Finding the stack. ROS has no moment at which all are connected, so this waits until nothing changes any more."""

import time
from collections.abc import Callable, Sequence

from nerfdrive_plugin.bridges.ros2.answers import READERS
from nerfdrive_plugin.bridges.ros2.installation import message_class
from nerfdrive_plugin.bridges.ros2.node import Node, Offer, Topic
from nerfdrive_plugin.bridges.ros2.options import Options
from nerfdrive_plugin.bridges.ros2.sensors import CLOCK
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.support.messages import say

USUAL_ANSWERS = ("/cmd_vel", "/ackermann_cmd", "/drive", "/plan")
SETTLING_S = 1.0
"""Once we know of a node, it knows of us within this."""
PAUSE_S = 0.2
"""Between two episodes, so that the stack has heard of the new one before its sensors come."""
POLL_S = 0.05
PATIENCE_S = 3.0
"""After this, the user is told what is being waited for."""
MIN_SEARCH_S = 5.0
"""However short the timeout of a step is. Fast DDS announces a node every 3 s."""


class Meeting:
    def __init__(self, node: Node, options: Options) -> None:
        self._node = node
        self._options = options
        self._answer_topics = (options.answer,) if options.answer else USUAL_ANSWERS
        self._last_seen: object = None
        time.sleep(SETTLING_S)  # To learn who is there, before anything is published.

    def check_for_rivals(self) -> None:
        if self._node.has_a_rival_on(CLOCK):
            raise PolicyFault(
                f"another node publishes {self._node.name_of(CLOCK)}, such as a simulator or a bag's player. "
                "Stop it, or give this evaluation and its stack a ROS_DOMAIN_ID of their own."
            )

    def await_the_stack(self, topics: Sequence[Topic], seconds: float, tick: Callable[[], None]) -> Offer:
        """Returns what it answers with. `tick` is called all the while."""
        seconds = max(seconds, MIN_SEARCH_S)
        start = time.monotonic()
        settled = start + PAUSE_S
        has_told = False
        while True:
            offers = self._offers()
            listeners = [self._node.listeners(topic) for topic in topics]
            lack = self._lack(offers, listeners)
            now = time.monotonic()
            if not lack and not _fault_of(offers):
                self._node.listen_to(offers[0])  # A best-effort offer sorts first, and its subscriber hears them all.
            if (offers, listeners) != self._last_seen:
                self._last_seen = offers, listeners
                settled = now + SETTLING_S
            if not lack and now > min(settled, start + seconds):
                if fault := _fault_of(offers):
                    raise PolicyFault(fault)
                return offers[0]
            if now > start + seconds:
                raise PolicyFault(f"no ROS 2 stack was found within {seconds:.3g} s: {lack}. {self._remedy()}")
            if lack and not has_told and now > start + PATIENCE_S:
                say(f"Waiting for a ROS 2 stack: {lack}.", aside=True)
                has_told = True
            tick()
            time.sleep(POLL_S)

    def _offers(self) -> list[Offer]:
        return sorted(offer for name in self._answer_topics for offer in self._node.offers(name))

    def _lack(self, offers: list[Offer], listeners: list[int]) -> str | None:
        if not offers:
            return f"nobody publishes {' or '.join(self._answer_topics)}"
        return None if any(listeners) else "nobody subscribes to any topic of the node nerfdrive"

    def _remedy(self) -> str:
        where = " on this host" if self._options.discovery == "localhost" else ""
        return (
            f"Start it{where} with the same ROS_DOMAIN_ID, and name its topics: 'ros2://?answer=/YOURS&/odom=/YOURS'."
        )


def _fault_of(offers: list[Offer]) -> str | None:
    topic, kind, _ = offers[0]
    kinds = sorted({f"{offer.topic} ({offer.kind})" for offer in offers})
    if len(kinds) > 1:
        return f"the stack publishes {' and '.join(kinds)}. Name one: 'ros2://?answer={topic}'."
    if kind not in READERS:
        return f"{topic} is a {kind}. Answer with one of {', '.join(READERS)}."
    if message_class(kind) is None:
        return f"{topic} is a {kind}. Install that package where nerfdrive runs."
    return None
