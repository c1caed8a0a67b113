"""What became of each topic, so that none is left out in silence."""

import numpy as np

from nerfdrive_plugin.drive.recording import Stream
from nerfdrive_plugin.drive.ros.clocks import Clock
from nerfdrive_plugin.drive.ros.storage.index import READ, Topics

GAP_PERIODS = 1.8
SENSOR_WORDS = ("packet", "scan", "image", "video", "cloud")
"""A topic of a type that is not read gets a note too if its type has one of these in its name."""


class Ledger:
    def __init__(self, topics: Topics, notes: list[str]) -> None:
        self.topics = topics
        self.notes = notes
        self.loose: set[str] = set()
        """The sensors whose clocks are known only by the times of arrival."""
        self._entries: dict[str, tuple[str, str | None, str | None]] = {}

    def use(self, name: str, purpose: str, sensor: str | None = None, clock: Clock | None = None) -> None:
        self._entries[name] = purpose, sensor, clock.description if clock else None
        self.notes += clock.note(name) if clock else []
        self.loose |= {sensor} if sensor and clock and clock.is_loose else set()
        if damaged := self.topics[name]["damaged"]:
            self.notes.append(f"{name}: skipped {damaged} empty or damaged messages.")

    def leave_out(self, name: str, reason: str, with_note: bool = True) -> None:
        self._entries.setdefault(name, (f"not used: {reason}", None, None))
        self.notes += [f"Left out {name}: {reason}."] * with_note

    def streams(self) -> list[Stream]:
        for name, topic in self.topics.items():
            if name in self._entries:
                continue
            if topic["type"] not in READ:
                is_a_sensor = any(word in topic["type"].lower() for word in SENSOR_WORDS)
                remedy = ", so play the bag through its driver and record what that publishes" * is_a_sensor
                self.leave_out(name, f"{topic['type']} is not read{remedy}", is_a_sensor)
            elif topic["count"] == topic["damaged"]:
                self.leave_out(name, "it has no whole message", bool(topic["count"]))
            else:
                self.leave_out(name, "nothing in use needs it", with_note=False)
        return [self._stream(name) for name in sorted(self.topics)]

    def _stream(self, name: str) -> Stream:
        topic = self.topics[name]
        use, sensor, clock = self._entries[name]
        steps = np.diff(np.unique([row[0] for row in topic["rows"]]))
        rate = round(1 / float(np.median(steps)), 1) if len(steps) else None
        gaps = int((steps > GAP_PERIODS * np.median(steps)).sum()) if len(steps) else 0
        return Stream(name, topic["type"], topic["count"], use, sensor, rate, gaps, clock)
