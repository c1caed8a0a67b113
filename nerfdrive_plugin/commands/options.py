"""Options that several subcommands share."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from tyro.conf import Positional, arg

if TYPE_CHECKING:
    from nerfdrive_plugin.drive.recording import Drive
    from nerfdrive_plugin.sim.simulator import BaseSimulator
    from nerfdrive_plugin.studio.runs import Run


@dataclass
class DriveOptions:
    drive: Positional[Annotated[Path, arg(metavar="DRIVE")]]
    """A recording's folder, a bag or a video."""


@dataclass
class PartOptions:
    sequence: str | None = None
    """Which recording, where the folder holds many."""
    cameras: tuple[str, ...] = ()
    """Use these cameras only."""
    first_frame: int | None = None
    """The id of the first frame to use."""
    last_frame: int | None = None
    """The id of the last frame to use."""
    lidar: str | None = None
    """In a bag: the topics of point clouds, with commas between them, or none. Default: all LiDARs."""
    egomotion: str | None = None
    """In a bag: /tf, a topic of poses or of GNSS fixes, or lidar to estimate it."""
    body_frame: str | None = None
    """In a bag: the car's own frame. Default: base_link."""
    calibration: Path | None = None
    """A file, or a folder of them, that overrides what it gives: calibration.json, ROS's, Kalibr's or Autoware's."""
    camera_height: float | None = None
    """For a video without GPS: metres from the road to the camera. Default: 1.3."""

    def surveyed(self, path: Path) -> "Drive":
        from nerfdrive_plugin.drive.formats import open_drive
        from nerfdrive_plugin.survey.findings import surveyed

        of_a_bag: dict[str, Any] = {"lidar": self.lidar, "egomotion": self.egomotion, "body_frame": self.body_frame}
        part = self.cameras, self.first_frame, self.last_frame, self.sequence
        return surveyed(open_drive(path, *part, self.calibration, self.camera_height, 0, None, **of_a_bag))


@dataclass
class RunOptions:
    folder: Positional[Annotated[Path, arg(metavar="RUN")]]
    """The run's folder, or its config.yml. render, objects and export take a scene file too."""
    data: Path | None = None
    """The run's drive, if that has moved."""
    device: Literal["auto", "cpu", "cuda"] = "auto"
    """auto takes a GPU where there is one that can draw the run."""

    def open(self) -> "Run":
        from nerfdrive_plugin.studio.runs import open_run

        return open_run(self.folder, self.data, self.device)

    def simulator(self, lane_map: Path | None = None) -> "BaseSimulator":
        from nerfdrive_plugin.api import BaseSimulator, open_world

        world = open_world(self.folder, self.data, self.device)
        return BaseSimulator(world.with_map(lane_map) if lane_map else world)


@dataclass
class EditOptions:
    remove: tuple[str, ...] = ()
    """Ids of objects to leave out. `nerfdrive objects` lists them."""
    move: tuple[tuple[str, float, float, float], ...] = ()
    """An object's id, then metres forward, left and up in its own axes. Several may follow each other."""
    map: Path | None = None
    """An OpenDRIVE file (.xodr), whose lanes take the place of the scene's own."""

    def apply_edits(self, sim: "BaseSimulator") -> None:
        from nerfdrive_plugin.geometry.poses import pose_from

        for name, *shift in {row[0]: row for row in self.move}.values():
            track = sim.traffic.track(sim.traffic.find(name))
            poses = track.trajectory.poses @ pose_from(np.eye(3), np.array(shift))
            sim.traffic.send(replace(track, trajectory=replace(track.trajectory, poses=poses)))
        for name in self.remove:
            sim.remove_actor(name)
