"""What is kept of every message that matters: its times and, of a small one, its content."""

import re
from typing import Any

IMAGES = ("Image", "CompressedImage", "FFMPEGPacket", "CompressedVideo")
CLOUDS = ("PointCloud2", "CustomMsg", "VelodyneScan")
POSES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped")
TRANSFORMS = ("TFMessage", "tfMessage")
INFO = "CameraInfo"
FIX = "NavSatFix"
IMU = "Imu"
READ = (*IMAGES, *CLOUDS, *POSES, *TRANSFORMS, INFO, FIX, IMU)
Topic = dict[str, Any]
"""Its `type`, `count`, how many are `damaged`, its `frame`, and `rows` of a stamp, a time of arrival, and more:
a picture's part of the bag and whether it can be decoded alone; a sweep's part; a pose's quaternion and position;
a fix's latitude, longitude and height; an IMU's quaternion."""
Topics = dict[str, Topic]
KEY_UNITS = {"h264": {5}, "hevc": set(range(16, 22))}
"""The types of NAL unit from which a decoder can start."""
UNITS_LOOKED_AT = 12


class Index:
    def __init__(self) -> None:
        self.topics: Topics = {}
        self.transforms: dict[str, Any] = {}
        """By child frame: its `parent`, any `others`, its `topic`, whether it is `static`, and rows as a pose's."""

    def declare(self, name: str, kind: str, count: int) -> None:
        self.topics.setdefault(name, {"type": kind, "count": 0, "damaged": 0, "rows": []})["count"] += count

    def add(self, name: str, message: Any, received: int, part: int) -> None:
        topic = self.topics[name]
        kind = topic["type"]
        if kind in TRANSFORMS:
            self._add_transforms(name, message, received)
            return
        if kind in IMAGES and not _is_whole(message, kind):
            topic["damaged"] += 1
            return
        if "frame" not in topic or (kind == INFO and not any(topic["k"])):
            topic |= _describe(message, kind)
        row = [stamp_of(message, received), received]
        if kind in IMAGES:
            topic["rows"].append([*row, part, _is_key_frame(message, topic["codec"])])
        elif kind in CLOUDS:
            topic["rows"].append([*row, part])
            topic["points"] = max(topic["points"], _point_count(message))
        elif kind in POSES:
            pose = getattr(message.pose, "pose", message.pose)
            topic["rows"].append(row + _quaternion(pose.orientation) + _vector(pose.position))
        elif kind == FIX and message.status.status >= 0:
            topic["rows"].append([*row, message.latitude, message.longitude, message.altitude])
        elif kind == IMU and message.orientation_covariance[0] >= 0 and any(_quaternion(message.orientation)[1:]):
            topic["rows"].append(row + _quaternion(message.orientation))

    def _add_transforms(self, name: str, message: Any, received: int) -> None:
        for item in message.transforms:
            parent = frame_name(item.header.frame_id)
            new = {"parent": parent, "others": [], "topic": name, "static": name.endswith("tf_static"), "rows": []}
            edge = self.transforms.setdefault(frame_name(item.child_frame_id), new)
            if edge["parent"] == parent:
                pose = _quaternion(item.transform.rotation) + _vector(item.transform.translation)
                edge["rows"].append([stamp_of(item, received), received, *pose])
            elif parent not in edge["others"]:
                edge["others"].append(parent)


def frame_name(name: str) -> str:
    """ROS 1 allows a leading slash."""
    return name.strip().lstrip("/")


def stamp_of(message: Any, received: int) -> float:
    """A driver that leaves the stamp at zero gives only the time of arrival."""
    stamp = message.header.stamp if hasattr(message, "header") else message.timestamp
    return stamp.sec + stamp.nanosec / 1e9 or received / 1e9


def _quaternion(turn: Any) -> list[float]:
    return [turn.w, turn.x, turn.y, turn.z]


def _vector(place: Any) -> list[float]:
    return [place.x, place.y, place.z]


def _encoding(message: Any) -> str:
    return message.encoding if hasattr(message, "encoding") else message.format


def _codec(message: Any) -> str | None:
    """Encoders have many names, such as libx264 and hevc_nvenc."""
    encoding = _encoding(message).lower()
    return "h264" if "264" in encoding else "hevc" if "265" in encoding or "hevc" in encoding else None


def _describe(message: Any, kind: str) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "frame": frame_name(getattr(message, "header", message).frame_id),
        "child": frame_name(getattr(message, "child_frame_id", "")),
        "stamped": stamp_of(message, 0) != 0,
    }
    if kind == INFO:  # ROS 1 writes these fields in capitals.
        facts |= {key: getattr(message, key if hasattr(message, key) else key.upper()).tolist() for key in "kdrp"}
        facts |= {"model": message.distortion_model, "size": [message.width, message.height]}
        roi = message.roi
        facts |= {
            "roi": [roi.x_offset, roi.y_offset, roi.width, roi.height],
            "binning": [message.binning_x, message.binning_y],
        }
    if kind in IMAGES:
        facts |= {"encoding": _encoding(message), "codec": _codec(message)}
    if kind in CLOUDS:
        facts |= {"fields": [field.name.lower() for field in getattr(message, "fields", ())], "points": 0}
    return facts


def _point_count(message: Any) -> int:
    return 384 * len(message.packets) if hasattr(message, "packets") else message.width * message.height


def _is_whole(message: Any, kind: str) -> bool:
    """By its length and its end marker, which needs no decoding."""
    if kind == "Image":
        return len(message.data) >= message.height * message.step > 0
    start = message.data[:4].tobytes()
    if start.startswith(b"\xff\xd8"):
        return b"\xff\xd9" in message.data.tobytes().rstrip(b"\0")[-4096:]
    if start == b"\x89PNG":
        return b"IEND" in message.data[-16:].tobytes()
    is_depth = "depth" in _encoding(message).lower()
    is_picture = any(word in _encoding(message).lower() for word in ("jp", "png"))
    return len(message.data) > 0 and (is_depth or not is_picture)


def _is_key_frame(message: Any, codec: str | None) -> bool:
    if codec is None:
        return True
    units = zip(range(UNITS_LOOKED_AT), re.finditer(b"\0\0\x01(.)", message.data.tobytes(), re.DOTALL))
    kinds = {unit[1][0] & 31 if codec == "h264" else unit[1][0] >> 1 & 63 for _, unit in units}
    return bool(kinds & KEY_UNITS[codec]) or bool(getattr(message, "flags", 0) & 1)
