"""A bag's messages: an index, made once, and single messages on request."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from nerfdrive_plugin.drive.folders import visible_entries
from nerfdrive_plugin.drive.ros import has_metadata, parts_in
from nerfdrive_plugin.drive.ros.storage import livox
from nerfdrive_plugin.drive.ros.storage.containers import open_container
from nerfdrive_plugin.drive.ros.storage.index import Index
from nerfdrive_plugin.drive.ros.storage.messages import stamp_of
from nerfdrive_plugin.drive.ros.storage.topics import READ, Stored
from nerfdrive_plugin.support.cache import cached_json, digest
from nerfdrive_plugin.support.messages import NerfdriveError, say

T = TypeVar("T")
REVISION = 3
"""Raise it when the same bag would give another index."""
LARGE_BYTES = 2**30
"""A larger bag takes long enough to index that the user is told."""


class Bag:
    """All reading happens on one thread: a reader has one position, and SQLite wants the thread that opened it.

    The files close when the bag is collected. A finaliser that used the thread could run inside `submit`, and hang.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.parts = [path] if path.is_file() or has_metadata(path) else parts_in(path)
        self.files = [file for file in visible_entries(path) if file.is_file()] if has_metadata(path) else self.parts
        self._thread = ThreadPoolExecutor(1)
        self._readers = self._guarded(lambda: [open_container(part) for part in self.parts])

    def index(self) -> Index:
        key = digest(REVISION, *self.files)
        return Index.from_json(cached_json("index", key, lambda: self._guarded(self._scan).to_json()))

    def subject(self, topic: str) -> str:
        return f"{self.path} ({topic})"

    def message(self, topic: str, stored: Stored) -> Any:
        def find() -> Any:
            reader = self._readers[stored.part]
            connections = [connection for connection in reader.connections if connection.topic == topic]
            for connection, _, raw in reader.messages(connections, start=stored.received, stop=stored.received + 1):
                message = _deserialised(reader, connection, raw)
                if stamp_of(message, stored.received) == stored.stamp:
                    return message
            raise LookupError(f"a message of {topic} has gone")

        return self._guarded(find)

    def _guarded(self, work: Callable[[], T]) -> T:
        try:
            return self._thread.submit(work).result()
        except NerfdriveError:
            raise
        except Exception as error:  # A damaged bag can fail anywhere in its container, compression or messages.
            remedy = "Copy it again. A recording that was cut short needs `rosbag reindex` or `mcap recover`."
            raise NerfdriveError(self.path, f"the bag cannot be read ({str(error)[:160]})", remedy) from None

    def _scan(self) -> Index:
        if sum(file.stat().st_size for file in self.files) > LARGE_BYTES:
            say(f"Indexing {self.path}. That takes a while, the first time only.", aside=True)
        index = Index()
        for part, reader in enumerate(self._readers):
            for connection in reader.connections:
                index.declare(connection.topic, _kind(connection), connection.msgcount)
            wanted = [connection for connection in reader.connections if _kind(connection) in READ]
            for connection, received, raw in reader.messages(wanted) if wanted else ():
                try:
                    index.add(connection.topic, _deserialised(reader, connection, raw), received, part)
                except Exception:  # One damaged message can fail anywhere, and spoils no other.
                    index.topics[connection.topic].damaged += 1
        return index


def _deserialised(reader: Any, connection: Any, raw: bytes) -> Any:
    if _kind(connection) == "CustomMsg":
        return livox.cloud_from(raw, reader.is2)
    return reader.deserialize(raw, connection.msgtype)


def _kind(connection: Any) -> str:
    """The type's last name. `CustomMsg` is Livox's only in its own packages."""
    name = connection.msgtype.rpartition("/")[2]
    return connection.msgtype if name == "CustomMsg" and "livox" not in connection.msgtype else name
