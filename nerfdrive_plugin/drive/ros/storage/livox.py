"""Livox's `CustomMsg`, as the `PointCloud2` that it could have been. An object for each point would be slow."""

import struct
from types import SimpleNamespace
from typing import Any

import numpy as np

FIELDS = (("offset_time", 0, 6), ("x", 4, 7), ("y", 8, 7), ("z", 12, 7), ("reflectivity", 16, 2), ("line", 18, 2))
"""Each one's name, offset, and `PointField` type."""
POINT_BYTES = 19
"""In ROS 1. CDR adds one of padding."""
PREAMBLE_BYTES = 4
"""CDR's encapsulation, or ROS 1's sequence number."""


def cloud_from(raw: bytes, is_ros2: bool) -> Any:
    seconds, nanoseconds, length = struct.unpack_from("<III", raw, PREAMBLE_BYTES)
    at = PREAMBLE_BYTES + 12
    frame = bytes(raw[at : at + length]).rstrip(b"\0").decode(errors="replace")
    at += length
    if is_ros2:  # CDR aligns the time base to 8 bytes, and each point to 4.
        at += -(at - PREAMBLE_BYTES) % 8
    _timebase, _count, _device, count = struct.unpack_from("<QI4sI", raw, at)
    step = POINT_BYTES + 1 if is_ros2 else POINT_BYTES
    data = np.frombuffer(bytes(raw[at + 20 :]) + b"\0", np.uint8)[: count * step]
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=seconds, nanosec=nanoseconds), frame_id=frame),
        fields=[SimpleNamespace(name=name, offset=offset, datatype=kind, count=1) for name, offset, kind in FIELDS],
        height=1,
        width=count,
        point_step=step,
        row_step=count * step,
        is_bigendian=False,
        data=data,
    )
