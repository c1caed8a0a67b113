"""Which topics are cameras, and which `CameraInfo` belongs to each."""

import re
from dataclasses import dataclass

from nerfdrive_plugin.drive.ros.cameras.pictures import is_depth
from nerfdrive_plugin.drive.ros.ledger import Ledger
from nerfdrive_plugin.drive.ros.storage.topics import IMAGES, INFO, Topics

TRANSPORT = r"(/(compressed|ffmpeg|video|compressed_video|foxglove|h26[45]))*$"
"""What a topic's name ends in, for the way its pictures are packed."""


@dataclass(frozen=True)
class CameraTopics:
    name: str
    image: str
    info: str | None
    frame: str

    @property
    def aliases(self) -> tuple[str, ...]:
        return self.image, re.sub(TRANSPORT, "", self.image), self.frame

    @property
    def names(self) -> tuple[str, ...]:
        """All by which a calibration file may know it."""
        return self.name, *self.aliases

    @property
    def is_rectified(self) -> bool:
        return _says_rectified(re.sub(TRANSPORT, "", self.image))


def name_of(topic: str) -> str:
    """/cam/front/image_raw/compressed is `cam_front`."""
    return re.sub(rf"(/image\w*)?{TRANSPORT}", "", topic, count=1).strip("/").replace("/", "_")


def find_cameras(ledger: Ledger, wanted: tuple[str, ...]) -> dict[str, CameraTopics]:
    """By name. Of a camera's several kinds of picture, the one that is asked for, or else the rawest."""
    topics = ledger.topics
    pictures = [name for name, topic in topics.items() if topic.type in IMAGES and topic.stored]

    def preference(name: str) -> tuple[bool, bool, bool, bool, str]:
        return name not in wanted, bool(topics[name].codec), "rect" in name, "mono" in topics[name].encoding, name

    found: dict[str, CameraTopics] = {}
    for image in sorted(pictures, key=preference):
        name = name_of(image) or "camera"
        if is_depth(topics[image].encoding):
            ledger.leave_out(image, "it holds depths, and not pictures", with_note=False)
        elif name in found:
            ledger.leave_out(image, f"{found[name].image} shows the same camera. To use it, give it to --cameras")
        else:
            info = _info_of(topics, image)
            frame = topics[image].frame or (topics[info].frame if info else "")
            found[name] = CameraTopics(name=name, image=image, info=info, frame=frame)
    return found


def _says_rectified(topic: str) -> bool:
    _, _, last_word = topic.rpartition("/")
    return re.search(r"(?<!un)rect", last_word) is not None


def _namespace(topic: str) -> str:
    namespace, _, _ = topic.rpartition("/")
    return namespace


def _info_of(topics: Topics, image: str) -> str | None:
    """The nearest by name, and of those the one that is rectified if the pictures are."""
    infos = [name for name, topic in topics.items() if topic.type == INFO and topic.is_described]
    beside = [info for info in infos if image.startswith(_namespace(info) + "/")]
    in_its_frame = [info for info in infos if topics[info].frame == topics[image].frame]
    candidates = [info for info in beside if info in in_its_frame] or beside
    if not candidates and len(in_its_frame) == 1:
        candidates = in_its_frame
    rectified = _says_rectified(re.sub(TRANSPORT, "", image))

    def fit(info: str) -> tuple[int, bool, int]:
        return len(_namespace(info)), _says_rectified(info) == rectified, -len(info)

    return max(candidates, key=fit, default=None)
