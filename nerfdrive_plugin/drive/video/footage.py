"""The pictures of a video or of a folder, one after another: upright, progressive and in sRGB."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from nerfdrive_plugin.drive.images import read_image
from nerfdrive_plugin.drive.limits import check_image_size
from nerfdrive_plugin.drive.video import pictures_in
from nerfdrive_plugin.drive.video.hdr import TRANSFERS, tone_mapped
from nerfdrive_plugin.drive.video.timing import Clock, unix_seconds
from nerfdrive_plugin.support.messages import NerfdriveError

FOLDER_RATE_HZ = 10.0
"""Pictures in a folder have no times."""
MAX_MISSING_S = 0.5
"""A file that ends more than this before its stated end has been cut short."""
BARE_FORMATS = ("h264", "hevc")
"""FFmpeg's names for an encoder's output that has no container, and so no times."""


@dataclass(frozen=True)
class Frame:
    number: int
    time: float
    """Seconds since the file's start."""
    load: Callable[[], np.ndarray]
    """(height, width, 3) uint8 RGB."""


class Footage:
    def __init__(self, path: Path, first: int | None, last: int | None) -> None:
        self.path = path
        self.first = first or 0
        self.last = float("inf") if last is None else last
        self.files = [path] if path.is_file() else sorted(pictures_in(path), key=_by_its_numbers)
        self.notes: dict[str, None] = {}
        """In order, and each once."""

    def __iter__(self) -> Iterator[Frame]:
        for frame in self._of_the_video() if self.path.is_file() else self._of_the_folder():
            if frame.number >= self.first:
                yield frame
            if frame.number >= self.last:
                return

    def note(self, text: str) -> None:
        self.notes[text] = None

    def opened(self) -> Any:
        import av

        try:
            container = av.open(f"file:{self.path}", metadata_errors="replace")
        except av.FFmpegError:
            cause = "it cannot be opened as a video, as when the file was cut short before its index"
            raise NerfdriveError(self.path, cause, "Copy it from the camera again.") from None
        if not _films(container):
            container.close()
            raise NerfdriveError(self.path, "it has no pictures", "Name a video.")
        return container

    def started_at(self) -> float | None:
        """Unix seconds by the camera's clock, which may be on local time, if the file says."""
        if not self.path.is_file():
            return None
        with self.opened() as container:
            stamp = container.metadata.get("creation_time", "")
        try:
            return unix_seconds(datetime.fromisoformat(stamp.replace("Z", "+00:00")))
        except ValueError:
            return None

    def duration(self) -> float:
        """Seconds, of all its frames and not only those in use. 0 if the file does not say."""
        import av

        if not self.path.is_file():
            return len(self.files) / FOLDER_RATE_HZ
        with self.opened() as container:
            return (container.duration or 0) / av.time_base

    def _of_the_folder(self) -> Iterator[Frame]:
        self.note(f"The pictures have no times: taking them by name, {FOLDER_RATE_HZ:g} to a second.")
        for number, path in enumerate(self.files):
            yield Frame(number, number / FOLDER_RATE_HZ, partial(read_image, path))

    def _of_the_video(self) -> Iterator[Frame]:
        import av

        with self.opened() as container:
            stream = self._film(container)
            clock = Clock(interval=1 / self._rate(container, stream))
            stated_end = float((stream.duration or 0) * stream.time_base)
            aspect = float(stream.sample_aspect_ratio or 1)
            number = -1
            time = 0.0
            try:
                for number, frame in enumerate(container.decode(stream)):
                    time = clock.advance(_stamp(container, stream, frame))
                    if clock.has_restarted:
                        self.note(f"The video's clock starts anew at frame {number}, as in joined files. Counted on.")
                    load = partial(self._picture, frame, aspect=aspect, transfer=stream.codec_context.color_trc)
                    yield Frame(number, time, load)
                has_every_frame = number + 1 == stream.frames
                is_whole = has_every_frame or stated_end - (time + clock.interval) < MAX_MISSING_S
            except av.FFmpegError:
                is_whole = False
        if not is_whole:
            cause = f"it is cut short or damaged after frame {number}, at {time:.1f} s"
            raise NerfdriveError(self.path, cause, f"Copy it again, or use what is whole: --last-frame {number}.")

    def _film(self, container: Any) -> Any:
        films = _films(container)
        if len(films) > 1:
            self.note(f"The file holds {len(films)} films, as from several cameras. Took the first.")
        check_image_size(self.path, films[0].width, films[0].height)
        return films[0]

    def _rate(self, container: Any, stream: Any) -> float:
        """Frames a second."""
        if container.format.name not in BARE_FORMATS:
            return float(stream.guessed_rate or stream.average_rate or FOLDER_RATE_HZ)
        wrap = f"`ffmpeg -r RATE -i {self.path.name} -crf 12 {self.path.stem}.mp4`"
        # The stream's other rates fall back on FFmpeg's own default.
        if not (rate := stream.codec_context.framerate):
            cause = "it is a bare stream, with neither times nor a frame rate"
            raise NerfdriveError(self.path, cause, f"Give it a container and the camera's frames a second: {wrap}.")
        self.note(
            f"A bare stream has no times: taking {float(rate):.4g} frames a second, as its header says. "
            f"If the camera took another number, give that: {wrap}."
        )
        return float(rate)

    def _picture(self, frame: Any, aspect: float, transfer: int) -> np.ndarray:
        if transfer in TRANSFERS:
            self.note("The video is HDR: mapped its tones to sRGB.")
            picture = tone_mapped(frame.to_ndarray(format="rgb48le"), transfer)
        else:
            picture = frame.to_ndarray(format="rgb24")
        height, width, _ = picture.shape
        if frame.interlaced_frame:
            self.note("The video is interlaced: took one field of each frame.")
            picture = picture[::2]
        if (size := (round(width * aspect), height)) != picture.shape[1::-1]:
            picture = cv2.resize(picture, size, interpolation=cv2.INTER_CUBIC)
        if quarter_turns := round(frame.rotation / 90) % 4:
            self.note(f"Turned the pictures by {90 * quarter_turns} degrees, as the video asks.")
        return np.ascontiguousarray(np.rot90(picture, quarter_turns))


def _films(container: Any) -> list[Any]:
    """Its streams of pictures, without covers and thumbnails."""
    from av.stream import Disposition

    stills = Disposition.attached_pic | Disposition.timed_thumbnails
    return [stream for stream in container.streams.video if not stream.disposition & stills]


def _stamp(container: Any, stream: Any, frame: Any) -> float | None:
    """Seconds since the stream's start, if the frame has a time."""
    # An AVI stores only when to decode a frame. The times to show them, which FFmpeg makes up, come out of order.
    ticks = frame.dts if container.format.name == "avi" else frame.pts
    if ticks is None or container.format.name in BARE_FORMATS:
        return None
    return float((ticks - (stream.start_time or 0)) * stream.time_base)


def small_grey(picture: np.ndarray, most_pixels: int) -> np.ndarray:
    return shrunk(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY), most_pixels)


def shrunk(grey: np.ndarray, most_pixels: int) -> np.ndarray:
    factor = min(1.0, (most_pixels / grey.size) ** 0.5)
    size = round(grey.shape[1] * factor), round(grey.shape[0] * factor)
    return cv2.resize(grey, size, interpolation=cv2.INTER_AREA)


def _by_its_numbers(path: Path) -> list[str]:
    """So that 10.png comes after 9.png."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"([0-9]+)", path.stem)]
