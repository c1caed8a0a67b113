"""One topic's sweeps."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from nerfdrive_plugin.drive.jsonfile import reading
from nerfdrive_plugin.drive.recording import Scan
from nerfdrive_plugin.drive.ros.lidars.clouds import Columns, columns_of
from nerfdrive_plugin.drive.ros.lidars.point_times import Sample, Timing, timing_of
from nerfdrive_plugin.drive.ros.storage.bag import Bag
from nerfdrive_plugin.drive.ros.storage.topics import Topic
from nerfdrive_plugin.drive.sweeps import IntensityScale, finite_scan
from nerfdrive_plugin.geometry.poses import transform

TIMED_SAMPLES = 4
"""So many sweeps, spread over the bag, tell the clock of the points' times."""
MAX_CALIBRATED = 255
"""Of a `reflectivity`. Ouster's older firmware gives 16 uncalibrated bits there, in which all that is near is black."""


class Sweeps:
    """By their place among the topic's messages."""

    def __init__(self, bag: Bag, name: str, topic: Topic) -> None:
        self.subject = bag.subject(name)
        self._stored = topic.stored
        self._message = lambda place: bag.message(name, topic.stored[place])
        self._scale = IntensityScale(lambda: map(self._brightness, self._all_columns()))

    def load(self, place: int, body_from_lidar: np.ndarray) -> Scan | None:
        columns = self._columns(place)
        if not len(columns.points):
            return None
        offsets = None
        if self.timing.clock and columns.times is not None:
            offsets = self.timing.clock(columns.times, self._stored[place].stamp)
        note = None
        if self.timing.is_assumed:
            note = f"{self.subject}: its points' times are on no known clock. Took the stamp as the first one's."
        brightness = self._brightness(columns)
        return finite_scan(
            transform(body_from_lidar, columns.points),
            note=note,
            offsets=offsets,
            intensity=None if brightness is None else self._scale(brightness),
            rings=None if columns.rings is None else columns.rings.astype(np.int16),
        )

    @cached_property
    def timing(self) -> Timing:
        samples = []
        for place in np.unique(np.linspace(0, len(self._stored) - 1, TIMED_SAMPLES).astype(int)):
            if (times := self._columns(place).times) is not None:
                samples.append(Sample(times, self._stored[place].stamp))
        return timing_of(samples)

    def _brightness(self, columns: Columns) -> np.ndarray | None:
        return columns.reflectivity if self._has_reflectivity else columns.intensity

    @cached_property
    def _has_reflectivity(self) -> bool:
        """Whether that is calibrated. The first sweep with returns decides for all."""
        first = next((columns for columns in self._all_columns() if len(columns.points)), None)
        if first is None or first.reflectivity is None:
            return False
        return bool(0 < first.reflectivity.max() <= MAX_CALIBRATED)

    def _all_columns(self) -> Iterator[Columns]:
        return map(self._columns, range(len(self._stored)))

    def _columns(self, place: int) -> Columns:
        message = self._message(place)
        with reading(self.subject, "a message"):
            return columns_of(self.subject, message)
