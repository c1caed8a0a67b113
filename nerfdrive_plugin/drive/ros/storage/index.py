"""What is kept of every message that matters: its times and, of a small one, its content."""

from dataclasses import dataclass, field, replace
from typing import Any

from nerfdrive_plugin.drive.ros.storage import messages
from nerfdrive_plugin.drive.ros.storage.messages import frame_name, quaternion_of, stamp_of, vector_of
from nerfdrive_plugin.drive.ros.storage.topics import (
    CLOUDS,
    FIX,
    IMAGES,
    IMU,
    INFO,
    POSES,
    TRANSFORMS,
    Fix,
    Link,
    Pose,
    Stored,
    Topic,
    Topics,
)


@dataclass
class Index:
    topics: Topics = field(default_factory=dict)
    links: dict[str, Link] = field(default_factory=dict)
    """By child frame."""

    def declare(self, name: str, kind: str, count: int) -> None:
        self.topics.setdefault(name, Topic(type=kind)).count += count

    def add(self, name: str, message: Any, received: int, part: int) -> None:
        topic = self.topics[name]
        if topic.type in TRANSFORMS:
            self._add_transforms(name, message, received)
        elif topic.type in IMAGES and not messages.is_whole_picture(message, topic.type):
            topic.damaged += 1
        else:
            awaits_its_calibration = topic.type == INFO and not any(topic.info.get("k", ()))
            if not topic.is_described or awaits_its_calibration:
                _describe(topic, message)
            _add_row(topic, message, received, part)

    def to_json(self) -> dict[str, Any]:
        return {
            "topics": {name: vars(topic) for name, topic in self.topics.items()},
            "links": {child: vars(link) for child, link in self.links.items()},
        }

    @staticmethod
    def from_json(content: dict[str, Any]) -> "Index":
        """JSON has turned each row into a list."""
        index = Index()
        for name, values in content["topics"].items():
            topic = Topic(**values)
            index.topics[name] = replace(
                topic,
                stored=list(map(Stored._make, topic.stored)),
                poses=list(map(Pose._make, topic.poses)),
                fixes=list(map(Fix._make, topic.fixes)),
            )
        for child, values in content["links"].items():
            link = Link(**values)
            index.links[child] = replace(link, poses=list(map(Pose._make, link.poses)))
        return index

    def _add_transforms(self, name: str, message: Any, received: int) -> None:
        for item in message.transforms:
            parent = frame_name(item.header.frame_id)
            link = self.links.setdefault(frame_name(item.child_frame_id), Link(parent=parent, topic=name))
            if link.parent == parent:
                quaternion = quaternion_of(item.transform.rotation)
                position = vector_of(item.transform.translation)
                link.poses.append(Pose(stamp_of(item, received), received, quaternion, position))
            elif parent not in link.other_parents:
                link.other_parents.append(parent)


def _describe(topic: Topic, message: Any) -> None:
    topic.frame = messages.frame_of(message)
    topic.child = frame_name(getattr(message, "child_frame_id", ""))
    topic.is_stamped = stamp_of(message, received=0) != 0
    if topic.type == INFO:
        topic.info = messages.camera_info_of(message)
    elif topic.type in IMAGES:
        topic.encoding = messages.encoding_of(message)
        topic.codec = messages.codec_of(message)
    elif topic.type in CLOUDS:
        topic.point_fields = [one.name.lower() for one in getattr(message, "fields", ())]
    topic.is_described = True


def _add_row(topic: Topic, message: Any, received: int, part: int) -> None:
    stamp = stamp_of(message, received)
    if topic.type in IMAGES:
        topic.stored.append(Stored(stamp, received, part, is_key_frame=messages.is_key_frame(message, topic.codec)))
    elif topic.type in CLOUDS:
        topic.stored.append(Stored(stamp, received, part))
        topic.most_points = max(topic.most_points, messages.point_count(message))
    elif topic.type in POSES:
        pose = getattr(message.pose, "pose", message.pose)  # Two of the types wrap it, with a covariance.
        topic.poses.append(Pose(stamp, received, quaternion_of(pose.orientation), vector_of(pose.position)))
    elif topic.type == FIX and messages.has_fix(message):
        topic.fixes.append(Fix(stamp, received, message.latitude, message.longitude, message.altitude))
    elif topic.type == IMU and messages.has_orientation(message):
        topic.poses.append(Pose(stamp, received, quaternion_of(message.orientation)))
