"""The policy: it publishes each observation, and returns the stack's answer to it."""

import bisect
import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nerfdrive_plugin.bridges.ros2.answers import READERS, Answer, Moment, Reading, coasting, stamp_of
from nerfdrive_plugin.bridges.ros2.installation import message_class, middleware_settings
from nerfdrive_plugin.bridges.ros2.meeting import POLL_S, SETTLING_S, Meeting
from nerfdrive_plugin.bridges.ros2.node import Node, Offer, Topic
from nerfdrive_plugin.bridges.ros2.options import Options
from nerfdrive_plugin.bridges.ros2.sensors import CLOCK, POSE, Observation, Posts, Sensors
from nerfdrive_plugin.drive.ros.composer import Composer
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.support.messages import say, suggest

MINUTE_NS = 60 * 10**9
"""Each episode starts at a whole minute, so that a timer has the same phase in all."""
FIRST_STAMP_NS = 20 * MINUTE_NS
"""A stamp of zero means that there is none, and a node may look some way back."""
WALL_CLOCK_NS = 10**18
"""The year 2001, which simulated time never reaches."""
SAME_STAMP_S = 1e-4
"""A stamp that has been a floating-point number is off by less."""
SPARE_SHARE = 0.2
"""Of the timeout, which is left for telling why there is no answer."""
MAX_SPARE_S = 2.0
MAX_SILENCE_S = 2.0
"""Of simulated time. In real time, a stack that is overdue by more has failed."""
MIN_REAL_TIME_SHARE = 0.9
"""The user is told of a simulator that is slower."""


@dataclass
class _Episode:
    rig: Rig
    sensors: Sensors
    topics: list[Topic]
    offer: Offer
    first_stamp: int
    moments: list[Moment] = field(default_factory=list)
    """One for each step that has been published."""
    answer: Answer | None = None
    answered_at: float = 0.0
    """Seconds into the episode."""
    refused_stamp: int | None = None
    """Of the last message that was no answer."""
    began: float = 0.0
    """When the first step was published, by the wall's clock."""
    published: float = -math.inf
    """When the last was."""


