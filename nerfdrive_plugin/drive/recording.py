"""What a recording holds: sensors and their readings, the car's motion, labels, and the car itself."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from nerfdrive_plugin.drive.overrides import Overrides
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.earth import up_at
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.support.messages import NerfdriveError

T = TypeVar("T")
OFF_THE_PATH_M = 2.0
"""A pose that is further from where the car could have got to is wrong."""


@dataclass(frozen=True)
class Selection:
    """Which part of a recording to read."""

    sequence: str | None = None
    cameras: tuple[str, ...] = ()
    first_frame: int | None = None
    last_frame: int | None = None
    lidar: str | None = None
    """This and the next two settle what a ROS bag leaves open."""
    egomotion: str | None = None
    body_frame: str | None = None
    overrides: Overrides | None = None
    """From `--calibration`. A reader may leave open what they give."""
    camera_height: float | None = None
    """This and the next two are for a video."""
    eval_interval: int = 0
    recovered: dict[str, np.ndarray] | None = None
    """A run's copy of `Drive.recovered`."""


@dataclass(frozen=True, eq=False)
class Reading(Generic[T]):
    """What one sensor measured at one moment."""

    time: float
    """Seconds since the first frame. A reader gives the recording's own clock, and `assemble` subtracts."""
    source: Path
    """The file that holds it."""
    load: Callable[[], T]
    place: object = None
    """What tells it from the file's other readings."""

    def is_whole(self) -> bool:
        return self.load() is not None

    @property
    def key(self) -> str:
        """For caches. It changes when the file does."""
        return digest(self.source, self.place)


@dataclass(frozen=True, eq=False)
class Calibration:
    lens: Lens
    body_from_camera: np.ndarray
    readout: Readout | None = None
    """None where the recording does not say how the shutter rolls."""


@dataclass(frozen=True, eq=False)
class RecordedCamera:
    name: str
    calibration: Calibration
    """Its lens fits the images as they are stored."""
    images: dict[int, Reading[np.ndarray]]
    """(height, width, 3) uint8 RGB, by frame."""
    usable: np.ndarray | None = None
    """The obstruction mask, (height, width) bool."""
    mask_source: str | None = None
    aliases: tuple[str, ...] = ()
    """Other names by which a calibration file may know it."""
    if_rectified: Calibration | None = None
    """What the recording says of its rectified pictures, where these are taken to be raw."""


@dataclass(frozen=True, eq=False)
class Scan:
    """One turn of a LiDAR, as it was recorded."""

    points: np.ndarray
    """(N, 3) in the body frame: at each point's own time or, if the LiDAR is `compensated`, at the reading's."""
    offsets: np.ndarray | None = None
    """(N,) seconds after the reading's time."""
    intensity: np.ndarray | None = None
    """(N,) from 0 to 1."""
    rings: np.ndarray | None = None
    """(N,) which laser."""
    auxiliary: np.ndarray | None = None
    """(N,) bool: returns of a second LiDAR that the dataset has merged in."""
    origins: np.ndarray | None = None
    """(N, 3) where each one's LiDAR sits in the body frame, if there are several."""
    note: str | None = None
    """What had to be assumed."""


@dataclass(frozen=True, eq=False)
class Lidar:
    name: str
    body_from_lidar: np.ndarray | None
    """None where the recording does not say."""
    scans: dict[int, Reading[Scan | None]]
    """By frame. An empty or truncated one loads as None."""
    compensated: bool | None = None
    """Whether the car's motion during a turn has been taken out. None where the format does not say."""
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stream:
    """One topic of a bag, and what became of it."""

    name: str
    type: str
    messages: int
    use: str
    """What it was used for, or why it was not."""
    sensor: str | None = None
    """The name of the camera or the LiDAR that it feeds."""
    rate_hz: float | None = None
    gaps: int = 0
    clock: str | None = None


