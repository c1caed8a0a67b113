"""A policy's sensors: their observations, with seeded noise if it is asked for."""

from collections.abc import Mapping, Sequence

import numpy as np

from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.sim.simulator import BaseSimulator, Camera, ObjectBox
from nerfdrive_plugin.traffic.episode import Episode
from nerfdrive_plugin.traffic.others.table import is_present, seen_from

RESERVED = ("speed", "route", "lidar")
Cameras = Sequence[str] | Mapping[str, Camera] | None


class Sensors:
    def __init__(
        self, sim: BaseSimulator, cameras: Cameras, lidar: bool | Beams, camera_noise: float, lidar_noise: float
    ) -> None:
        """The noises are standard deviations, in steps of an 8-bit value and in metres of range."""
        if not (0 <= camera_noise < np.inf and 0 <= lidar_noise < np.inf):
            raise ValueError("camera_noise and lidar_noise are standard deviations, of 0 or more")
        cameras = sim.cameras[:1] if cameras is None else [cameras] if isinstance(cameras, str) else cameras
        self.sim = sim
        self.cameras: dict[str, str | Camera] = {**cameras} if isinstance(cameras, Mapping) else {n: n for n in cameras}
        if taken := set(self.cameras) & set(RESERVED):
            raise ValueError(f"a camera cannot be named {taken.pop()!r}, which is another observation's name")
        self.lenses = {
            name: (camera if isinstance(camera, Camera) else sim.calibration(camera)).lens
            for name, camera in self.cameras.items()
        }
        own_beams = sim.beams if lidar else None  # Raises now, if the scene has no LiDAR.
        self.beams = lidar if isinstance(lidar, Beams) else own_beams
        self.camera_noise = camera_noise
        self.lidar_noise = lidar_noise
        self._shown: tuple[Episode, int] | None = None

    @property
    def ray_count(self) -> int:
        return len(self.beams.elevations) * len(self.beams.delays) if self.beams else 0

    def look_at(self, episode: Episode) -> None:
        """Shows the simulator the episode's traffic, once for each step."""
        if self._shown != (episode, episode.steps):
            self.sim.traffic = episode.traffic.cast_now()
            self._shown = episode, episode.steps

    def observe(self, episode: Episode, random: np.random.Generator) -> dict[str, np.ndarray]:
        observation = {"speed": np.array([episode.ego.speed], np.float32), "route": episode.route_ahead()}
        if self.cameras or self.beams:
            self.look_at(episode)
        for name, camera in self.cameras.items():
            rgb = self.sim.camera(camera, episode.pose, episode.time, episode.velocity).rgb
            if self.camera_noise:
                noise = self.camera_noise * random.standard_normal(rgb.shape, np.float32)
                rgb = (rgb + noise).round().clip(0, 255).astype(np.uint8)
            observation[name] = rgb
        if self.beams:
            observation["lidar"] = self._sweep(self.beams, episode, random)
        return observation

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
