"""A ride as a camera path of nerfstudio's."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.sim.ride import OUTSIDE_LENS, Ride
from nerfdrive_plugin.studio.runs import Run
from nerfdrive_plugin.support.files import write_json
from nerfdrive_plugin.support.messages import say

KEYFRAME_SECONDS = 0.5


def write_camera_path(path: Path, run: Run, ride: Ride) -> int:
    """Also into the run's folder, for the viewer. Returns how many poses it has."""
    dataset = run.dataset
    rig = run.model.rig
    camera = run.dataset.camera_index(ride.camera)
    width = OUTSIDE_LENS.width
    height = OUTSIDE_LENS.height
    focal = OUTSIDE_LENS.fy
    if ride.view == "camera":  # The format has square pixels: keep both fields of view.
        view = dataset.main_view(camera).pinhole
        width = round(view.width * view.fy / view.fx)
        height = view.height
        focal = view.fy
    times = ride.times(rig.times, even=True)
    extrinsic = ride.extrinsic(rig.extrinsics()[camera], dataset.drive.body_from_ground)
    poses = dataset.normalisation.studio_pose(ride.body_path(rig.trajectory(), times).at(times) @ extrinsic)
    size = (width + width % 2, height + height % 2)  # Video codecs want even sizes.
    content = camera_path(poses, times / dataset.duration, size, focal, ride.frame_rate(rig.times))
    write_json(path, content)
    try:
        write_json(run.folder / "camera_paths" / f"{path.stem}.json", content)
    except OSError as error:
        say(f"The viewer will not list this path: {run.folder} cannot be written to ({error.strerror}).")
    return len(poses)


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
