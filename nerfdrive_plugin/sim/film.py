"""A ride through one lens, as a video or as pictures and depths."""

import contextlib
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.sensors.camera import Exposure, SensorRenderer
from nerfdrive_plugin.sim.ride import OUTSIDE_LENS, Ride
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.files import whole_file, whole_folder
from nerfdrive_plugin.support.messages import progress_bar

ENCODING = {"fine": ["-qp", "18"], "small": ["-crf", "25", "-preset", "veryfast", "-movflags", "+faststart"]}


def exposures(
    world: World, ride: Ride, body: Trajectory, times: np.ndarray, downscale_factor: float | None
) -> Iterable[Exposure]:
    camera = world.setting.camera_index(ride.camera)
    sensor = SensorRenderer(world.device, OUTSIDE_LENS, None)
    if ride.view == "camera":
        sensor = SensorRenderer(world.device, world.lens(camera, downscale_factor), camera)
    poses = body.at(times) @ ride.extrinsic(world.extrinsics[camera], world.setting.vehicle.body_from_ground)
    return progress_bar(
        (sensor(world.render, pose, time, body) for pose, time in zip(poses, times.tolist())), "Rendering", len(times)
    )


def write_pictures(folder: Path, frames: Iterable[Exposure]) -> None:
    with whole_folder(folder) as partial:
        (partial / "depth").mkdir()
        for i, exposure in enumerate(frames):
            write_image(partial / "rgb" / f"{i:05d}.png", exposure.rgb)
            np.save(partial / "depth" / f"{i:05d}.npy", exposure.depth)


def write_video(path: Path, pictures: Iterable[np.ndarray], fps: float, quality: str = "fine") -> None:
    """H.264, which wants even sides."""
    import imageio_ffmpeg

    even = (np.pad(rgb, ((0, len(rgb) % 2), (0, rgb.shape[1] % 2), (0, 0)), mode="edge") for rgb in pictures)
    first = next(even)
    with whole_file(path.absolute()) as partial:
        options = {"macro_block_size": 1, "quality": None, "output_params": ENCODING[quality]}
        encoder = imageio_ffmpeg.write_frames(partial, first.shape[1::-1], fps=fps, **options)
        with contextlib.closing(encoder):
            encoder.send(None)
            for rgb in chain([first], even):
                encoder.send(rgb)