@dataclass(frozen=True, eq=False)
class Drive:
    root: Path
    cameras: list[RecordedCamera]
    """The one that looks most directly ahead comes first."""
    frames: list[int]
    """The ids of the frames in use: the moments with a pose and at least one image."""
    times: np.ndarray
    """Each frame's, in seconds since the first. Its readings have times of their own, close to that."""
    egomotion: Trajectory
    """drive_from_body, as finely as it was recorded."""
    calibration_source: Path
    egomotion_source: Path | str | None
    """None where the recording has no egomotion. Until that is estimated, `egomotion` stands still."""
    lidar: Lidar | None = None
    labels: dict[int, Reading[list[Box] | None]] = field(default_factory=dict)
    """By frame, in the body frame at the reading's time. An empty file loads as None."""
    vehicle: Vehicle | None = None
    """As the format declares it, until it is measured."""
    ecef_from_drive: np.ndarray = field(default_factory=lambda: np.eye(4))
    """Where the recording has no place on the Earth, its own fixed frame stands in for ECEF."""
    start_time: float = 0.0
    has_clock: bool = True
    flat_map: bool = False
    """Whether the poses lack a height, as those from a flat map do."""
    sequence: str | None = None
    """Which of the root's recordings this is, where the root holds many."""
    format: str = ""
    overridden: bool = False
    """Whether the reader itself has taken the lenses and mountings of `--calibration`."""
    streams: list[Stream] = field(default_factory=list)
    loose_clocks: frozenset[str] | None = None
    """The sensors whose times are known only roughly. None where the format's sensors are synchronised."""
    reconstruction: dict[str, float] | None = None
    """How well structure from motion went, where the poses come from that."""
    recovered: dict[str, np.ndarray] = field(default_factory=dict)
    """What it gave. A run keeps that, since it would not come out the same again."""
    notes: list[str] = field(default_factory=list)
    """All that was skipped, assumed or adjusted, for the user to read."""
    faults: list[NerfdriveError] = field(default_factory=list)
    """What the files themselves show to be wrong, though they can be read. The check reports them."""

    @property
    def name(self) -> str:
        return self.sequence or (self.root.stem if self.root.is_file() else self.root.name)

    @cached_property
    def trajectory(self) -> Trajectory:
        """drive_from_body at each frame."""
        same = np.array_equal(self.times, self.egomotion.times)
        return self.egomotion if same else self.egomotion.sampled(self.times)

    @property
    def scans(self) -> dict[int, Reading[Scan | None]]:
        return self.lidar.scans if self.lidar else {}

    @property
    def body_from_ground(self) -> np.ndarray:
        return (self.vehicle or Vehicle()).body_from_ground

    @cached_property
    def up(self) -> np.ndarray:
        """Against gravity, in the drive frame: by the Earth, else by the recording's z, else by the car's."""
        up = up_at(self.ecef_from_drive)
        up = self.ecef_from_drive[:3, :3].T @ (np.array([0.0, 0.0, 1.0]) if up is None else up)
        roof = (self.trajectory.poses @ self.body_from_ground)[:, :3, 2].mean(axis=0)
        roof /= np.linalg.norm(roof)
        return up if up @ roof > np.cos(np.radians(20)) else roof

    def time_of(self, frame: int) -> float:
        return float(self.times[np.searchsorted(self.frames, frame)])

    def jumps(self) -> list[tuple[int, float]]:
        """Each frame at which the egomotion leaps by over half a metre, and by how far."""
        surprises = self.trajectory.surprise(1)
        return [(frame, float(metres)) for frame, metres in zip(self.frames[1:], surprises) if metres > 0.5]

    def check_continuous(self) -> None:
        for frame, metres in self.jumps():
            if metres > OFF_THE_PATH_M:
                remedy = f"Use one side of the jump: --last-frame {frame - 1} or --first-frame {frame}."
                cause = f"the path jumps by {metres:.1f} m at frame {frame}"
                raise NerfdriveError(self.egomotion_source or self.root, cause, remedy)
