"""Where a bag's sensors sit on the car: as `--calibration` says, or else as its transforms do."""

from collections.abc import Sequence

import numpy as np

from nerfdrive_plugin.drive.overrides import Override, Overrides
from nerfdrive_plugin.drive.ros.motion.transforms import BODY_NAMES, TransformTree, last_name
from nerfdrive_plugin.drive.ros.storage.bag import Bag
from nerfdrive_plugin.drive.ros.storage.topics import IMU, Topics


class Rig:
    def __init__(
        self,
        bag: Bag,
        tree: TransformTree,
        topics: Topics,
        overrides: Overrides | None,
        frames: Sequence[str],
        body: str | None,
    ) -> None:
        """`frames` are the cameras', and `body` is the one that is asked for."""
        self.bag = bag
        self.tree = tree
        self.topics = topics
        self.overrides = overrides
        # Without transforms to the cameras, the body is what the egomotion moves.
        children = [topic.child for topic in topics.values() if topic.child]
        usual = [frame for name in BODY_NAMES for frame in tree.links if last_name(frame) == name]
        known = [frame for frame in frames if tree.has(frame)]
        anchors = [frame for frame in known if tree.moves(frame)] + usual + known + children
        self.body = tree.body(anchors[0] if anchors else body or BODY_NAMES[0], body)

    def entries(self, names: Sequence[str]) -> list[Override]:
        return self.overrides.matching(names) if self.overrides else []

    def is_placed_by_file(self, names: Sequence[str]) -> bool:
        return any(entry.pose is not None for entry in self.entries(names))

    def mounting(self, names: Sequence[str], frame: str, is_camera: bool = False) -> np.ndarray | None:
        """body_from_frame of the sensor that has these names."""
        if self.overrides and self.is_placed_by_file(names):
            return self.overrides.mounting(self.entries(names), self._recorded, is_camera)
        return self.tree.mounting(frame, self.body)

    def _recorded(self, name: str) -> np.ndarray | None:
        """Of the IMU, or of a topic, which Kalibr's poses are relative to."""
        for topic_name, topic in self.topics.items():
            is_meant = topic.type == IMU if name == "imu" else topic_name.startswith(name)
            if is_meant and topic.is_described:
                return self.tree.mounting(topic.frame, self.body)
        return None
