"""Options that several subcommands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from tyro.conf import Positional, arg

from nerfdrive_plugin.geometry.manoeuvres import OUTSIDE_MOUNTS, Vector, frame_times, redriven
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.messages import NerfdriveError, some_of

if TYPE_CHECKING:
    from nerfdrive_plugin.studio.model import DriveModel
    from nerfdrive_plugin.studio.runs import Run


@dataclass
class RunOptions:
    folder: Positional[Annotated[Path, arg(metavar="RUN")]]
    """The run's folder, or its config.yml."""
    data: Path | None = None
    """The run's drive, if that has moved."""

    def open(self) -> "Run":
        from nerfdrive_plugin.studio.runs import open_run

        return open_run(self.folder, self.data)


@dataclass
class EditOptions:
    remove: tuple[str, ...] = ()
    """Ids of moving objects to leave out. `nerfdrive objects` lists them."""
    move: tuple[tuple[str, float, float, float], ...] = ()
    """An object's id, then metres forward, left and up in its own axes. Several may follow each other."""

    def apply_edits(self, model: "DriveModel") -> None:
        from nerfdrive_plugin.studio.model import Edit

        edits = {name: Edit(shift=(x, y, z)) for name, x, y, z in self.move} | dict.fromkeys(self.remove, Edit(True))
        known = [track.id for track in model.objects]
        if unknown := [name for name in edits if name not in known]:
            remedy = (
                f"Its objects are {some_of(known, 30)}." if known else "Train nerfdrive-splat on a drive with boxes."
            )
            raise NerfdriveError(f"Object {unknown[0]}", "the run has no such moving object", remedy)
        model.edits = edits


@dataclass
class RouteOptions(RunOptions):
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

    def body_path(self, run: "Run", fps: float | None) -> Trajectory:
        """drive_from_body for every frame of the route, from the refined poses."""
        recorded = run.model.rig.trajectory()
        return redriven(recorded, frame_times(recorded, fps), self.shift, self.turn, self.lane_change)

    def mount(self, run: "Run") -> np.ndarray:
        """body_from_camera."""
        own = run.model.rig.mounts()[run.scene.camera_index(self.camera)]
        return own if self.view == "camera" else OUTSIDE_MOUNTS[self.view]

    def frame_rate(self, run: "Run") -> float:
        steps = np.diff(run.scene.drive.trajectory.times)
        return self.fps or (1 / float(np.median(steps)) if len(steps) else 1.0)

    def even_fps(self, run: "Run") -> float | None:
        """For a video, whose frames are evenly spaced: the recorded rate, if the recording has gaps."""
        steps = np.diff(run.scene.drive.trajectory.times)
        return self.frame_rate(run) if len(steps) and steps.max() > 1.5 * np.median(steps) else self.fps


OUTSIDE_SIZE, OUTSIDE_FOCAL = (960, 540), 620.0
"""Pixels, for the views from outside the car."""
