"""Sweeps, from `PointCloud2` under any driver's names and units, and from Velodyne's raw packets."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from nerfdrive_plugin.drive.jsonfile import reading
from nerfdrive_plugin.drive.motion import UNITS
from nerfdrive_plugin.drive.recording import Scan
from nerfdrive_plugin.drive.ros.storage.bag import Bag
from nerfdrive_plugin.drive.ros.storage.index import Topic
from nerfdrive_plugin.drive.sweeps import MAX_TURN_S, IntensityScale, finite_scan
from nerfdrive_plugin.geometry.poses import transform
from nerfdrive_plugin.support.messages import NerfdriveError

FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))
TIME_FIELDS = (
    "t",
    "time",
    "timestamp",
    "offset_time",
    "time_stamp",
    "time_offset",
    "point_time_offset",
    "timestamps",
    "stamps",
)
SPLIT_TIME_FIELDS = (("time_sec", "time_nsec"), ("timestamp_s", "timestamp_ns"), ("sec", "nanosec"))
INTENSITY_FIELDS = ("intensity", "i", "reflectivity", "reflectance", "signal", "amplitude", "intensities")
CALIBRATED_FIELD = "reflectivity"
"""Ouster's `intensity` counts photons, which fall off with the range. This field beside it is the surface's own."""
MAX_CALIBRATED = 255
"""Older firmware fills that field with 16 bits of an uncalibrated product, in which all that is near is black."""
RING_FIELDS = ("ring", "channel", "line", "line_index", "laser_id", "laser_number")
WRAPS = ((1e9, 2**32), (1e6, 2**32), (1e6, 3600e6), (1.0, 3600.0), (1e9, 1e9), (1e6, 1e6))
"""Clocks that start again: their ticks in a second, and after how many they do."""
TIMED_SAMPLES = 4
MAX_WANDER_S = 0.04
"""Read rightly, the middle of a sweep lies this steadily after its stamp."""
Clock = Callable[[np.ndarray, float], np.ndarray]
"""From points' times and their message's stamp, to seconds after that stamp."""


class Columns(NamedTuple):
    points: np.ndarray
    times: np.ndarray | None = None
    intensity: np.ndarray | None = None
    reflectivity: np.ndarray | None = None
    rings: np.ndarray | None = None


class Clouds:
    """Of one topic, by their place among its rows."""

    def __init__(self, bag: Bag, name: str, topic: Topic) -> None:
        self.subject = bag.subject(name)
        self.rows = topic["rows"]
        self._message = lambda place: bag.message(name, self.rows[place])
        self._scale = IntensityScale(lambda: map(self._brightness, self._all_columns()))

    def load(self, place: int, body_from_lidar: np.ndarray) -> Scan | None:
        columns = self._columns(place)
        if not len(columns.points):
            return None
        intensity = self._brightness(columns)
        clock, _, note = self.timing
        return finite_scan(
            transform(body_from_lidar, columns.points),
            note,
            offsets=clock(columns.times, self.rows[place][0]) if clock and columns.times is not None else None,
            intensity=None if intensity is None else self._scale(intensity),
            rings=None if columns.rings is None else columns.rings.astype(np.int16),
        )

    @cached_property
    def timing(self) -> tuple[Clock | None, tuple[float, float], str | None]:
        """How to read the points' times; a sweep's first and last, in seconds after its stamp; and what was assumed."""
        places = np.unique(np.linspace(0, len(self.rows) - 1, TIMED_SAMPLES).astype(int))
        samples = [(self._columns(place).times, self.rows[place][0]) for place in places]
        timed = [(times, stamp) for times, stamp in samples if times is not None and len(times) and np.ptp(times) > 0]
        for clock in _clocks() if timed else ():
            spans = np.array([np.quantile(clock(times, stamp), [0.001, 0.999]) for times, stamp in timed])
            is_steady = np.median(np.abs(spans - np.median(spans, axis=0))) < MAX_WANDER_S / 4
            if np.abs(spans).max() < MAX_TURN_S and is_steady:
                first, last = np.median(spans, axis=0)
                assumed = f"{self.subject}: its points' times are on no known clock. Took the stamp as the first one's."
                return clock, (first, last), assumed if clock.func is _since_first else None
        return None, (0.0, 0.0), None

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
        return map(self._columns, range(len(self.rows)))

    def _columns(self, place: int) -> Columns:
        message = self._message(place)
        with reading(self.subject, "a message"):
            return _from_packets(self.subject, message) if hasattr(message, "packets") else _from_cloud(message)


def _clocks() -> list[partial]:
    """The likeliest first. Of the units that keep a turn within a fraction of a second, the coarsest is right."""
    return [
        *(partial(_since_epoch, ticks) for ticks in UNITS.values()),
        *(partial(_since_stamp, ticks) for ticks in UNITS.values()),
        *(partial(_wrapping, ticks, period) for ticks, period in WRAPS),
        *(partial(_since_first, ticks) for ticks in UNITS.values()),
    ]


def _since_epoch(ticks: float, times: np.ndarray, stamp: float) -> np.ndarray:
    return times / ticks - stamp


def _since_stamp(ticks: float, times: np.ndarray, stamp: float) -> np.ndarray:
    return times / ticks


def _wrapping(ticks: float, period: float, times: np.ndarray, stamp: float) -> np.ndarray:
    return ((times - stamp * ticks % period + period / 2) % period - period / 2) / ticks


def _since_first(ticks: float, times: np.ndarray, stamp: float) -> np.ndarray:
    unwrapped = np.where(times < times.max() - 2**31, times + 2**32, times)
    return (unwrapped - unwrapped.min()) / ticks


def _from_cloud(message: Any) -> Columns:
    row_bytes = message.width * message.point_step
    if not message.width * message.height or len(message.data) < message.height * row_bytes:
        return Columns(np.empty((0, 3)))
    order = ">" if message.is_bigendian else "<"
    fields = {field.name.lower(): field for field in message.fields if field.datatype in FIELD_TYPES}
    layout = {
        "names": list(fields),
        "formats": [order + _format(field) for field in fields.values()],
        "offsets": [field.offset for field in fields.values()],
        "itemsize": message.point_step,
    }
    step = message.row_step if row_bytes < message.row_step <= len(message.data) // message.height else row_bytes
    raw = message.data[: message.height * step].reshape(message.height, step)[:, :row_bytes]
    cloud = np.frombuffer(raw.tobytes(), np.dtype(layout))  # type: ignore[call-overload]
    points = np.column_stack([cloud[axis] for axis in "xyz"]).astype(np.float64)
    returned = np.isfinite(points).all(axis=1) & points.any(axis=1)  # Some drivers write zeros for no return.

    def column(names: tuple[str, ...]) -> np.ndarray | None:
        return next((cloud[name][returned] for name in names if name in fields), None)

    times = column(TIME_FIELDS)
    for seconds, nanoseconds in SPLIT_TIME_FIELDS:
        if seconds in fields and nanoseconds in fields:
            times = cloud[seconds][returned] + cloud[nanoseconds][returned] / 1e9
    times = None if times is None else times.astype(np.float64)
    return Columns(
        points=points[returned],
        times=times,
        intensity=column(INTENSITY_FIELDS),
        reflectivity=column((CALIBRATED_FIELD,)),
        rings=column(RING_FIELDS),
    )


def _format(field: Any) -> str:
    """`PointField` long had no type of 64 bits, so Luminar's driver and others declare eight bytes, or two halves."""
    kind = FIELD_TYPES[field.datatype]
    return "u8" if kind[0] == "u" and int(kind[1]) * field.count == 8 else kind


def _from_packets(subject: str, message: Any) -> Columns:
    """The decoder tells the model from the packets, and knows its usual calibration."""
    import velodyne_decoder as velodyne

    packets = velodyne.PacketVector()
    for packet in message.packets:
        packets.append(velodyne.VelodynePacket(packet.stamp.sec + packet.stamp.nanosec / 1e9, packet.data.tolist()))
    if not len(packets):
        return Columns(np.empty((0, 3)))
    try:
        stamp, table = velodyne.ScanDecoder(velodyne.Config()).decode(packets)
    except RuntimeError as error:
        remedy = "Play the bag through the LiDAR's driver and record its PointCloud2, or give --lidar none."
        raise NerfdriveError(subject, f"its packets cannot be decoded ({error})", remedy) from None
    column = velodyne.PointField
    times = stamp.host + table[:, column.time].astype(np.float64)
    return Columns(
        points=table[:, :3].astype(np.float64),
        times=times,
        intensity=table[:, column.intensity],
        rings=table[:, column.ring],
    )
