"""Bringing every topic onto the egomotion's clock, by the times at which the bag received its messages."""

from collections.abc import Sequence

import numpy as np

from nerfdrive_plugin.drive.ros.storage.topics import Row, Topic

MAX_LATENCY_S = 0.6
"""No driver is slower, so stamps that lag by more, or lead, are on another clock."""
QUICKEST_SHARE = 0.1
"""Messages are only ever delayed, so the quickest ones tell the offset best."""
TIME_SCALES = {37: "TAI", 18: "GPS time", -37: "UTC beside TAI", -18: "UTC beside GPS time"}
"""By the seconds by which each is ahead."""
TIME_SCALE_SLACK_S = 0.3
"""An offset this near to a time scale's is that one's, and the rest is latency."""


def lag_of(rows: Sequence[Row]) -> float:
    """Seconds from a stamp to its arrival."""
    return float(np.quantile([row.received / 1e9 - row.stamp for row in rows], QUICKEST_SHARE))


class Clock:
    """One topic's."""

    def __init__(self, topic: Topic, car_lag: float, lasts: float = 0.0) -> None:
        """A reading `lasts` so many seconds after its stamp, and cannot be sent before that."""
        behind = lag_of(topic.rows) - car_lag
        scale = next((ahead for ahead in TIME_SCALES if abs(behind + ahead) < TIME_SCALE_SLACK_S), None)
        self.shift = 0.0
        """Seconds to add to its stamps."""
        self.is_loose = False
        self.description = "the car's"
        if not topic.is_stamped:
            self.shift = -car_lag if abs(car_lag) > MAX_LATENCY_S else 0.0
            self.is_loose = True
            self.description = "no stamps: times of arrival"
        elif scale is not None:
            self.shift = -float(scale)
            self.description = f"{TIME_SCALES[scale]}, {scale:+d} s"
        elif abs(behind) > MAX_LATENCY_S:
            self.shift = behind - lasts
            self.is_loose = True
            self.description = f"its own, {-behind:+.3f} s by the times of arrival"

    @property
    def is_the_cars(self) -> bool:
        return not (self.shift or self.is_loose)