class Bridge:
    odometry = True

    def __init__(self, options: Options, timeout: float, claim: object) -> None:
        """The `claim` on the domain is kept alive."""
        self._claim = claim
        self._options = options
        self._timeout = timeout
        self._messages = Composer()
        self._joined: tuple[Node, Meeting] | None = None
        self._episode: _Episode | None = None
        self._last_stamp = FIRST_STAMP_NS - MINUTE_NS

    def start(self, rig: Rig) -> None:
        self._episode = None
        sensors = Sensors(rig, self._messages)
        topics = self._topics_of(sensors)
        node, meeting = self._joined = self._joined or self._join(sensors)
        meeting.check_for_rivals()
        for topic in topics:
            node.advertise(topic)

        eve = math.ceil(self._last_stamp / MINUTE_NS) * MINUTE_NS
        self._last_stamp = eve + MINUTE_NS
        self._post(sensors.before(self._last_stamp), topics)
        tick = self._messages.serialised(sensors.clock(eve))
        offer = meeting.await_the_stack(topics, self._timeout, lambda: node.publish(CLOCK, tick))
        meeting.check_for_rivals()
        node.waiting()
        self._episode = _Episode(rig, sensors, topics, offer, first_stamp=self._last_stamp)

    def __call__(self, observation: Observation) -> np.ndarray:
        episode = self._episode
        assert episode is not None
        seconds, speed, yaw_rate = (float(observation[key][0]) for key in ("time", "speed", "yaw_rate"))
        now = Moment(seconds, observation["pose"], speed, yaw_rate)
        if self._options.pace == "realtime":
            self._step_in_real_time(episode, now, observation)
        else:
            self._step_in_lockstep(episode, now, observation)
        return episode.answer.at(now, episode.rig) if episode.answer else coasting(now, episode.rig)

    def close(self) -> None:
        episode = self._episode
        self._episode = None
        if episode is None or not episode.moments:
            return
        if episode.answer is None:
            raise PolicyFault(f"the episode ended before any answer on {episode.offer.topic}.{self._advice(episode)}")
        simulated = episode.moments[-1].time
        taken = episode.published - episode.began
        if self._options.pace == "realtime" and simulated < MIN_REAL_TIME_SHARE * taken:
            say(f"The simulator kept {simulated / taken:.0%} of real time, so the stack had more time.", aside=True)

    @property
    def _node(self) -> Node:
        assert self._joined is not None
        return self._joined[0]

    def _join(self, sensors: Sensors) -> tuple[Node, Meeting]:
        with middleware_settings(self._options.discovery == "localhost", sensors.bytes_per_step):
            node = Node(self._options.renamed)
        return node, Meeting(node, self._options)

    def _topics_of(self, sensors: Sensors) -> list[Topic]:
        names = [topic.name for topic in sensors.topics]
        if unknown := [name for name in self._options.renamed if name not in names]:
            remedy = f"{suggest(unknown[0], names)}Our topics are {', '.join(names)}."
            raise PolicyFault(f"there is no {unknown[0]} to rename. {remedy}")
        theirs = [self._options.renamed.get(name, name) for name in names] + [self._options.answer]
        if twice := [name for name in theirs if theirs.count(name) > 1]:
            raise PolicyFault(f"two topics would be named {twice[0]}. Rename one.")
        if self._joined is None and message_class(POSE.kind) is None:
            say("This ROS 2 has no tf2_msgs, so no transforms are published.", aside=True)
        return [topic for topic in sensors.topics if message_class(topic.kind)]

    def _step_in_lockstep(self, episode: _Episode, now: Moment, observation: Observation) -> None:
        patience = self._timeout - min(SPARE_SHARE * self._timeout, MAX_SPARE_S)
        deadline = time.monotonic() + patience
        # A node that is still starting, or that has not discovered us yet, misses the first step.
        is_first = not episode.moments
        next_try = time.monotonic() + patience / 2 if is_first else math.inf
        self._node.waiting()  # They answer earlier steps.
        listeners = self._listeners(episode)
        self._publish(episode, now, observation)
        if not self._is_due(now, episode.rig.step):
            time.sleep(min(episode.rig.step, self._timeout / 2))  # Without an answer to wait for, queues would spill.
            return
        while time.monotonic() < deadline:
            message = self._node.receive(POLL_S)
            if message is None:
                self._check_that_it_is_there(episode)
            elif self._take(episode, message, earliest=now.time):
                return
            if is_first and self._listeners(episode) > listeners:
                listeners = self._listeners(episode)
                next_try = min(next_try, time.monotonic() + SETTLING_S)
            if time.monotonic() > next_try:
                next_try = math.inf
                self._post(episode.sensors.during(self._last_stamp, observation, self._is_wanted), episode.topics)
        raise PolicyFault(
            f"the stack gave no answer on {episode.offer.topic} to the step at {now.time:g} s, "
            f"within the --timeout of {self._timeout:g} s.{self._advice(episode)}"
        )

    def _step_in_real_time(self, episode: _Episode, now: Moment, observation: Observation) -> None:
        """The stack works while the next step is drawn, so its answer takes hold a step later at the soonest."""
        if episode.moments:
            due = max(episode.began + now.time, episode.published + MIN_REAL_TIME_SHARE * episode.rig.step)
            time.sleep(max(due - time.monotonic(), 0.0))
            for message in self._node.waiting():
                self._take(episode, message, earliest=0.0)
            self._check_that_it_is_there(episode)
        silence = now.time - max(episode.answered_at, self._options.warmup)
        if silence > MAX_SILENCE_S + 1 / (self._options.rate or math.inf):
            cause = f"the stack gave no answer on {episode.offer.topic} for {silence:.3g} s"
            raise PolicyFault(f"{cause}.{self._advice(episode)}")
        self._publish(episode, now, observation)

    def _is_due(self, now: Moment, step: float) -> bool:
        """An answer is due in the first step of each of its periods, as a sensor's reading is."""
        if now.time < self._options.warmup - SAME_STAMP_S:
            return False
        rate = self._options.rate
        if rate is None or rate * step >= 1:
            return True
        periods = now.time * rate + 1e-6
        return math.floor(periods) > math.floor(periods - step * rate)

    def _publish(self, episode: _Episode, now: Moment, observation: Observation) -> None:
        episode.published = time.monotonic()
        if not episode.moments:
            episode.began = episode.published
        episode.moments.append(now)
        self._last_stamp = episode.first_stamp + round(now.time * 1e9)
        self._post(episode.sensors.during(self._last_stamp, observation, self._is_wanted), episode.topics)

    def _post(self, posts: Posts, topics: list[Topic]) -> None:
        for topic, message in posts:
            if topic in topics:
                self._node.publish(topic, self._messages.serialised(message))

    def _is_wanted(self, topic: Topic) -> bool:
        return self._node.listeners(topic) > 0

    def _listeners(self, episode: _Episode) -> int:
        return sum(map(self._node.listeners, episode.topics))

    def _check_that_it_is_there(self, episode: _Episode) -> None:
        if not self._node.offers(episode.offer.topic):
            raise PolicyFault(f"the stack has gone: nobody publishes {episode.offer.topic} any more")

    def _take(self, episode: _Episode, message: Any, earliest: float) -> bool:
        """Makes it the episode's answer, if it answers a step from so many seconds on."""
        topic = episode.offer.topic
        latest = episode.moments[-1].time
        stamp = stamp_of(message) if self._options.stamps == "match" else 0
        if stamp > WALL_CLOCK_NS:
            raise PolicyFault(
                f"{topic} is stamped by the wall's clock. Set the stack's use_sim_time, or give 'ros2://?stamps=ignore'."
            )
        seconds = (stamp - episode.first_stamp) / 1e9 if stamp else latest
        if not earliest - SAME_STAMP_S <= seconds <= latest + SAME_STAMP_S:
            episode.refused_stamp = stamp
            return False
        index = bisect.bisect(episode.moments, seconds + SAME_STAMP_S, key=lambda moment: moment.time) - 1
        reading = Reading(episode.rig, episode.moments[index], self._options.speed)
        try:
            episode.answer = READERS[episode.offer.kind](message, reading)
        except ValueError as error:
            raise PolicyFault(f"the answer on {topic} makes no sense: {error}") from None
        episode.answered_at = latest
        episode.refused_stamp = None
        return True

    def _advice(self, episode: _Episode) -> str:
        if episode.refused_stamp is not None:
            return (
                f" Its last message was stamped {episode.refused_stamp / 1e9:.3f}, and the clock is at "
                f"{self._last_stamp / 1e9:.3f}. Copy a sensor's stamp, or give 'ros2://?stamps=ignore'."
            )
        if episode.answer is not None:
            return " It may have died. If it does not answer every step, give its hertz: 'ros2://?rate=5'."
        heard = [self._node.name_of(topic) for topic in episode.topics if self._is_wanted(topic)]
        return (
            f" Of our topics it takes {', '.join(heard) or 'none'}. "
            "If it needs several steps before its first answer, give their seconds: 'ros2://?warmup=0.5'."
        )
