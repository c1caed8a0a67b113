"""The points of one message: `PointCloud2` under any driver's names, or Velodyne's raw packets."""

from typing import Any, NamedTuple

import numpy as np

from nerfdrive_plugin.support.messages import NerfdriveError

FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))
"""numpy's types, by `PointField`'s numbers."""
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
"""The names that drivers give to a point's time."""
SPLIT_TIME_FIELDS = (("time_sec", "time_nsec"), ("timestamp_s", "timestamp_ns"), ("sec", "nanosec"))
"""The names of a time that comes as seconds and nanoseconds."""
INTENSITY_FIELDS = ("intensity", "i", "reflectivity", "reflectance", "signal", "amplitude", "intensities")
"""The names for a return's strength."""
CALIBRATED_FIELD = "reflectivity"
"""Ouster's `intensity` counts photons, which fall off with the range. This field beside it is the surface's own."""
RING_FIELDS = ("ring", "channel", "line", "line_index", "laser_id", "laser_number")
"""The names for a laser's number."""


class Columns(NamedTuple):
    points: np.ndarray
    times: np.ndarray | None = None
    intensity: np.ndarray | None = None
    reflectivity: np.ndarray | None = None
    rings: np.ndarray | None = None


def columns_of(subject: str, message: Any) -> Columns:
    return _from_packets(subject, message) if hasattr(message, "packets") else _from_cloud(message)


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
    is_eight_unsigned_bytes = kind.startswith("u") and np.dtype(kind).itemsize * field.count == 8
    return "u8" if is_eight_unsigned_bytes else kind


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
