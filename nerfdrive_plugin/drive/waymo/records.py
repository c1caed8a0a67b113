"""TFRecord files and protocol buffers, read in place and without their libraries."""

import mmap
import struct
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.jsonfile import BadValue

VARINT = 0
LENGTH_DELIMITED = 2
FIXED_BYTES = {1: 8, 5: 4}
"""By wire type."""
HEADER_BYTES = 12
"""Before a record: its length, and that one's checksum."""
FOOTER_BYTES = 4
"""After a record: its checksum."""


class Message:
    """Fields are asked for by their numbers. One that is absent is zero or empty."""

    def __init__(self, content: bytes | memoryview) -> None:
        self.content = memoryview(content)

    @cached_property
    def _fields(self) -> dict[int, list]:
        fields: dict[int, list] = {}
        at = 0
        while at < len(self.content):
            key, at = _varint(self.content, at)
            if key & 7 == VARINT:
                number, at = _varint(self.content, at)
                fields.setdefault(key >> 3, []).append(number)
                continue
            size, at = _varint(self.content, at) if key & 7 == LENGTH_DELIMITED else (FIXED_BYTES.get(key & 7, -1), at)
            if not 0 <= size <= len(self.content) - at:
                raise BadValue("is not a protocol buffer")
            fields.setdefault(key >> 3, []).append(self.content[at : at + size])
            at += size
        return fields

    def messages(self, field: int) -> list["Message"]:
        return [Message(part) for part in self._fields.get(field, [])]

    def message(self, field: int) -> "Message":
        return Message(self._fields.get(field, [b""])[-1])

    def integer(self, field: int) -> int:
        return self._fields.get(field, [0])[-1]

    def integers(self, field: int) -> list[int]:
        return self._fields.get(field, [])

    def array(self, field: int, dtype: str = "<f8") -> np.ndarray:
        """Of a repeated field, packed or not."""
        return np.frombuffer(b"".join(self._fields.get(field, [])), dtype)

    def double(self, field: int) -> float:
        return float(self.array(field).sum())


def records(path: Path, notes: list[str]) -> Iterator[memoryview]:
    """Of a file that is mapped, so that only what is used gets read."""
    if not path.stat().st_size:
        return
    with path.open("rb") as file:
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    at = 0
    while at < len(content):
        (size,) = struct.unpack("<Q", bytes(content[at : at + 8]).ljust(8, b"\xff"))
        if at + HEADER_BYTES + size > len(content):
            notes.append(f"{path} is cut short after {at:,} bytes. Took the frames before that.")
            return
        yield content[at + HEADER_BYTES : at + HEADER_BYTES + size]
        at += HEADER_BYTES + size + FOOTER_BYTES


def _varint(content: memoryview, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    number = 0
    for i, byte in enumerate(content[at : at + 10]):
        number |= (byte & 127) << (7 * i)
        if byte < 128:
            return number, at + i + 1
    raise BadValue("is not a protocol buffer")
