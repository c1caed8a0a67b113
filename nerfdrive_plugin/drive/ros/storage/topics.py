"""What the index keeps of a topic, and of each of its messages. Stamps are seconds, and arrivals nanoseconds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from nerfdrive_plugin.drive.camera_info import Info

IMAGES = ("Image", "CompressedImage", "FFMPEGPacket", "CompressedVideo")
CLOUDS = ("PointCloud2", "CustomMsg", "VelodyneScan")
POSES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped")
TRANSFORMS = ("TFMessage", "tfMessage")
INFO = "CameraInfo"
FIX = "NavSatFix"
IMU = "Imu"

READ = (*IMAGES, *CLOUDS, *POSES, *TRANSFORMS, INFO, FIX, IMU)
"""The types of message that are indexed, by their last names."""


class Stored(NamedTuple):
    """Where a picture or a sweep lies in the bag."""

    stamp: float
    received: int
    part: int
    """Which of the bag's files holds it."""
    is_key_frame: bool = True
    """Whether it can be decoded alone."""


class Pose(NamedTuple):
    stamp: float
    received: int
    quaternion: Sequence[float]
    """w, x, y, z."""
    position: Sequence[float] = (0.0, 0.0, 0.0)
    """An IMU has none."""


class Fix(NamedTuple):
    stamp: float
    received: int
    latitude: float
    longitude: float
    altitude: float


Row = Stored | Pose | Fix


@dataclass
class Topic:
    type: str
    count: int = 0
    damaged: int = 0
    is_described: bool = False
    """Whether a message has given the fields from here to `point_fields`."""
    frame: str = ""
    child: str = ""
    """The frame whose pose an `Odometry` gives."""
    is_stamped: bool = False
    info: Info = field(default_factory=dict)
    """The content of a `CameraInfo`."""
    encoding: str = ""
    codec: str | None = None
    """`h264` or `hevc`, where the pictures are a video."""
    point_fields: list[str] = field(default_factory=list)
    most_points: int = 0
    """In one message."""
    stored: list[Stored] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)
    fixes: list[Fix] = field(default_factory=list)

    @property
    def rows(self) -> Sequence[Row]:
        """Its sound messages, of whichever kind."""
        return self.stored or self.poses or self.fixes


Topics = dict[str, Topic]


@dataclass
class Link:
    """A frame's place in its parent, as a topic of transforms gives it."""

    parent: str
    topic: str
    other_parents: list[str] = field(default_factory=list)
    """Which later messages name, and which are not used."""
    poses: list[Pose] = field(default_factory=list)

    @property
    def is_static(self) -> bool:
        return self.topic.endswith("tf_static")
