"""Pictures, from raw, compressed and video messages."""

import contextlib
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import cv2
import numpy as np

from nerfdrive_plugin.drive.images import decode_image
from nerfdrive_plugin.drive.jsonfile import BadValue, reading
from nerfdrive_plugin.drive.limits import check_image_size
from nerfdrive_plugin.drive.ros.storage.bag import Bag
from nerfdrive_plugin.drive.ros.storage.topics import Stored, Topic
from nerfdrive_plugin.support.messages import NerfdriveError


class Encoding(NamedTuple):
    channels: int
    to_rgb: int | None
    """OpenCV's code for the conversion."""


ENCODINGS = {
    "rgb": Encoding(3, None),
    "bgr": Encoding(3, cv2.COLOR_BGR2RGB),
    "rgba": Encoding(4, cv2.COLOR_RGBA2RGB),
    "bgra": Encoding(4, cv2.COLOR_BGRA2RGB),
    "mono": Encoding(1, cv2.COLOR_GRAY2RGB),
    "8uc1": Encoding(1, cv2.COLOR_GRAY2RGB),
    "8uc3": Encoding(3, cv2.COLOR_BGR2RGB),
    "bayer_rggb": Encoding(1, cv2.COLOR_BayerRGGB2RGB),
    "bayer_bggr": Encoding(1, cv2.COLOR_BayerBGGR2RGB),
    "bayer_gbrg": Encoding(1, cv2.COLOR_BayerGBRG2RGB),
    "bayer_grbg": Encoding(1, cv2.COLOR_BayerGRBG2RGB),
    "yuv422": Encoding(2, cv2.COLOR_YUV2RGB_UYVY),
    "uyvy": Encoding(2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422_yuy2": Encoding(2, cv2.COLOR_YUV2RGB_YUY2),
    "yuyv": Encoding(2, cv2.COLOR_YUV2RGB_YUY2),
    "nv12": Encoding(1, cv2.COLOR_YUV2RGB_NV12),
    "nv21": Encoding(1, cv2.COLOR_YUV2RGB_NV21),
}
"""By their names without the bit depth."""
BIT_DEPTHS = (8, 10, 12, 14, 16)
"""Sensors have so many bits, and drivers put them in the lower ones of 16."""
DEPTH_SAMPLES = 5
"""So many pictures, spread over the bag, tell how many bits are in use."""
KEPT_FRAMES = 12
"""Of a video. Threads ask for frames a little out of order, and none should have to start at a key frame again."""


def is_depth(encoding: str) -> bool:
    return any(word in encoding.lower() for word in ("16uc1", "32fc1", "compresseddepth"))


class Pictures:
    """Of one topic, by their place among its messages."""

    def __init__(self, bag: Bag, name: str, topic: Topic) -> None:
        self.subject = bag.subject(name)
        self._stored = topic.stored
        self._message = lambda place: bag.message(name, self._stored[place])
        self._is_deep = topic.type == "Image" and topic.encoding.endswith("16")
        self._video = _Video(self.subject, topic.codec, topic.stored, self._message) if topic.codec else None

    def load(self, place: int) -> np.ndarray:
        """(height, width, 3) uint8 RGB."""
        if self._video:
            return self._video.load(place)
        return picture_from(self.subject, self._message(place), self.bits)

    @cached_property
    def bits(self) -> int:
        """The fewest that hold a few pictures' brightest values."""
        if not self._is_deep:
            return 8
        places = np.unique(np.linspace(0, len(self._stored) - 1, DEPTH_SAMPLES).astype(int))
        brightest = max(_values(self.subject, self._message(place)).max() for place in places)
        return next(bits for bits in BIT_DEPTHS if brightest < 2**bits)


def picture_from(subject: str, message: Any, bits: int = 16) -> np.ndarray:
    """`bits` are those in use, of an encoding with 16."""
    if not hasattr(message, "encoding"):
        picture = decode_image(subject, message.data.tobytes())
        name = _family(message.format.partition(";")[0])
        return cv2.cvtColor(picture[..., 0], ENCODINGS[name].to_rgb) if name.startswith("bayer") else picture
    values = _values(subject, message)
    if values.itemsize == 2:
        values = np.minimum(values >> (bits - 8), 255).astype(np.uint8)
    conversion = ENCODINGS[_family(message.encoding)].to_rgb
    return values if conversion is None else cv2.cvtColor(values, conversion)


def _values(subject: str, message: Any) -> np.ndarray:
    """(rows, width, channels) of a raw image."""
    if (name := _family(message.encoding)) not in ENCODINGS:
        remedy = "Record RGB, BGR, mono, Bayer, YUV or compressed images, or leave it out with --cameras."
        raise NerfdriveError(subject, f"its encoding {message.encoding!r} is not known", remedy)
    check_image_size(subject, message.width, message.height)
    channels = ENCODINGS[name].channels
    dtype = np.dtype((">u2" if message.is_bigendian else "<u2") if message.encoding.endswith("16") else "u1")
    with reading(subject, "a message"):
        rows = message.data.reshape(-1, message.step)[:, : message.width * channels * dtype.itemsize]
        if len(rows) != message.height * (1.5 if name.startswith("nv") else 1) or not rows.size:
            raise BadValue("does not hold as many rows as it says")
        return np.ascontiguousarray(rows).view(dtype).reshape(len(rows), message.width, channels)


def _family(encoding: str) -> str:
    return encoding.strip().lower().removesuffix("8").removesuffix("16")


class _Video:
    """A stream of one packet a message. It is decoded onwards from where it stands, or else from a key frame."""

    def __init__(self, subject: str, codec: str, stored: list[Stored], message: Callable[[int], Any]) -> None:
        self.subject = subject
        self.codec = codec
        self.message = message
        self.is_key = [packet.is_key_frame for packet in stored]
        self._lock = threading.Lock()
        self._decoder: Any = None
        self._next = 0
        self._frames: dict[int, Any] = {}

    def load(self, place: int) -> np.ndarray:
        with self._lock:
            if place not in self._frames:
                self._decode_to(place)
            if place not in self._frames:
                remedy = "Choose frames before or after the damage, with --first-frame or --last-frame."
                raise NerfdriveError(self.subject, f"its message {place} cannot be decoded", remedy)
            return self._frames[place].to_ndarray(format="rgb24")

    def _decode_to(self, place: int) -> None:
        import av

        key = max(i for i in range(place + 1) if self.is_key[i])
        if self._decoder is None or not key <= self._next <= place:
            self._decoder = av.CodecContext.create(self.codec, "r")
            if (first := self.is_key.index(True)) < key:  # Some encoders describe the stream only once.
                self._feed(first)
            self._next = key
        while place not in self._frames and self._next < min(len(self.is_key), place + KEPT_FRAMES):
            self._feed(self._next)
            self._next += 1
        if place not in self._frames:
            self._feed(None)
            self._decoder = None
        nearest = sorted(self._frames, key=lambda other: abs(other - place))[:KEPT_FRAMES]
        self._frames = {other: self._frames[other] for other in nearest}

    def _feed(self, place: int | None) -> None:
        """None takes out the frames that the decoder holds back."""
        import av

        packet = None
        if place is not None:
            packet = av.Packet(self.message(place).data.tobytes())
            packet.pts = place
        with contextlib.suppress(av.FFmpegError):
            self._frames |= {frame.pts: frame for frame in self._decoder.decode(packet)}
