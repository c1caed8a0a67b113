"""Where the car goes in a rendering, and which view rides with it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nerfdrive_plugin.geometry.lenses import Lens, OpenCvLens
from nerfdrive_plugin.geometry.manoeuvres import OUTSIDE_EXTRINSICS, Vector, frame_times, redriven
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError

OUTSIDE_LENS: Lens = OpenCvLens(960, 540, 620.0, 620.0, 479.5, 269.5)
"""For the views from outside the car."""


@dataclass
class Ride:
    camera: str | None = None
    """The camera to look through. Default: the front one."""
    view: Literal["camera", "chase", "overhead"] = "camera"
    """Look through that camera, from behind and above the car, or straight down."""
    shift: Vector = (0.0, 0.0, 0.0)
    """Metres forward, left and up, in the car's own axes. 0 3.5 0 is one lane to the left, on a bend too."""
    turn: Vector = (0.0, 0.0, 0.0)
    """Degrees of yaw (left), pitch (down) and roll, about the car's origin."""
    lane_change: float = 0.0
    """Metres to the left, eased in over the middle of the drive."""
    fps: float | None = None
    """Frames a second, interpolated in time. Default: the recorded frames."""

    def __post_init__(self) -> None:
        if self.fps is not None and not 0 < self.fps <= 1000:
            raise NerfdriveError("--fps", f"it is {self.fps}", "Give a rate above 0, up to 1000.")
        if not np.isfinite([*self.shift, *self.turn, self.lane_change]).all():
            raise NerfdriveError("--shift, --turn or --lane-change", "a value is not finite", "Give ordinary numbers.")

    def times(self, recorded: np.ndarray, even: bool, duration: float | None = None) -> np.ndarray:
        """Of the frames to render. A video's must be `even`, so where the recording has gaps it gets the usual rate."""
        steps = np.diff(recorded)
        regular = not (even and len(steps) and steps.max() > 1.5 * np.median(steps))
        if self.fps is None and regular and duration in (None, recorded[-1]):
            return recorded
        return frame_times(recorded[-1] if duration is None else duration, self.frame_rate(recorded))

    def frame_rate(self, recorded: np.ndarray) -> float:
        return self.fps or (1 / float(np.median(np.diff(recorded))) if len(recorded) > 1 else 1.0)

    def body_path(self, path: Trajectory, times: np.ndarray) -> Trajectory:
        """drive_from_body as finely as `path` has it, and at `times`."""
        return redriven(
            path, np.unique(np.round(np.union1d(path.times, times), 9)), self.shift, self.turn, self.lane_change
        )

    def extrinsic(self, own: np.ndarray, body_from_ground: np.ndarray) -> np.ndarray:
        return own if self.view == "camera" else body_from_ground @ OUTSIDE_EXTRINSICS[self.view]
