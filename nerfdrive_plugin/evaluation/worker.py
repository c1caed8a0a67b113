"""One episode, from its job to its result. It runs in any process that can open the scene and the policy."""

import atexit
import contextlib
import tempfile
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.jobs import Job, Setup, Source
from nerfdrive_plugin.evaluation.keeping.recorder import recorder_of
from nerfdrive_plugin.evaluation.keeping.trace import Trace
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.evaluation.policy.process import PolicyProcess
from nerfdrive_plugin.evaluation.policy.sources import Stamps
from nerfdrive_plugin.evaluation.result import result_of, unstaged
from nerfdrive_plugin.evaluation.verdict import measure_yardstick
from nerfdrive_plugin.rig.files import read_rig
from nerfdrive_plugin.sim.mounting import has_sensors
from nerfdrive_plugin.sim.sensing import odometry_of
from nerfdrive_plugin.support.messages import quiet
from nerfdrive_plugin.traffic.episode import Episode
from nerfdrive_plugin.traffic.scenario.entries import Misfit

_policies: dict[str, PolicyProcess] = {}
"""By run. There is one at most."""


@dataclass(frozen=True)
class Finished:
    result: dict[str, Any]
    """Plain values."""
    files: dict[str, bytes]
    """By suffix."""
    sources: Stamps


def policy_for(job: Job) -> PolicyProcess:
    if job.run not in _policies:
        _close_the_policy()
        _policies[job.run] = PolicyProcess(job.setup.policy, job.setup.folder, job.setup.timeout)
    return _policies[job.run]


def environment_for(job: Job) -> DriveEnv:
    env = _environment(job.scene, job.setup, job.run)
    env.scenario = job.scenario.path
    return env


def new_episode(job: Job) -> Episode:
    """The one that the environment makes of this seed."""
    return Episode(environment_for(job).course, job.scenario.path, np.random.default_rng(job.seed), job.setup.step)


@atexit.register
def release() -> None:
    """Lets go of the policy and the scene."""
    _close_the_policy()
    _environment.cache_clear()


def release_run(run: str) -> None:
    """The same, unless a cluster's worker has gone on to another evaluation."""
    if run in _policies:
        release()


@quiet()
def run_episode(job: Job) -> Finished:
    env = environment_for(job)
    try:
        yardstick = measure_yardstick(lambda: new_episode(job))
    except Misfit as misfit:
        return Finished(unstaged(job, misfit), {}, {})
    with tempfile.TemporaryDirectory() as scratch:
        trace, fault, sources = _drive(env, job, Path(scratch))
        files = {path.suffix: path.read_bytes() for path in Path(scratch).iterdir()}
    assert env.episode is not None
    return Finished(result_of(job, env.episode, yardstick, trace, fault), files, sources)


def _close_the_policy() -> None:
    while _policies:
        _policies.popitem()[1].close()


@lru_cache(maxsize=1)
def _environment(scene: Source, setup: Setup, _run: str) -> DriveEnv:
    """Jobs come scene by scene, so one is kept."""
    assert scene.path is not None
    with_its_sensors = partial(
        DriveEnv,
        scene.path,
        cameras=setup.cameras,
        camera_noise=setup.camera_noise,
        lidar_noise=setup.lidar_noise,
        device=setup.device,
        render_mode="rgb_array",
        step=setup.step,
        map=setup.map,
        rig=setup.rig,
        odometry=setup.odometry,
    )
    env = with_its_sensors(lidar=None if setup.lidar else False)
    has_the_recordings_sensors = setup.rig is None or not has_sensors(read_rig(setup.rig))
    if setup.lidar and has_the_recordings_sensors and env.sim.world.lidar:
        return with_its_sensors(lidar=True)
    return env


def _drive(env: DriveEnv, job: Job, folder: Path) -> tuple[Trace, PolicyFault | None, Stamps]:
    """Also returns the policy's fault, if it has one, and the files that it has read."""
    observation, _ = env.reset(seed=job.seed)
    episode = env.episode
    assert episode is not None
    policy = policy_for(job)
    film = folder / "film.mp4" if job.setup.films else None
    bag = folder / "bag.mcap" if job.setup.bags else None
    with recorder_of(env, film, bag, has_a_rig=job.setup.rig is not None) as recorder:
        recorder.observed(observation)
        try:
            asks_for_odometry = policy.begin_episode(env.rig)
            while not episode.ended:
                answer, seconds = policy.act(odometry_of(episode) | observation if asks_for_odometry else observation)
                latency = seconds if job.setup.latency is None else job.setup.latency
                recorder.answered(_checked(episode, answer), latency)
                observation, *_ = env._step(answer, latency)
                recorder.observed(observation)
            policy.end_episode()
            return recorder.trace, None, policy.sources()
        except PolicyFault as fault:
            with contextlib.suppress(PolicyFault):  # The first fault is the one that tells the cause.
                policy.end_episode()
            return recorder.trace, fault, {}


def _checked(episode: Episode, answer: np.ndarray) -> np.ndarray:
    try:
        return episode.checked(answer)
    except ValueError as error:
        raise PolicyFault(f"ValueError: {error}") from None
