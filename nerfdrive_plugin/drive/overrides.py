"""What a calibration file from beside a recording says. It overrides only what it gives."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.manoeuvres import BODY_FROM_LEVEL_CAMERA
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.support.messages import NerfdriveError

UPRIGHT = 0.7
"""The cosine of an axis that points up."""
FILLER_WORDS = {"optical", "link", "frame", "base", "image", "raw", "rect", "color", "compressed", "info", "sensing"}
"""They tell a sensor's topics and frames from each other, and not one sensor from another."""


@dataclass(frozen=True, eq=False)
class Override:
    names: tuple[str, ...]
    lens: Lens | None = None
    pose: np.ndarray | None = None
    """parent_from_sensor. A camera's has OpenCV's axes, unless it `is_link`."""
    parent: str | None = None
    """Another override's first name, or `imu`. None is the body."""
    is_link: bool = False
    """Whether the pose is of a frame that may have x ahead and z up, as ROS's links do."""
    delay: float = 0.0
    """Seconds to add to the sensor's times."""
    rectified: tuple[Lens, np.ndarray] | None = None
    """The lens of its rectified pictures, and their pose in the raw camera's frame."""
    readout: Readout | None = None


@dataclass(frozen=True, eq=False)
class Overrides:
    source: Path
    entries: list[Override] = field(default_factory=list)
    egomotion_scale: float = 1.0

    def matching(self, names: Sequence[str]) -> list[Override]:
        """Those that know a sensor by one of its names. An exact name beats a like one."""
        if exact := [entry for entry in self.entries if set(entry.names) & set(names)]:
            return exact + [entry for entry in self._alike(names) if _adds_to(entry, exact)]
        return self._alike(names)

    def mounting(
        self, entries: Sequence[Override], recorded: Callable[[str], np.ndarray | None], is_camera: bool = False
    ) -> np.ndarray | None:
        """body_from_sensor by a sensor's `entries`, if they place it. `recorded` gives the recording's own by name."""
        entry = next((entry for entry in entries if entry.pose is not None), None)
        if entry is None or entry.pose is None:
            return None
        parent = np.eye(4) if entry.parent is None else recorded(entry.parent)
        if entry.parent not in (None, "imu"):
            earlier = [other for other in self.entries[: self.entries.index(entry)] if other.names[0] == entry.parent]
            placed = self.mounting(earlier, recorded, is_camera)
            parent = parent if placed is None else placed
            if parent is None:
                cause = f"{entry.names[0]} is placed relative to {entry.parent}, and nothing places that on the car"
                raise NerfdriveError(self.source, cause, "Add T_cam_imu, or a calibration.json in the same folder.")
        pose = (np.eye(4) if parent is None else parent) @ entry.pose
        return optical(pose) if is_camera and entry.is_link else pose

    def _alike(self, names: Sequence[str]) -> list[Override]:
        own = {_words(name) for name in names} - {frozenset()}
        return [entry for entry in self.entries if own & {_words(name) for name in entry.names}]


def optical(body_from_frame: np.ndarray) -> np.ndarray:
    """A camera whose frame has z up, as a link has, looks along that frame's x."""
    return body_from_frame @ pose_from(BODY_FROM_LEVEL_CAMERA) if body_from_frame[2, 2] > UPRIGHT else body_from_frame


def are_alike(one: str, other: str) -> bool:
    return _words(one) == _words(other) != frozenset()


def _adds_to(entry: Override, others: list[Override]) -> bool:
    gives_lens = entry.lens is not None and all(other.lens is None for other in others)
    return gives_lens or (entry.pose is not None and all(other.pose is None for other in others))


def _words(name: str) -> frozenset[str]:
    """`/sensing/camera/left/image_raw`, `camera_left` and `left_camera_optical` are one camera."""
    words = set(re.findall(r"[a-z]+|[0-9]+", name.lower())) - FILLER_WORDS
    return frozenset(words - {"camera", "cam"} or words)
