"""`nerfdrive path`."""

import math
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.commands.options import OUTSIDE_FOCAL, OUTSIDE_SIZE, RouteOptions
from nerfdrive_plugin.files import write_json
from nerfdrive_plugin.messages import say

KEYFRAME_SECONDS = 0.5


@dataclass
class Command(RouteOptions):
    """Writes a camera path that `ns-render camera-path` renders and the viewer loads."""

    output: Path = Path("camera_path.json")
    """The file to write. A copy goes to the run's camera_paths folder, where the viewer looks."""

    def run(self) -> None:
        run = self.open()
        scene, body = run.scene, self.body_path(run, self.even_fps(run))
        (width, height), focal = OUTSIDE_SIZE, OUTSIDE_FOCAL
        if self.view == "camera":  # The format has square pixels: keep both fields of view.
            view = scene.main_view(scene.camera_index(self.camera)).pinhole
            width, height, focal = round(view.width * view.fy / view.fx), view.height, view.fy
        poses = scene.normalisation.studio_pose(body.poses @ self.mount(run))
        size = (width + width % 2, height + height % 2)  # Video codecs want even sizes.
        content = camera_path(poses, body.times / scene.duration, size, focal, self.frame_rate(run))
        write_json(self.output, content)
        try:
            write_json(run.folder / "camera_paths" / f"{self.output.stem}.json", content)
        except OSError as error:
            say(f"The viewer will not list this path: {run.folder} cannot be written to ({error.strerror}).")
        config, output = (shlex.quote(str(path)) for path in (run.folder / "config.yml", self.output))
        say(
            f"Wrote {len(poses)} poses. Next:\n"
            f"  ns-render camera-path --load-config {config} --camera-path-filename {output}"
        )


def camera_path(
    poses: np.ndarray, times: np.ndarray, size: tuple[int, int], focal: float, fps: float
) -> dict[str, Any]:
    """nerfstudio's format: `camera_path` is for ns-render, and `keyframes` for the viewer."""
    lens = {"fov": math.degrees(2 * math.atan(size[1] / 2 / focal)), "aspect": size[0] / size[1]}
    frames = [(pose.flatten().tolist(), lens | {"render_time": float(time)}) for pose, time in zip(poses, times)]
    count = min(len(frames), 2 + int(len(frames) / fps / KEYFRAME_SECONDS))
    keys = [frames[round(place)] for place in np.linspace(0, len(frames) - 1, count)]
    return {
        "camera_type": "perspective",
        "render_width": size[0],
        "render_height": size[1],
        "fps": fps,
        "seconds": len(frames) / fps,
        "is_cycle": False,
        "smoothness_value": 0.0,
        "default_fov": lens["fov"],
        "default_transition_sec": len(frames) / fps / max(count - 1, 1),
        "keyframes": [
            {"matrix": pose, "override_time_enabled": True, "override_transition_enabled": False, **rest}
            for pose, rest in keys
        ],
        "camera_path": [{"camera_to_world": pose, **rest} for pose, rest in frames],
    }
