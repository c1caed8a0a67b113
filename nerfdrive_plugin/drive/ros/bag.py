"""A bag's messages: an index of all that matters, made once, and single messages on request."""

import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from nerfdrive_plugin.drive.folders import visible_entries
from nerfdrive_plugin.support.cache import cached_json, digest
from nerfdrive_plugin.support.messages import NerfdriveError, say

T = TypeVar("T")
IMAGES = ("Image", "CompressedImage")
CLOUD = "PointCloud2"
INFO = "CameraInfo"
POSES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped")
TRANSFORMS = ("TFMessage", "tfMessage")
REVISION = 1
LARGE = 2**30


class Bag:
    """All reading happens on one thread: a reader has one position, and SQLite wants the thread that opened it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._thread = ThreadPoolExecutor(1)
        self.files = [file for file in visible_entries(path) if file.is_file()] or [path]
        self._reader = self._guarded(self._open)
        weakref.finalize(self, _close, self._thread, self._reader).atexit = False

    def index(self) -> dict[str, Any]:
        """`topics`: by name the `type`, the `frame`, and `rows` that start with the header's stamp.

        `transforms`: by child frame its `parent`, whether it is `static`, and rows of stamp, quaternion and position.
        """
        return cached_json("index", digest(REVISION, *self.files), lambda: self._guarded(self._scan))

    def message(self, topic: str, received: int, stamp: float) -> Any:
        def find() -> Any:
            connections = [connection for connection in self._reader.connections if connection.topic == topic]
            for connection, _, raw in self._reader.messages(connections, start=received, stop=received + 1):
                if _stamp(message := self._reader.deserialize(raw, connection.msgtype), received) == stamp:
                    return message
            raise LookupError(f"a message of {topic} has gone")

        return self._guarded(find)

    def _guarded(self, work: Callable[[], T]) -> T:
        try:
            return self._thread.submit(work).result()
        except Exception as error:  # A damaged bag can fail anywhere in its container, compression or messages.
            remedy = "Copy it again. A recording that was cut short needs `rosbag reindex` or `mcap recover`."
            raise NerfdriveError(self.path, f"the bag cannot be read ({str(error)[:160]})", remedy) from None

    def _open(self) -> AnyReader:
        reader = AnyReader([self.path], default_typestore=get_typestore(Stores.LATEST))
        reader.open()
        return reader

    def _scan(self) -> dict[str, Any]:
        if sum(file.stat().st_size for file in self.files) > LARGE:
            say(f"Indexing {self.path}. That takes a while, the first time only.", aside=True)
        topics: dict[str, Any] = {}
        transforms: dict[str, Any] = {}
        wanted = [c for c in self._reader.connections if _kind(c) in (*IMAGES, CLOUD, INFO, *POSES, *TRANSFORMS)]
        for connection, received, raw in self._reader.messages(wanted) if wanted else ():
            message = self._reader.deserialize(raw, connection.msgtype)
            kind = _kind(connection)
            if kind in TRANSFORMS:
                for item in message.transforms:
                    parent = frame_name(item.header.frame_id)
                    static = connection.topic.endswith("tf_static")
                    edge = transforms.setdefault(frame_name(item.child_frame_id), _edge(parent, static))
                    if edge["parent"] == parent:
                        edge["rows"].append(_row(item, received, item.transform.rotation, item.transform.translation))
                continue
            if connection.topic not in topics:
                topics[connection.topic] = _describe(message, kind)
            if kind in POSES:
                pose = getattr(message.pose, "pose", message.pose)
                topics[connection.topic]["rows"].append(_row(message, received, pose.orientation, pose.position))
            elif kind != INFO:
                topics[connection.topic]["rows"].append([_stamp(message, received), received])
        return {"topics": topics, "transforms": transforms}


def frame_name(name: str) -> str:
    """ROS 1 allows a leading slash."""
    return name.strip().lstrip("/")


def _close(thread: ThreadPoolExecutor, reader: AnyReader) -> None:
    thread.submit(reader.close)
    thread.shutdown(wait=False)


def _kind(connection: Any) -> str:
    return connection.msgtype.rpartition("/")[2]


def _edge(parent: str, static: bool) -> dict[str, Any]:
    return {"parent": parent, "static": static, "rows": []}


def _stamp(message: Any, received: int) -> float:
    """A driver that leaves the stamp at zero gives only the time of arrival."""
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9 or received / 1e9


def _row(message: Any, received: int, turn: Any, place: Any) -> list[float]:
    return [_stamp(message, received), turn.w, turn.x, turn.y, turn.z, place.x, place.y, place.z]


def _describe(message: Any, kind: str) -> dict[str, Any]:
    facts: dict[str, Any] = {"type": kind, "frame": frame_name(message.header.frame_id), "rows": []}
    facts["stamped"] = bool(message.header.stamp.sec or message.header.stamp.nanosec)
    if kind == INFO:  # ROS 1 writes these fields in capitals.
        facts |= {key: getattr(message, key if hasattr(message, key) else key.upper()).tolist() for key in "kdrp"}
        facts |= {"model": message.distortion_model, "size": [message.width, message.height]}
    if kind in IMAGES:
        facts["encoding"] = message.encoding if kind == "Image" else message.format
    return facts | {"child": frame_name(getattr(message, "child_frame_id", ""))}
