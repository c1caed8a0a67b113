"""`nerfdrive inspect`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from tyro.conf import Positional, arg

from nerfdrive_plugin.drive.boxes import read_tracks
from nerfdrive_plugin.drive.lidar import sweep_is_whole, sweep_notes
from nerfdrive_plugin.drive.recording import Camera, Drive, open_drive
from nerfdrive_plugin.geometry.views import training_views
from nerfdrive_plugin.messages import NerfdriveError, say, some_of


@dataclass
class Command:
    """Tells whether a recording is fit to train on. Exits with 1 if it is not."""

    drive: Positional[Annotated[Path, arg(metavar="DRIVE")]]
    """The drive's folder."""
    json: bool = False
    """Print the same for scripts."""
    output: Path | None = None
    """A folder for pictures: the path from above, and each view with LiDAR and boxes drawn over it."""
    cameras: tuple[str, ...] = ()
    """Look at these cameras only."""
    first_frame: int | None = None
    """The id of the first frame to look at."""
    last_frame: int | None = None
    """The id of the last frame to look at."""

    def run(self) -> None:
        facts: dict[str, Any] = {"fit": False, "problem": None}
        try:
            drive = open_drive(self.drive, self.cameras, self.first_frame, self.last_frame)
            facts |= _facts(drive)
            if self.output:
                from nerfdrive_plugin.commands.inspect_pictures import draw_pictures

                facts["pictures"] = [str(path) for path in draw_pictures(drive, self.output)]
            drive.check_continuous()
            facts["fit"] = True
        except (NerfdriveError, OSError) as error:
            facts["problem"] = str(error)
            raise
        finally:
            if self.json:
                print(json.dumps(facts, indent=1))
            elif "drive" in facts:
                say(_as_text(facts))


def _facts(drive: Drive) -> dict[str, Any]:
    path, tracks = drive.trajectory, read_tracks(drive, drive.frames)
    steps, speeds = np.diff(path.times), np.linalg.norm(path.velocities(), axis=1)
    gaps = np.flatnonzero(steps > 1.5 * np.median(steps if len(steps) else 0.0))
    whole = {frame: frame in drive.sweeps and sweep_is_whole(drive.sweeps[frame]) for frame in drive.frames}
    labelled = len(drive.boxes.keys() & drive.frames)
    missing = {
        "LiDAR (splats then start from triangulated points)": not any(whole.values()),
        "boxes (moving things will smear)": not labelled,
        "obstruction masks": all(camera.usable is None for camera in drive.cameras),
        "frame times": not drive.has_clock,
    }
    return {
        "drive": str(drive.root),
        "cameras": [_camera_facts(camera) for camera in drive.cameras],
        "frames": len(drive.frames),
        "first_frame": drive.frames[0],
        "last_frame": drive.frames[-1],
        "duration_s": round(float(path.times[-1]), 3),
        "path_length_m": round(float(path.distances[-1]), 2),
        "mean_speed_m_s": round(float(path.distances[-1] / (path.times[-1] or 1)), 2),
        "top_speed_m_s": round(float(speeds.max()), 2),
        "gaps": [{"after_frame": drive.frames[i], "seconds": round(float(steps[i]), 3)} for i in gaps],
        "jumps": [{"frame": frame, "metres": round(metres, 2)} for frame, metres in drive.jumps()],
        "lidar_sweeps": sum(whole.values()),
        "labelled_frames": labelled,
        "objects": len(tracks),
        "moving_objects": sum(track.moves for track in tracks),
        "missing": [what for what, is_missing in missing.items() if is_missing],
        "notes": drive.notes + sweep_notes(drive, {frame: is_whole or None for frame, is_whole in whole.items()}),
    }


def _camera_facts(camera: Camera) -> dict[str, Any]:
    lens = camera.calibration.lens
    return {
        "name": camera.name,
        "model": camera.calibration.model,
        "size": [lens.width, lens.height],
        "field_of_view_deg": [round(angle, 1) for angle in lens.field_of_view],
        "position_m": camera.calibration.body_from_camera[:3, 3].round(3).tolist(),
        "views": len(training_views(lens, camera.usable)),
        "frames": len(camera.images),
        "mask_usable": None if camera.usable is None else round(float(camera.usable.mean()), 3),
    }


def _as_text(facts: dict[str, Any]) -> str:
    rows = [["Camera", "Model", "Size", "Field of view", "Views", "Frames", "Mask"]]
    for c in facts["cameras"]:
        mask = "none" if c["mask_usable"] is None else f"{c['mask_usable']:.0%} usable"
        size, angles = "{}x{}".format(*c["size"]), "{:.0f} x {:.0f} deg".format(*c["field_of_view_deg"])
        rows.append([c["name"], c["model"], size, angles, str(c["views"]), str(c["frames"]), mask])
    widths = [max(map(len, column)) for column in zip(*rows)]
    gaps = ["{seconds} s after frame {after_frame}".format(**gap) for gap in facts["gaps"]]
    jumps = ["{metres} m at frame {frame}".format(**jump) for jump in facts["jumps"]]
    lines = [
        facts["drive"] + "\n",
        *("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows),
        "\nFrames   {frames} (ids {first_frame} to {last_frame}) over {duration_s:.1f} s".format(**facts),
        "Path     {path_length_m:.1f} m at {mean_speed_m_s:.1f} m/s, {top_speed_m_s:.1f} at most".format(**facts),
        f"Gaps     {some_of(gaps) or 'none'}",
        f"Jumps    {some_of(jumps) or 'none'}",
        "LiDAR    {lidar_sweeps} sweeps".format(**facts),
        "Boxes    {objects} objects, {moving_objects} moving, in {labelled_frames} frames".format(**facts),
        f"Missing  {', '.join(facts['missing']) or 'nothing'}",
        *(f"Note     {note}" for note in facts["notes"]),
        *(f"Picture  {path}" for path in facts.get("pictures", [])),
        "\nFit to train on." if facts["fit"] else "\nNot fit to train on.",
    ]
    return "\n".join(lines)
