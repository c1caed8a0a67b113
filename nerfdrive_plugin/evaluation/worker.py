"""One episode, from its job to its result. It runs in any process that can open the scene and the policy."""

import contextlib
import tempfile
import traceback
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.policies import find_policy, fresh
from nerfdrive_plugin.sim.as_bag import recording
from nerfdrive_plugin.sim.film import write_video
from nerfdrive_plugin.sim.loop import scores
from nerfdrive_plugin.sim.loop.episode import STEP_S, Episode
from nerfdrive_plugin.support.messages import quiet

NEAR_THE_PATH_M = 25.0
"""The report draws the actors that came this near."""


@dataclass(frozen=True)
class Setup:
    """What all episodes of an evaluation share."""

    policy: str
    folder: Path
    cameras: tuple[str, ...] | None
    lidar: bool
    """Where the scene has one."""
    camera_noise: float
    lidar_noise: float
    films: bool
    bags: bool
    device: str


@dataclass(frozen=True)
class Job:
    name: str
    scene: Path
    scenario: Path | None
    seed: int
    setup: Setup


def use_threads(count: int) -> None:
    torch.set_num_threads(count)


@lru_cache(maxsize=1)
def environment(scene: Path, setup: Setup) -> DriveEnv:
    """Jobs come scene by scene, so one is kept."""
    noise = {"camera_noise": setup.camera_noise, "lidar_noise": setup.lidar_noise}
    env = DriveEnv(scene, None, setup.cameras, device=setup.device, render_mode="rgb_array", **noise)  # type: ignore[arg-type]
    if setup.lidar and env.sim.world.lidar:
        env.sensors.beams = env.sim.beams
    return env


@quiet()
def run_episode(job: Job) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Plain values, and the content of its files by suffix."""
    env = environment(job.scene, job.setup)
    env.scenario = job.scenario
    reference_speed = _reference_speed(env, job.seed)
    trace = scores.Trace()
    with tempfile.TemporaryDirectory() as scratch:
        error = _drive(env, job, trace, Path(scratch))
        files = {path.suffix: path.read_bytes() for path in Path(scratch).iterdir()}

    episode = env.episode
    assert episode is not None
    collision = episode.collision
    marks = {"ncap_score": scores.ncap_score(collision.speed if collision else None, reference_speed)}
    marks |= scores.hd_score(trace, episode.ended, episode.progress)
    result = {
        "name": job.name,
        "scene": job.scene.name,
        "scenario": job.scenario.stem if job.scenario else "recorded",
        "seed": job.seed,
        "ended": "failed" if error else episode.ended,
        "error": error,
        "seconds": episode.time,
        "collision": asdict(collision) if collision else None,
        "reference_speed": reference_speed,
        **(dict.fromkeys(marks, 0.0) if error else marks),
        "trace": _drawn(episode, trace),
    }
    return result, files


def _reference_speed(env: DriveEnv, seed: int) -> float:
    """That at which a driver who does nothing hits an actor, or else the car's own."""
    episode = Episode(env.course, env.scenario, np.random.default_rng(seed))
    while not episode.ended:
        episode.step((0.0, 0.0))
    return episode.collision.speed if episode.collision else episode.car.speed


def _drive(env: DriveEnv, job: Job, trace: scores.Trace, folder: Path) -> str | None:
    """Returns the policy's error, if it has one."""
    observation, _ = env.reset(seed=job.seed)
    episode = env.episode
    assert episode is not None
    frames = []
    error = None
    policy = None
    with recording(folder / "bag.mcap", env.sim) if job.setup.bags else contextlib.nullcontext() as bag:
        while True:
            trace.add(episode)
            if job.setup.films:
                pictures = [observation[name] for name in env.sensors.cameras]
                frames.append(pictures[0].copy() if pictures else env.render())
            if bag:
                episode.show_to_sensors()
                bag.record(episode.pose, episode.time, episode.velocity)
            if episode.ended:
                break
            try:
                policy = policy or fresh(find_policy(job.setup.policy, job.setup.folder))
                action = episode.action_from(policy(observation))
            except (Exception, SystemExit) as fault:  # The policy's own, which fails just this episode.
                error = "".join(traceback.format_exception_only(fault)).strip()
                break
            observation, *_ = env.step(action)
    if frames:
        write_video(folder / "film.mp4", frames, 1 / STEP_S, quality="small")
    return error


def _drawn(episode: Episode, trace: scores.Trace) -> dict[str, Any]:
    """What the report's pictures need."""
    cars = np.array(trace.cars)
    actors = []
    for own in np.array(trace.actors).transpose(1, 0, 2):
        there = ~np.isnan(own[:, 0])
        if (np.linalg.norm(own[there, :2] - cars[there, :2], axis=1) < NEAR_THE_PATH_M).any():
            actors.append({"path": own[there, :2][::3].round(2).tolist(), "last": own[there][-1].round(2).tolist()})
    street = episode.course.street
    near = (street.rows > episode.first_along - 5) & (street.rows < episode.along + 15)
    edges = [street.road.points(street.rows[near], sign * street.edges[near, i]) for i, sign in enumerate((-1, 1))]
    return {
        "car": {"path": cars[:, :2].round(2).tolist(), "last": cars[-1].round(2).tolist()},
        "speeds": np.round(trace.speeds, 2).tolist(),
        "actors": actors,
        "edges": [edge[:, :2].round(2).tolist() for edge in edges],
    }
