"""The gymnasium environment `nerfdrive/Drive-v0`. `docs/closed-loop.md` describes it."""

import copy
import os
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal
from weakref import WeakValueDictionary

import gymnasium
import numpy as np
from gymnasium import spaces

from nerfdrive_plugin.api import Beams, Simulator
from nerfdrive_plugin.rig.rig import time_key
from nerfdrive_plugin.sim.mounting import Cameras, mount_file, mount_recorded
from nerfdrive_plugin.sim.sensing import Observation, Sensors, boxes_of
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
MAX_WAY_M = 1e6
MAX_TIME_S = 1e6
MAX_YAW_RATE_RAD_S = 100.0
STEPS_S = (0.001, 1.0)
"""The shortest and the longest."""
MAX_LATENCY_S = 10.0
"""A greater number is likely to be milliseconds."""
MEASURED = "measured"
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
    held: Observation


class DriveEnv(gymnasium.Env):
    metadata = {"render_modes": ["rgb_array"], "render_fps": round(1 / STEP_S)}  # noqa: RUF012

    def __init__(
        self,
        scene: File,
        scenario: File | None = None,
        cameras: Cameras = None,
        lidar: bool | Beams | None = None,
        camera_noise: float = 0.0,
        lidar_noise: float = 0.0,
        device: str = "auto",
        render_mode: str | None = None,
        step: float = STEP_S,
        map: File | None = None,
        rig: File | None = None,
        latency: float | Literal["measured"] = 0.0,
        odometry: bool = False,
    ) -> None:
        if not STEPS_S[0] <= step <= STEPS_S[1]:
            raise ValueError(f"step is in seconds, from {STEPS_S[0]} to {STEPS_S[1]}")
        if latency != MEASURED and (isinstance(latency, str) or not 0 <= latency <= MAX_LATENCY_S):
            raise ValueError(f"latency is in seconds, from 0 to {MAX_LATENCY_S:g}, or {MEASURED!r}")
        self.scenario = None if scenario is None else find_shipped(os.fspath(scenario), "scenario")
        with quiet():
            self._sim = Simulator(_world_of(Path(scene), None if map is None else Path(map), device))
            if rig is None:
                mounted = mount_recorded(self._sim, cameras, lidar, float(step))
            else:
                mounted = mount_file(self._sim, Path(rig), cameras, lidar, float(step))
        self.sensors = Sensors(self._sim, mounted, camera_noise, lidar_noise, odometry)
        self.course = mounted.course
        self.rig = mounted.rig
        """What a policy's `start` takes."""
        self._front = mounted.front
        self._latency = latency
        self._observed_at = 0.0
        self._held: Observation = {}
        self.render_mode = render_mode
        self.metadata = self.metadata | {"render_fps": round(1 / step)}
        self.episode: Episode | None = None
        self._step_length = float(step)
        self._random_state: Any = None

        car = self.rig.vehicle
        least = np.array([-car.max_braking, -car.max_steering], np.float32)
        most = np.array([car.max_acceleration, car.max_steering], np.float32)
        self.action_space = spaces.Box(least, most)
        self.observation_space = _space_of(self.sensors)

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
        latency = time.perf_counter() - self._observed_at if self._latency == MEASURED else self._latency
        return self._step(action, float(latency))

    def _step(self, action: Any, latency: float) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        episode = self.episode
        if episode is None or episode.ended:
            raise gymnasium.error.ResetNeeded("the episode has ended or has not begun: call reset")
        before = episode.along
        episode.step(action, latency)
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
        return _State(self.episode.snapshot(), random, self._held)

    def restore(self, state: object) -> tuple[Observation, dict[str, Any]]:
        """Goes on from a snapshot of any environment on this scene. Returns that moment's observation and info."""
        if not isinstance(state, _State):
            raise ValueError("restore takes what snapshot returned")
        if state.held.keys() != {key for name in self.rig.rates for key in (name, time_key(name))}:
            raise ValueError("this snapshot is of a rig whose sensors have other rates")
        self.episode = Episode.restored(self.course, state.episode)
        self.np_random = copy.deepcopy(state.random)
        self._held = state.held
        return self._observe(self.episode), self._info(self.episode)

    def render(self) -> Any:
        """The front camera's picture."""
        if self.render_mode is None or self.episode is None:
            return None
        return self.sim.camera(self._front, self.episode.pose, self.episode.time, self.episode.velocity).rgb

    def _observe(self, episode: Episode) -> Observation:
        self._random_state = self.np_random.bit_generator.state
        observation = self.sensors.observe(episode, self.np_random, self._held)
        self._held = self.sensors.to_hold(observation)
        self._observed_at = time.perf_counter()
        return observation

    def _info(self, episode: Episode) -> dict[str, Any]:
        info = {"t": episode.time, "pose": episode.pose.copy(), "boxes": boxes_of(episode), "ended": episode.ended}
        if episode.collision is None:
            return info
        collision = asdict(episode.collision)
        if episode.collision.object is not None:
            collision["object"] = _ObjectId(episode.collision.object)
        return info | {"collision": collision}


def _space_of(sensors: Sensors) -> spaces.Dict:
    parts: dict[str, spaces.Space] = {
        "speed": spaces.Box(0.0, bicycle.MAX_SPEED_M_S, (1,)),
        "route": spaces.Box(-MAX_COORDINATE_M, MAX_COORDINATE_M, (len(ROUTE_AHEAD_M), 2)),
    }
    for name, lens in sensors.lenses.items():
        parts[name] = spaces.Box(0, 255, (lens.height, lens.width, 3), np.uint8)
    if sensors.beams:
        parts["lidar"] = spaces.Box(-MAX_COORDINATE_M, MAX_COORDINATE_M, (sensors.ray_count, 4))
    for name in sensors.rates:
        parts[time_key(name)] = spaces.Box(0.0, MAX_TIME_S, (1,), np.float64)
    if sensors.odometry:
        parts["time"] = spaces.Box(0.0, MAX_TIME_S, (1,), np.float64)
        parts["pose"] = spaces.Box(-MAX_WAY_M, MAX_WAY_M, (4, 4), np.float64)
        parts["yaw_rate"] = spaces.Box(-MAX_YAW_RATE_RAD_S, MAX_YAW_RATE_RAD_S, (1,))
    return spaces.Dict(parts)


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
