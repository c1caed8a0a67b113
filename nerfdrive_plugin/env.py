"""The gymnasium environment `nerfdrive/Drive-v0`. `docs/closed-loop.md` describes it."""

import os
from dataclasses import asdict
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from nerfdrive_plugin.api import Beams, Simulator
from nerfdrive_plugin.traffic.ego import bicycle
from nerfdrive_plugin.traffic.episode import ROUTE_POINTS, STEP_S, Course, Episode
from nerfdrive_plugin.sim.sensing import Cameras, Sensors
from nerfdrive_plugin.support.messages import quiet
from nerfdrive_plugin.support.shipped import find_shipped

TERMINAL = ("collision", "off road", "arrived")
"""The other endings only cut an episode short."""
PENALTY_M = 20.0
"""The reward is the metres gained along the route, less this for an ending that is the policy's fault."""
MAX_COORDINATE_M = 1e4
Observation = dict[str, np.ndarray]


class _ObjectId(int):
    """A vector environment gathers plain ints in an array of ints, which could not take another's None."""


class DriveEnv(gymnasium.Env):
    metadata = {"render_modes": ["rgb_array"], "render_fps": round(1 / STEP_S)}  # noqa: RUF012

    def __init__(
        self,
        scene: str | os.PathLike[str],
        scenario: str | os.PathLike[str] | None = None,
        cameras: Cameras = None,
        lidar: bool | Beams = False,
        camera_noise: float = 0.0,
        lidar_noise: float = 0.0,
        device: str = "auto",
        render_mode: str | None = None,
    ) -> None:
        self.scenario = None if scenario is None else find_shipped(os.fspath(scenario), "scenario")
        self.sim = Simulator.open(scene, device)
        self.sensors = Sensors(self.sim, cameras, lidar, camera_noise, lidar_noise)
        with quiet():
            self.course = Course(self.sim.traffic)
        self.render_mode = render_mode
        self.episode: Episode | None = None

        least = np.array([-bicycle.GRIP_M_S2, -bicycle.MAX_STEERING_RAD], np.float32)
        most = np.array([bicycle.MAX_ACCELERATION_M_S2, bicycle.MAX_STEERING_RAD], np.float32)
        self.action_space = spaces.Box(least, most)
        parts: dict[str, spaces.Space] = {
            "speed": spaces.Box(0.0, bicycle.MAX_SPEED_M_S, (1,)),
            "route": spaces.Box(-MAX_COORDINATE_M, MAX_COORDINATE_M, (ROUTE_POINTS, 2)),
        }
        for name, lens in self.sensors.lenses.items():
            parts[name] = spaces.Box(0, 255, (lens.height, lens.width, 3), np.uint8)
        if self.sensors.beams:
            parts["lidar"] = spaces.Box(-MAX_COORDINATE_M, MAX_COORDINATE_M, (self.sensors.ray_count, 4))
        self.observation_space = spaces.Dict(parts)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        with quiet():
            self.episode = Episode(self.course, self.scenario, self.np_random)
        return self.sensors.observe(self.episode, self.np_random), self._info(self.episode)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        episode = self.episode
        if episode is None or episode.ended:
            raise gymnasium.error.ResetNeeded("the episode has ended or has not begun: call reset")
        before = episode.along
        episode.step(action)
        to_blame = episode.ended == "off road" or (episode.collision is not None and episode.collision.at_fault)
        reward = episode.along - before
        if to_blame:
            reward -= PENALTY_M
        terminated = episode.ended in TERMINAL
        truncated = episode.ended is not None and not terminated
        return self.sensors.observe(episode, self.np_random), reward, terminated, truncated, self._info(episode)

    def render(self) -> Any:
        """The front camera's picture."""
        if self.render_mode is None or self.episode is None:
            return None
        self.episode.show_to_sensors()
        return self.sim.camera(self.sim.cameras[0], self.episode.pose, self.episode.time, self.episode.velocity).rgb

    def _info(self, episode: Episode) -> dict[str, Any]:
        info = {"t": episode.time, "pose": episode.pose.copy(), "boxes": episode.boxes(), "ended": episode.ended}
        if episode.collision is None:
            return info
        collision = asdict(episode.collision)
        if episode.collision.object is not None:
            collision["object"] = _ObjectId(episode.collision.object)
        return info | {"collision": collision}


gymnasium.register("nerfdrive/Drive-v0", entry_point=f"{__name__}:DriveEnv")
