"""A simulated drive as a ROS 2 bag."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.ros.writer import BagWriter, NumberedBox, lens_for_ros, writing
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.sim.simulator import BaseSimulator, Camera, Velocity
from nerfdrive_plugin.support.messages import progress_bar


class BagRecorder:
    def __init__(self, bag: BagWriter, sim: BaseSimulator, rig: Rig, is_recorded: bool) -> None:
        """The cameras of a rig that `is_recorded` are the scene's own."""
        self.bag = bag
        self.sim = sim
        self.cameras = {name: replace(camera, lens=lens_for_ros(camera.lens)) for name, camera in rig.cameras.items()}
        self.indices = {name: sim.cameras.index(name) for name in self.cameras} if is_recorded else {}
        self.beams = rig.lidar
        mountings = {name: camera.body_from_camera for name, camera in self.cameras.items()}
        bag.write_mountings(mountings, self.beams.body_from_lidar if self.beams else None)

    def record(self, pose: np.ndarray, time: float, velocity: Velocity) -> None:
        sim = self.sim
        self.bag.write_pose(time, pose)
        for name, camera in self.cameras.items():
            picture = sim.render_camera(camera, self.indices.get(name), pose, time, sim.motion(pose, time, velocity))
            self.bag.write_picture(time, name, camera.lens, picture.rgb)
        if self.beams:
            sweep = sim.lidar(pose, time, velocity, self.beams)
            moved = invert(sim.motion(pose, time, velocity).at_ticks(sweep.times) @ self.beams.body_from_lidar) @ pose
            self.bag.write_sweep(time, transform(moved, sweep.points), sweep.intensity, sweep.times - time, sweep.rings)
        boxes = sim.boxes(pose, time, velocity)
        self.bag.write_boxes(time, [NumberedBox(box.id, box.kind, box.body_from_object, box.size) for box in boxes])


@contextmanager
def recording(
    path: Path,
    sim: BaseSimulator,
    cameras: Sequence[str] | None = None,
    downscale_factor: float | None = None,
    rig: Rig | None = None,
) -> Iterator[BagRecorder]:
    """Of a user's `rig`, or else of the scene's own sensors."""
    sensors = rig or _own_sensors(sim, cameras or sim.cameras, downscale_factor)
    with writing(path, sim.world.setting.start_time) as bag:
        yield BagRecorder(bag, sim, sensors, is_recorded=rig is None)


def _own_sensors(sim: BaseSimulator, names: Sequence[str], downscale_factor: float | None) -> Rig:
    world = sim.world
    indices = map(world.setting.camera_index, names)
    cameras = {sim.cameras[i]: Camera(world.lens(i, downscale_factor), world.extrinsics[i]) for i in indices}
    return Rig(cameras, sim.beams if world.lidar else None)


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
