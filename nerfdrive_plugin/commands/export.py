"""`nerfdrive export`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from nerfdrive_plugin.commands.options import EditOptions, RunOptions
from nerfdrive_plugin.sim.exports import Options, export, module_for
from nerfdrive_plugin.support.files import refuse_occupied
from nerfdrive_plugin.support.memory import without_collecting
from nerfdrive_plugin.support.messages import say


@dataclass
class Command(EditOptions, RunOptions):
    """Writes a scene file, splats, a point cloud, a mesh, a web page, the lane map or AlpaSim's file; or poses."""

    output: Path | None = None
    """Ends in .nerfdrive, .ply, .spz, .laz, .glb, .html, .xodr or .usdz. Default, without --poses: splat.ply."""
    format: Literal["nerfdrive", "ply", "spz", "laz", "glb", "html", "xodr", "usdz"] | None = None
    """The format, whatever the name ends in."""
    time: float = 0.0
    """For .ply and .spz: the seconds since the first frame at which moving objects stand."""
    sky: bool = True
    """Add the sky to splats, as a distant shell of Gaussians."""
    axes: Literal["viewer", "drive"] = "viewer"
    """Those that the format's viewers expect, or the drive frame's: x forward, y left, z up."""
    poses: Path | None = None
    """A new folder for the refined egomotion and calibration, laid out as in a drive."""
    pictures: bool = True
    """Keep the detail of the recorded pictures in a scene file. Faces and number plates can be made out in it."""

    def run(self) -> None:
        with without_collecting():
            from nerfdrive_plugin.sim.exports.poses import write_poses

        output = self.output or (None if self.poses else Path(f"splat.{self.format or 'ply'}"))
        if output:
            module_for(output, self.format)
        if self.poses:
            refuse_occupied(self.poses)
        sim = self.simulator(self.map)
        self.apply_edits(sim)
        if output:
            options = Options(self.time, self.sky, self.axes, self.pictures)
            say(f"Wrote {export(output, sim.world.showing(sim.traffic), options, self.format)} to {output}")
        if self.poses:
            write_poses(self.poses, sim.world)
            say(f"Wrote the refined egomotion and calibration to {self.poses}")
