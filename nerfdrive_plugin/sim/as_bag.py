"""A simulated drive as a ROS 2 bag."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.ros.writer import BagWriter, NumberedBox, lens_for_ros, writing
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.sim.simulator import BaseSimulator, Camera, Velocity
from nerfdrive_plugin.support.messages import progress_bar


class BagRecorder:
    def __init__(
        self, bag: BagWriter, sim: BaseSimulator, cameras: Sequence[str] | None, downscale_factor: float | None
    ) -> None:
        self.bag = bag
        self.sim = sim
        world = sim.world
        chosen = map(world.setting.camera_index, cameras or sim.cameras)
        self.cameras = {i: Camera(lens_for_ros(world.lens(i, downscale_factor)), world.extrinsics[i]) for i in chosen}
        mountings = {sim.cameras[i]: camera.body_from_camera for i, camera in self.cameras.items()}
        bag.write_mountings(mountings, sim.beams.body_from_lidar if world.lidar else None)

    def record(self, pose: np.ndarray, time: float, velocity: Velocity) -> None:
        sim = self.sim
        self.bag.write_pose(time, pose)
        for i, camera in self.cameras.items():
            picture = sim.render_camera(camera, i, pose, time, sim.motion(pose, time, velocity))
            self.bag.write_picture(time, sim.cameras[i], camera.lens, picture.rgb)
        if sim.world.lidar:
            sweep = sim.lidar(pose, time, velocity)
            moved = invert(sim.motion(pose, time, velocity).at_ticks(sweep.times) @ sim.beams.body_from_lidar) @ pose
            self.bag.write_sweep(time, transform(moved, sweep.points), sweep.intensity, sweep.times - time, sweep.rings)
        boxes = [
            NumberedBox(box.id, box.kind, box.body_from_object, box.size, box.model_labelled)
            for box in sim.boxes(pose, time, velocity)
        ]
        self.bag.write_boxes(time, boxes)


@contextmanager
def recording(
    path: Path, sim: BaseSimulator, cameras: Sequence[str] | None = None, downscale_factor: float | None = None
) -> Iterator[BagRecorder]:
    with writing(path, sim.world.setting.start_time) as bag:
        yield BagRecorder(bag, sim, cameras, downscale_factor)


def write_bag(
    path: Path,
    sim: BaseSimulator,
    body: Trajectory,
    times: np.ndarray,
    cameras: Sequence[str] | None,
    downscale_factor: float | None,
) -> None:
    with recording(path, sim, cameras, downscale_factor) as recorder:
        for time in progress_bar(times.tolist(), "Rendering", len(times)):
            recorder.record(body.at(time), time, body)
