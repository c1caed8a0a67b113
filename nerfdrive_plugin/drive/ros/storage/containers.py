"""Opening one file or folder of a bag, whichever way it stores its messages."""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from nerfdrive_plugin.support.messages import NerfdriveError, some_of

MCAP_MAGIC = b"\x89MCAP0\r\n"
PROFILE_LENGTH_AT = 17
"""The byte of an MCAP file at which the profile's length stands: after the magic, an opcode and a record's length."""
PROFILE_AT = PROFILE_LENGTH_AT + 4
"""The byte at which the profile itself starts."""
DEFINITIONS = {
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    "velodyne_msgs/msg/VelodyneScan": "std_msgs/Header header\nVelodynePacket[] packets",
    "foxglove_msgs/msg/CompressedVideo": "builtin_interfaces/Time timestamp\nstring frame_id\n"
    "uint8[] data\nstring format",
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": (
        "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\nuint64 pts\nuint8 flags\n"
        "bool is_bigendian\nuint8[] data"
    ),
}
"""Older ROS 2 bags store no definitions, and these are none of ROS's own."""


def open_container(path: Path) -> Any:
    """It has `connections`, `messages`, `deserialize`, `is2` and `close`, as rosbags' `AnyReader` has."""
    if path.suffix.lower() == ".mcap" and path.is_file() and _profile(path) not in (None, "ros2"):
        return _OtherMcap(path)
    types = get_typestore(Stores.LATEST)
    for name, definition in DEFINITIONS.items():
        types.register(get_types_from_msg(definition, name))
    reader = AnyReader([path], default_typestore=types)
    reader.open()
    return reader


def _profile(path: Path) -> str | None:
    """The first field of an MCAP file's first record."""
    with path.open("rb") as file:
        start = file.read(64)
    if not start.startswith(MCAP_MAGIC) or len(start) < PROFILE_AT:
        return None
    (length,) = struct.unpack_from("<I", start, PROFILE_LENGTH_AT)
    return start[PROFILE_AT : PROFILE_AT + length].decode(errors="replace")


class _OtherMcap:
    """One that ROS 2's recorder did not write, such as a ROS 1 bag that was converted."""

    def __init__(self, path: Path) -> None:
        from mcap.reader import make_reader

        self._file = path.open("rb")
        self._reader = make_reader(self._file)
        self._types = get_typestore(Stores.EMPTY)
        summary = self._reader.get_summary()
        counts = summary.statistics.channel_message_counts if summary.statistics else {}
        self.connections = []
        encodings = {channel.message_encoding for channel in summary.channels.values()}
        self.is2 = "ros1" not in encodings
        for number, channel in summary.channels.items():
            schema = summary.schemas.get(channel.schema_id)
            name = schema.name if schema else channel.message_encoding
            if schema and schema.encoding == ("ros2msg" if self.is2 else "ros1msg"):
                name = name if "/msg/" in name else name.replace("/", "/msg/")
                self._types.register(get_types_from_msg(schema.data.decode(), name))
            self.connections.append(
                SimpleNamespace(id=number, topic=channel.topic, msgtype=name, msgcount=counts.get(number, 0))
            )
        if not any(connection.msgtype in self._types.types for connection in self.connections):
            cause = f"it is a whole MCAP file, but not of ROS: its messages are {some_of(sorted(encodings)) or 'none'}"
            raise NerfdriveError(path, cause, "Record it with ROS 1 or ROS 2 message types.")

    def messages(
        self, connections: Sequence[Any], start: int | None = None, stop: int | None = None
    ) -> Iterator[tuple[Any, int, bytes]]:
        by_id = {connection.id: connection for connection in connections}
        for _, channel, message in self._reader.iter_messages([c.topic for c in connections], start, stop):
            if channel.id in by_id:
                yield by_id[channel.id], message.log_time, message.data

    def deserialize(self, raw: bytes, kind: str) -> Any:
        return (self._types.deserialize_cdr if self.is2 else self._types.deserialize_ros1)(raw, kind)

    def close(self) -> None:
        self._file.close()
