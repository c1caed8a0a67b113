"""Which topics are cameras, and the calibration of each."""

import re
from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.drive import camera_info, images
from nerfdrive_plugin.drive.overrides import Override, optical
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.drive.ros.cameras.pictures import is_depth
from nerfdrive_plugin.drive.ros.ledger import Ledger
from nerfdrive_plugin.drive.ros.motion.rig import Rig
from nerfdrive_plugin.drive.ros.storage.index import IMAGES, INFO, Topics
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.support.messages import NerfdriveError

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
    def is_rectified(self) -> bool:
        return _says_rectified(re.sub(TRANSPORT, "", self.image))


def name_of(topic: str) -> str:
    """/cam/front/image_raw/compressed is `cam_front`."""
    return re.sub(rf"(/image\w*)?{TRANSPORT}", "", topic, count=1).strip("/").replace("/", "_")


def find_cameras(ledger: Ledger, wanted: tuple[str, ...]) -> dict[str, CameraTopics]:
    """By name. Of a camera's several kinds of picture, the one that is asked for, or else the rawest."""
    topics = ledger.topics
    pictures = [name for name, topic in topics.items() if topic["type"] in IMAGES and topic["rows"]]

    def preference(name: str) -> tuple[bool, bool, bool, bool, str]:
        return name not in wanted, bool(topics[name]["codec"]), "rect" in name, "mono" in topics[name]["encoding"], name

    found: dict[str, CameraTopics] = {}
    for image in sorted(pictures, key=preference):
        name = name_of(image) or "camera"
        if is_depth(topics[image]["encoding"]):
            ledger.leave_out(image, "it holds depths, and not pictures", with_note=False)
        elif name in found:
            ledger.leave_out(image, f"{found[name].image} shows the same camera. To use it, give it to --cameras")
        else:
            info = _info_of(topics, image)
            found[name] = CameraTopics(
                name, image, info, topics[image]["frame"] or (topics[info]["frame"] if info else "")
            )
    return found


def _says_rectified(topic: str) -> bool:
    return re.search(r"(?<!un)rect", topic.rpartition("/")[2]) is not None


def _info_of(topics: Topics, image: str) -> str | None:
    """The nearest by name, and of those the one that is rectified if the pictures are."""
    infos = [name for name, topic in topics.items() if topic["type"] == INFO and "frame" in topic]
    beside = [info for info in infos if image.startswith(info.rpartition("/")[0] + "/")]
    alike = [info for info in infos if topics[info]["frame"] == topics[image]["frame"]]
    rectified = _says_rectified(re.sub(TRANSPORT, "", image))

    def fit(info: str) -> tuple[int, bool, int]:
        return len(info.rpartition("/")[0]), _says_rectified(info) == rectified, -len(info)

    return max([info for info in beside if info in alike] or beside or alike[: len(alike) == 1], key=fit, default=None)


class Calibrator:
    def __init__(self, rig: Rig, ledger: Ledger, cameras: dict[str, CameraTopics]) -> None:
        self.rig = rig
        self.topics = ledger.topics
        self.notes = ledger.notes
        self.cameras = cameras

    def lacks(self, camera: CameraTopics) -> str | None:
        """Why it cannot be used, if it cannot."""
        has_info = camera.info and camera_info.is_calibrated(self.topics[camera.info], camera.is_rectified)
        if not has_info and not self._given_lens(camera):
            return f"{camera.info} is not calibrated" if camera.info else "no CameraInfo belongs to it"
        if self.rig.mounting((camera.name, *camera.aliases), camera.frame, is_camera=True) is None:
            return f"no fixed transform leads from {self.rig.body!r} to its frame {camera.frame!r}"
        return None

    def calibration(self, camera: CameraTopics, size: tuple[int, int], rectified: bool) -> Calibration:
        """For its pictures, which are of that size."""
        names = (camera.name, *camera.aliases)
        subject = self.rig.bag.subject(camera.image)
        info = self.topics[camera.info] if camera.info else {}
        if given := self._given_lens(camera):
            assert given.lens is not None
            lens, optical_from_camera = given.rectified if rectified and given.rectified else (given.lens, np.eye(4))
        else:
            lens, optical_from_camera = camera_info.lens_from(self.rig.bag.subject(str(camera.info)), info, rectified)
            lens = self._unswapped(camera, lens, size)
        lens = camera_info.binned(camera_info.cropped(lens, info, size), info, size)
        lens = images.lens_of_size(lens, size, subject, self.notes)

        mounting = self.rig.mounting(names, camera.frame, is_camera=True)
        assert mounting is not None
        if not self.rig.is_placed_by_file(names):
            if "optical" not in camera.frame and optical(mounting) is not mounting:
                self._note(
                    f"The frame {camera.frame} of {camera.image} has z up, as a link has: "
                    "taking the camera to look along its x."
                )
                mounting = optical(mounting)
            mounting = mounting @ self._baseline(camera)
        return Calibration(lens, mounting @ optical_from_camera)

    def if_rectified(self, camera: CameraTopics, size: tuple[int, int]) -> Calibration | None:
        """Pictures may be rectified although their topic does not say so."""
        if camera.is_rectified or self._given_lens(camera) or not camera.info:
            return None
        info = self.topics[camera.info]
        if not (any(info["d"]) and camera_info.is_calibrated(info, rectified=True)):
            return None
        told = len(self.notes)
        try:
            return self.calibration(camera, size, rectified=True)
        except NerfdriveError:  # Its P is of no use, which harms nothing.
            return None
        finally:
            del self.notes[told:]

    def _given_lens(self, camera: CameraTopics) -> Override | None:
        return next((entry for entry in self.rig.entries((camera.name, *camera.aliases)) if entry.lens), None)

    def _unswapped(self, camera: CameraTopics, lens: Lens, size: tuple[int, int]) -> Lens:
        """The principal point tells whether the size was swapped, or the pictures were turned."""
        if size != (lens.height, lens.width) or lens.width == lens.height:
            return lens
        centre = np.array([lens.cx, lens.cy])
        if np.abs(centre / size - 0.5).max() > 0.5 * np.abs(centre / size[::-1] - 0.5).max():
            return lens
        self._note(f"{camera.info} has its width and height swapped, by its principal point. Swapped them back.")
        return replace(lens, width=size[0], height=size[1])

    def _baseline(self, camera: CameraTopics) -> np.ndarray:
        """A stereo pair's second camera often has the first one's frame, and its own place in P."""
        partners = [
            other.info for other in self.cameras.values() if other.frame == camera.frame and other is not camera
        ]
        if not camera.info or not (first := next(filter(None, partners), None)):
            return np.eye(4)
        info = self.topics[camera.info]
        offset = camera_info.stereo_offset(info)
        if not offset[:3, 3].any():
            return np.eye(4)
        self._note(f"{camera.image} shares its frame with another camera: took its baseline from P.")
        return invert(camera_info.rectifying(self.topics[first])) @ offset @ camera_info.rectifying(info)

    def _note(self, note: str) -> None:
        self.notes += [note] * (note not in self.notes)
