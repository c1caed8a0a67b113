"""A policy's sensors: their observations, each at its rate, with seeded noise if it is asked for."""

import math

import numpy as np

from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.rig.rig import LIDAR, time_key
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.sim.mounting import Mounted
from nerfdrive_plugin.sim.simulator import BaseSimulator, ObjectBox
from nerfdrive_plugin.traffic.episode import Episode
from nerfdrive_plugin.traffic.others.table import is_present, seen_from

RESERVED = ("speed", "route", LIDAR)
ODOMETRY = ("time", "pose", "yaw_rate")
Observation = dict[str, np.ndarray]


class Sensors:
    def __init__(
        self, sim: BaseSimulator, mounted: Mounted, camera_noise: float, lidar_noise: float, odometry: bool
    ) -> None:
        """The noises are standard deviations, in steps of an 8-bit value and in metres of range."""
        if not (0 <= camera_noise < np.inf and 0 <= lidar_noise < np.inf):
            raise ValueError("camera_noise and lidar_noise are standard deviations, of 0 or more")
        self.sim = sim
        self.cameras = mounted.cameras
        self.lenses = {name: camera.lens for name, camera in mounted.rig.cameras.items()}
        self.beams = mounted.rig.lidar
        self.rates = mounted.rig.rates
        self.camera_noise = camera_noise
        self.lidar_noise = lidar_noise
        self.odometry = odometry
        self._shown: tuple[Episode, int] | None = None
        if taken := set(self.cameras) & {*RESERVED, *(ODOMETRY if odometry else ()), *map(time_key, self.rates)}:
            raise ValueError(f"a camera cannot be named {taken.pop()!r}, which is another observation's name")

    @property
    def ray_count(self) -> int:
        return len(self.beams.elevations) * len(self.beams.delays) if self.beams else 0

    def look_at(self, episode: Episode) -> None:
        """Shows the simulator the episode's traffic, once for each step."""
        if self._shown != (episode, episode.steps):
            self.sim.traffic = episode.traffic.cast_now()
            self._shown = episode, episode.steps

    def observe(self, episode: Episode, random: np.random.Generator, held: Observation) -> Observation:
        """A sensor that is not due repeats its reading in `held`."""
        observation = {"speed": np.array([episode.ego.speed], np.float32), "route": episode.route_ahead()}
        for name in [*self.cameras, *([LIDAR] if self.beams else [])]:
            if name not in self.rates:
                observation[name] = self._read(name, episode, random)
            elif _is_due(self.rates[name], episode):
                observation[name] = self._read(name, episode, random)
                observation[time_key(name)] = np.array([episode.time])
            else:
                observation |= {key: held[key].copy() for key in (name, time_key(name))}
        return observation | odometry_of(episode) if self.odometry else observation

    def to_hold(self, observation: Observation) -> Observation:
        """Copies, since a policy may write into what it gets."""
        return {key: observation[key].copy() for name in self.rates for key in (name, time_key(name))}

    def _read(self, name: str, episode: Episode, random: np.random.Generator) -> np.ndarray:
        self.look_at(episode)
        if self.beams and name == LIDAR:
            return self._sweep(self.beams, episode, random)
        rgb = self.sim.rgb(self.cameras[name], episode.pose, episode.time, episode.velocity)
        if not self.camera_noise:
            return rgb
        noise = self.camera_noise * random.standard_normal(rgb.shape, np.float32)
        return (rgb + noise).round().clip(0, 255).astype(np.uint8)

    def _sweep(self, beams: Beams, episode: Episode, random: np.random.Generator) -> np.ndarray:
        """(rays, 4): x, y, z and intensity, or zeros for a ray that did not return."""
        sweep = self.sim.lidar(episode.pose, episode.time, episode.velocity, beams)
        points = sweep.points
        if self.lidar_noise:
            rays = points - beams.body_from_lidar[:3, 3]
            errors = self.lidar_noise * random.standard_normal((len(points), 1), np.float32)
            points = points + errors * rays / np.linalg.norm(rays, axis=1, keepdims=True)
        table = np.zeros((self.ray_count, 4), np.float32)
        table[sweep.rays, :3] = points
        table[sweep.rays, 3] = sweep.intensity
        return table


def boxes_of(episode: Episode) -> list[ObjectBox]:
    """As `Simulator.boxes` gives them."""
    traffic = episode.traffic
    poses, velocities = seen_from(traffic.rows, episode.pose, episode.velocity)
    present = is_present(traffic.rows).tolist()
    return [
        ObjectBox(label.number, label.kind, pose, label.size, velocity, label.model_labelled)
        for label, pose, velocity, is_there in zip(traffic.labels, poses[1:], velocities[1:], present[1:])
        if is_there
    ]


def odometry_of(episode: Episode) -> Observation:
    return {
        "time": np.array([episode.time]),
        "pose": invert(episode.first_pose) @ episode.pose,
        "yaw_rate": np.array([episode.yaw_rate], np.float32),
    }


def _is_due(rate: float, episode: Episode) -> bool:
    """A sensor is read at the first step of each of its periods."""
    periods_per_step = rate * episode.step_length
    periods = episode.steps * periods_per_step + 1e-6
    return math.floor(periods) > math.floor(periods - periods_per_step)
