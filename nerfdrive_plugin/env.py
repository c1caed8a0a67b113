"""The gymnasium environment `nerfdrive/Drive-v0`. `docs/closed-loop.md` describes it."""

import copy
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import gymnasium
import numpy as np
from gymnasium import spaces

from nerfdrive_plugin.api import Beams, Simulator
from nerfdrive_plugin.sim.sensing import Cameras, Sensors, boxes_of
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.support.messages import quiet
from nerfdrive_plugin.support.shipped import find_shipped
from nerfdrive_plugin.traffic.ego import bicycle
from nerfdrive_plugin.traffic.episode import ROUTE_AHEAD_M, STEP_S, Episode, Snapshot

TERMINAL = ("collision", "off road", "arrived")
"""The other endings only cut an episode short."""
PENALTY_M = 20.0
"""The reward is the metres gained along the route, less this for an ending that is the policy's fault."""
MAX_COORDINATE_M = 1e4
STEPS_S = (0.001, 1.0)
"""The shortest and the longest."""
Observation = dict[str, np.ndarray]
File = str | os.PathLike[str]

_worlds: WeakValueDictionary[str, World] = WeakValueDictionary()
"""Environments of one process that open the same scene file share it."""


class _ObjectId(int):
    """A vector environment gathers plain ints in an array of ints, which could not take another's None."""


@dataclass(frozen=True, eq=False)
class _State:
    episode: Snapshot
    random: np.random.Generator
    """As it was before the last observation's noise was drawn."""


class DriveEnv(gymnasium.Env):
    metadata = {"render_modes": ["rgb_array"], "render_fps": round(1 / STEP_S)}  # noqa: RUF012

    def __init__(
        self,
        scene: File,
        scenario: File | None = None,
        cameras: Cameras = None,
        lidar: bool | Beams = False,
        camera_noise: float = 0.0,
        lidar_noise: float = 0.0,
        device: str = "auto",
        render_mode: str | None = None,
        step: float = STEP_S,
        map: File | None = None,
    ) -> None:
        if not STEPS_S[0] <= step <= STEPS_S[1]:
            raise ValueError(f"step is in seconds, from {STEPS_S[0]} to {STEPS_S[1]}")
        self.scenario = None if scenario is None else find_shipped(os.fspath(scenario), "scenario")
        with quiet():
            self._sim = Simulator(_world_of(Path(scene), None if map is None else Path(map), device))
            self.sensors = Sensors(self._sim, cameras, lidar, camera_noise, lidar_noise)
            self.course = self._sim.world.course
        self.render_mode = render_mode
        self.metadata = self.metadata | {"render_fps": round(1 / step)}
        self.episode: Episode | None = None
        self._step_length = float(step)
        self._random_state: Any = None

        least = np.array([-bicycle.GRIP_M_S2, -bicycle.MAX_STEERING_RAD], np.float32)
        most = np.array([bicycle.MAX_ACCELERATION_M_S2, bicycle.MAX_STEERING_RAD], np.float32)
        self.action_space = spaces.Box(least, most)
        parts: dict[str, spaces.Space] = {
            "speed": spaces.Box(0.0, bicycle.MAX_SPEED_M_S, (1,)),
            "route": spaces.Box(-MAX_COORDINATE_M, MAX_COORDINATE_M, (len(ROUTE_AHEAD_M), 2)),
        }
        for name, lens in self.sensors.lenses.items():
            parts[name] = spaces.Box(0, 255, (lens.height, lens.width, 3), np.uint8)
        if self.sensors.beams:
            parts["lidar"] = spaces.Box(-MAX_COORDINATE_M, MAX_COORDINATE_M, (self.sensors.ray_count, 4))
        self.observation_space = spaces.Dict(parts)

    @property
    def sim(self) -> Simulator:
        """Its sensors see the episode's traffic as that is now."""
        if self.episode is not None:
            self.sensors.look_at(self.episode)
        return self._sim

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        with quiet():
            self.episode = Episode(self.course, self.scenario, self.np_random, self._step_length)
        return self._observe(self.episode), self._info(self.episode)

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
        return self._observe(episode), reward, terminated, truncated, self._info(episode)

    def snapshot(self) -> object:
        """The episode's whole state. It pickles, and later steps do not change it."""
        if self.episode is None:
            raise gymnasium.error.ResetNeeded("no episode has begun: call reset")
        random = copy.deepcopy(self.np_random)
        random.bit_generator.state = self._random_state
        return _State(self.episode.snapshot(), random)

    def restore(self, state: object) -> tuple[Observation, dict[str, Any]]:
        """Goes on from a snapshot of any environment on this scene. Returns that moment's observation and info."""
        if not isinstance(state, _State):
            raise ValueError("restore takes what snapshot returned")
        self.episode = Episode.restored(self.course, state.episode)
        self.np_random = copy.deepcopy(state.random)
        return self._observe(self.episode), self._info(self.episode)

    def render(self) -> Any:
        """The front camera's picture."""
        if self.render_mode is None or self.episode is None:
            return None
        return self.sim.camera(self._sim.cameras[0], self.episode.pose, self.episode.time, self.episode.velocity).rgb

    def _observe(self, episode: Episode) -> Observation:
        self._random_state = self.np_random.bit_generator.state
        return self.sensors.observe(episode, self.np_random)

    def _info(self, episode: Episode) -> dict[str, Any]:
        info = {"t": episode.time, "pose": episode.pose.copy(), "boxes": boxes_of(episode), "ended": episode.ended}
        if episode.collision is None:
            return info
        collision = asdict(episode.collision)
        if episode.collision.object is not None:
            collision["object"] = _ObjectId(episode.collision.object)
        return info | {"collision": collision}


def _world_of(scene: Path, lane_map: Path | None, device: str) -> World:
    files = [scene, lane_map] if lane_map else [scene]
    key = digest(device, *(file.resolve() for file in files)) if all(file.is_file() for file in files) else None
    if key is None or (world := _worlds.get(key)) is None:
        world = Simulator.open(scene, device).world
        world = world.with_map(lane_map) if lane_map else world
    if key is not None:
        _worlds[key] = world
    return world


gymnasium.register("nerfdrive/Drive-v0", entry_point=f"{__name__}:DriveEnv")
