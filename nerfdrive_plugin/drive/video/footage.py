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
from nerfdrive_plugin.support.messages import NerfdriveError

FOLDER_RATE_HZ = 10.0
"""Pictures in a folder have no times."""
MAX_MISSING_S = 0.5
"""A file that ends more than this before its stated end has been cut short."""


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

    def opened(self) -> Any:
        import av

        try:
            container = av.open(f"file:{self.path}", metadata_errors="replace")
        except av.FFmpegError:
            cause = "it cannot be opened as a video, as when the file was cut short before its index"
            raise NerfdriveError(self.path, cause, "Copy it from the camera again.") from None
        if not container.streams.video:
            container.close()
            raise NerfdriveError(self.path, "it has no pictures", "Name a video.")
        return container

    def started_at(self) -> float | None:
        """Unix seconds, if the file says."""
        if not self.path.is_file():
            return None
        with self.opened() as container:
            stamp = container.metadata.get("creation_time", "")
        try:
            return datetime.fromisoformat(stamp.replace("Z", "+00:00")).timestamp()
        except ValueError:
            return None

    def _of_the_folder(self) -> Iterator[Frame]:
        self.notes[f"The pictures have no times: taking them by name, {FOLDER_RATE_HZ:g} to a second."] = None
        for number, path in enumerate(self.files):
            yield Frame(number, number / FOLDER_RATE_HZ, partial(read_image, path))

    def _of_the_video(self) -> Iterator[Frame]:
        import av

        with self.opened() as container:
            stream = container.streams.video[0]
            check_image_size(self.path, stream.width, stream.height)
            start = float((stream.start_time or 0) * stream.time_base)
            duration = float((stream.duration or 0) * stream.time_base)
            aspect = float(stream.sample_aspect_ratio or 1)
            number = -1
            time = 0.0
            try:
                for number, frame in enumerate(container.decode(stream)):
                    time = number / float(stream.guessed_rate) if frame.time is None else frame.time - start
                    yield Frame(number, time, partial(self._picture, frame, aspect))
            except av.FFmpegError:
                duration = float("inf")
        if duration - time > MAX_MISSING_S:
            cause = f"it is cut short or damaged after frame {number}, at {time:.1f} s"
            raise NerfdriveError(self.path, cause, f"Copy it again, or use what is whole: --last-frame {number}.")

    def _picture(self, frame: Any, aspect: float) -> np.ndarray:
        if frame.color_trc in TRANSFERS:
            self.notes["The video is HDR: mapped its tones to sRGB."] = None
            picture = tone_mapped(frame.to_ndarray(format="rgb48le"), frame.color_trc)
        else:
            picture = frame.to_ndarray(format="rgb24")
        height, width, _ = picture.shape
        if frame.interlaced_frame:
            self.notes["The video is interlaced: took one field of each frame."] = None
            picture = picture[::2]
        if (size := (round(width * aspect), height)) != picture.shape[1::-1]:
            picture = cv2.resize(picture, size, interpolation=cv2.INTER_CUBIC)
        if quarter_turns := round(frame.rotation / 90) % 4:
            self.notes[f"Turned the pictures by {90 * quarter_turns} degrees, as the video asks."] = None
        return np.ascontiguousarray(np.rot90(picture, quarter_turns))


def small_grey(picture: np.ndarray, most_pixels: int) -> np.ndarray:
    grey = cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)
    factor = min(1.0, (most_pixels / grey.size) ** 0.5)
    size = round(grey.shape[1] * factor), round(grey.shape[0] * factor)
    return cv2.resize(grey, size, interpolation=cv2.INTER_AREA)


def _by_its_numbers(path: Path) -> list[str]:
    """So that 10.png comes after 9.png."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"([0-9]+)", path.stem)]
