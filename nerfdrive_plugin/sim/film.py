"""A route through one lens, as a video or as pictures and depths."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.sensors.camera import Exposure
from nerfdrive_plugin.sim.route import OUTSIDE_LENS, Route
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.ffmpeg import ensure_ffmpeg
from nerfdrive_plugin.support.files import whole_file, whole_folder
from nerfdrive_plugin.support.messages import progress_bar


def exposures(
    world: World, route: Route, body: Trajectory, times: np.ndarray, downscale_factor: float | None
) -> Iterable[Exposure]:
    camera = world.setting.camera_index(route.camera)
    sensor = (
        world.sensor(world.lens(camera, downscale_factor), camera)
        if route.view == "camera"
        else world.sensor(OUTSIDE_LENS, None)
    )
    poses = body.at(times) @ route.extrinsic(world.extrinsics[camera], world.setting.vehicle.body_from_ground)
    return progress_bar(
        (sensor(pose, time, body) for pose, time in zip(poses, times.tolist())), "Rendering", len(times)
    )


def write_pictures(folder: Path, frames: Iterable[Exposure]) -> None:
    with whole_folder(folder) as partial:
        (partial / "depth").mkdir()
        for i, exposure in enumerate(frames):
            write_image(partial / "rgb" / f"{i:05d}.png", exposure.rgb)
            np.save(partial / "depth" / f"{i:05d}.npy", exposure.depth)


def write_video(path: Path, frames: Iterable[Exposure], fps: float) -> None:
    import mediapy

    ensure_ffmpeg()
    images = (np.pad(e.rgb, ((0, len(e.rgb) % 2), (0, e.rgb.shape[1] % 2), (0, 0)), mode="edge") for e in frames)
    with whole_file(path.absolute()) as partial:
        mediapy.write_video(partial, images, fps=fps, qp=18)
