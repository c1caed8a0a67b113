"""`nerfdrive export`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from nerfdrive_plugin.commands.options import EditOptions, RunOptions
from nerfdrive_plugin.files import refuse_occupied, whole_folder
from nerfdrive_plugin.messages import NerfdriveError, say

if TYPE_CHECKING:
    from nerfdrive_plugin.studio.runs import Run


@dataclass
class Command(EditOptions, RunOptions):
    """Writes a standard 3DGS .ply in metres in the drive frame, or the refined poses in the input's format."""

    output: Path | None = None
    """The .ply file. Default: splat.ply, unless --poses is given."""
    time: float = 0.0
    """Seconds since the first frame: the moment at which moving objects stand."""
    sky: bool = True
    """Add the sky, as a distant shell of Gaussians."""
    poses: Path | None = None
    """A new folder for the refined egomotion and calibration, laid out as in a drive."""

    def run(self) -> None:
        if self.poses:
            refuse_occupied(self.poses)
        run = self.open()
        self.apply_edits(run.model)
        if self.output or not self.poses:
            self._write_gaussians(run, self.output or Path("splat.ply"))
        if self.poses:
            _write_poses(run, self.poses)

    def _write_gaussians(self, run: "Run", path: Path) -> None:
        from nerfdrive_plugin.splat.export import write_ply
        from nerfdrive_plugin.splat.model import SplatModel

        if not isinstance(run.model, SplatModel):
            raise NerfdriveError(run.folder, "the run has no Gaussians", "Export a run of nerfdrive-splat.")
        if not 0 <= self.time <= run.scene.duration:
            raise NerfdriveError("--time", f"it is {self.time}", f"Give 0 to {run.scene.duration:.2f} seconds.")
        write_ply(path, rows := run.model.frozen_at(self.time, self.sky))
        say(f"Wrote {len(rows):,} Gaussians to {path}")


def _write_poses(run: "Run", folder: Path) -> None:
    from nerfdrive_plugin.drive import writer

    if not run.config.pipeline.model.refine_poses:
        raise NerfdriveError(run.folder, "its poses were not refined", "Train with --pipeline.model.refine-poses True.")
    drive, rig = run.scene.drive, run.model.rig
    cameras = {c.name: replace(c.calibration, body_from_camera=mount) for c, mount in zip(drive.cameras, rig.mounts())}
    path = rig.trajectory()
    with whole_folder(folder) as root:
        writer.write_calibration(root, cameras, {camera.name: camera.usable for camera in drive.cameras}, drive.root)
        writer.write_egomotion(root, drive.frames, drive.start_time + path.times, drive.ecef_from_drive @ path.poses)
    say(f"Wrote the refined egomotion and calibration to {folder}")
