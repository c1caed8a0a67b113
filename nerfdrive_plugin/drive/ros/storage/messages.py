"""What single messages say, across the differences between ROS 1, ROS 2 and drivers."""

import re
from itertools import islice
from typing import Any

from nerfdrive_plugin.drive.camera_info import Info

KEY_UNITS = {"h264": {5}, "hevc": set(range(16, 22))}
"""The types of NAL unit from which a decoder can start."""
UNITS_LOOKED_AT = 12
"""Of a packet's NAL units. Only a few that describe the stream come before its picture."""
KEY_FRAME_FLAG = 1
"""Among an `FFMPEGPacket`'s flags."""
POINTS_PER_PACKET = 384
"""In every Velodyne's: 12 blocks of 32."""
JPEG_TAIL_BYTES = 4096
"""A JPEG's end marker lies within so many of its end. Some cameras append data of their own."""
PNG_TAIL_BYTES = 16
"""A PNG's last chunk lies within so many of its end."""


def frame_name(name: str) -> str:
    """ROS 1 allows a leading slash."""
    return name.strip().lstrip("/")


def frame_of(message: Any) -> str:
    """Foxglove's video has no header."""
    return frame_name(getattr(message, "header", message).frame_id)


def stamp_of(message: Any, received: int) -> float:
    """A driver that leaves the stamp at zero gives only the time of arrival."""
    stamp = message.header.stamp if hasattr(message, "header") else message.timestamp
    seconds = stamp.sec + stamp.nanosec / 1e9
    return seconds or received / 1e9


def quaternion_of(turn: Any) -> list[float]:
    return [turn.w, turn.x, turn.y, turn.z]


def vector_of(place: Any) -> list[float]:
    return [place.x, place.y, place.z]


def has_fix(message: Any) -> bool:
    return message.status.status >= 0


def has_orientation(imu: Any) -> bool:
    """One that measures none says so by a covariance of -1, or leaves the quaternion as it was made."""
    turn = imu.orientation
    return imu.orientation_covariance[0] >= 0 and any((turn.x, turn.y, turn.z))


def camera_info_of(message: Any) -> Info:
    def matrix(name: str) -> list[float]:
        return getattr(message, name if hasattr(message, name) else name.upper()).tolist()  # ROS 1 has capitals.

    roi = message.roi
    return {
        **{name: matrix(name) for name in ("k", "d", "r", "p")},
        "model": message.distortion_model,
        "size": [message.width, message.height],
        "roi": [roi.x_offset, roi.y_offset, roi.width, roi.height],
        "binning": [message.binning_x, message.binning_y],
    }


def encoding_of(message: Any) -> str:
    return message.encoding if hasattr(message, "encoding") else message.format


def codec_of(message: Any) -> str | None:
    """Encoders have many names, such as libx264 and hevc_nvenc."""
    encoding = encoding_of(message).lower()
    if "264" in encoding:
        return "h264"
    if "265" in encoding or "hevc" in encoding:
        return "hevc"
    return None


def point_count(message: Any) -> int:
    if hasattr(message, "packets"):
        return POINTS_PER_PACKET * len(message.packets)
    return message.width * message.height


def is_whole_picture(message: Any, kind: str) -> bool:
    """By its length and its end marker, which needs no decoding."""
    if kind == "Image":
        return len(message.data) >= message.height * message.step > 0
    start = message.data[:4].tobytes()
    if start.startswith(b"\xff\xd8"):
        return b"\xff\xd9" in message.data.tobytes().rstrip(b"\0")[-JPEG_TAIL_BYTES:]
    if start == b"\x89PNG":
        return b"IEND" in message.data[-PNG_TAIL_BYTES:].tobytes()
    encoding = encoding_of(message).lower()
    lacks_its_start = ("jp" in encoding or "png" in encoding) and "depth" not in encoding
    return len(message.data) > 0 and not lacks_its_start


def is_key_frame(message: Any, codec: str | None) -> bool:
    if codec is None:
        return True
    units = islice(re.finditer(b"\0\0\x01(?P<header>.)", message.data.tobytes(), re.DOTALL), UNITS_LOOKED_AT)
    types = {_unit_type(ord(unit["header"]), codec) for unit in units}
    return bool(types & KEY_UNITS[codec] or getattr(message, "flags", 0) & KEY_FRAME_FLAG)


def _unit_type(header: int, codec: str) -> int:
    """From a NAL unit's first byte."""
    if codec == "h264":
        return header & 0b11111
    return header >> 1 & 0b111111
