"""What became of each topic, so that none is left out in silence."""

from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.drive.recording import Stream
from nerfdrive_plugin.drive.ros.clocks import Clock
from nerfdrive_plugin.drive.ros.storage.topics import READ, Topics

GAP_PERIODS = 1.8
"""Messages that lie so many of their usual intervals apart have one missing between them."""
SENSOR_WORDS = ("packet", "scan", "image", "video", "cloud")
"""A topic of a type that is not read gets a note too if its type has one of these in its name."""


class _Entry(NamedTuple):
    use: str
    sensor: str | None = None
    clock: str | None = None


class Ledger:
    def __init__(self, topics: Topics, notes: list[str]) -> None:
        self.topics = topics
        self.notes = notes
        self.loose: set[str] = set()
        """The sensors whose clocks are known only by the times of arrival."""
        self._entries: dict[str, _Entry] = {}

    def use(self, name: str, purpose: str, sensor: str | None = None, clock: Clock | None = None) -> None:
        self._entries[name] = _Entry(use=purpose, sensor=sensor, clock=clock.description if clock else None)
        if clock and not clock.is_the_cars:
            self.notes.append(f"{name} is not on the car's clock ({clock.description}). Brought it onto that.")
        if sensor and clock and clock.is_loose:
            self.loose.add(sensor)
        if damaged := self.topics[name].damaged:
            self.notes.append(f"{name}: skipped {damaged} empty or damaged messages.")

    def leave_out(self, name: str, reason: str, with_note: bool = True) -> None:
        self._entries.setdefault(name, _Entry(use=f"not used: {reason}"))
        if with_note:
            self.notes.append(f"Left out {name}: {reason}.")

    def streams(self) -> list[Stream]:
        for name in self.topics:
            if name not in self._entries:
                self._account_for(name)
        return [self._stream(name) for name in sorted(self.topics)]

    def _account_for(self, name: str) -> None:
        """A topic that nothing has used or left out."""
        topic = self.topics[name]
        if topic.type not in READ and any(word in topic.type.lower() for word in SENSOR_WORDS):
            remedy = "play the bag through its driver and record what that publishes"
            self.leave_out(name, f"{topic.type} is not read, so {remedy}")
        elif topic.type not in READ:
            self.leave_out(name, f"{topic.type} is not read", with_note=False)
        elif topic.count == topic.damaged:
            self.leave_out(name, "it has no whole message", with_note=topic.count > 0)
        else:
            self.leave_out(name, "nothing in use needs it", with_note=False)

    def _stream(self, name: str) -> Stream:
        topic = self.topics[name]
        entry = self._entries[name]
        steps = np.diff(np.unique([row.stamp for row in topic.rows]))
        return Stream(
            name=name,
            type=topic.type,
            messages=topic.count,
            use=entry.use,
            sensor=entry.sensor,
            rate_hz=round(1 / float(np.median(steps)), 1) if len(steps) else None,
            gaps=int((steps > GAP_PERIODS * np.median(steps)).sum()) if len(steps) else 0,
            clock=entry.clock,
        )
