"""One episode, from its job to its result. It runs in any process that can open the scene and the policy."""

import atexit
import contextlib
import tempfile
from dataclasses import asdict, dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.env import MEASURED, DriveEnv
from nerfdrive_plugin.evaluation import scores
from nerfdrive_plugin.evaluation.jobs import Job, Setup, Source
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.evaluation.policy.process import PolicyProcess
from nerfdrive_plugin.evaluation.policy.sources import Stamps
from nerfdrive_plugin.evaluation.recorder import recorder_of
from nerfdrive_plugin.evaluation.trace import Trace
from nerfdrive_plugin.evaluation.verdict import Outcome, Yardstick, measure_yardstick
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
        return Finished(_unstaged(job, misfit), {}, {})
    trace = Trace(job.setup.step)
    with tempfile.TemporaryDirectory() as scratch:
        fault, sources = _drive(env, job, trace, Path(scratch))
        files = {path.suffix: path.read_bytes() for path in Path(scratch).iterdir()}
    assert env.episode is not None
    return Finished(_result(job, env.episode, yardstick, trace, fault), files, sources)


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


def _drive(env: DriveEnv, job: Job, trace: Trace, folder: Path) -> tuple[PolicyFault | None, Stamps]:
    """Returns the policy's fault, if it has one, and the files that it has read."""
    observation, _ = env.reset(seed=job.seed)
    episode = env.episode
    assert episode is not None
    policy = policy_for(job)
    with recorder_of(env, job.setup, trace, folder) as record:
        record(observation)
        try:
            asks_for_odometry = policy.begin_episode(env.rig)
            while not episode.ended:
                answer, seconds = policy.act(odometry_of(episode) | observation if asks_for_odometry else observation)
                latency = seconds if job.setup.latency_ms == MEASURED else job.setup.latency_ms / 1000
                trace.latencies.append(latency)
                observation, *_ = env._step(_checked(episode, answer), latency)
                record(observation)
            policy.end_episode()
            return None, policy.sources()
        except PolicyFault as fault:
            with contextlib.suppress(PolicyFault):  # The first fault is the one that tells the cause.
                policy.end_episode()
            return fault, {}


def _checked(episode: Episode, answer: np.ndarray) -> np.ndarray:
    try:
        return episode.checked(answer)
    except ValueError as error:
        raise PolicyFault(f"ValueError: {error}") from None


def _result(
    job: Job, episode: Episode, yardstick: Yardstick, trace: Trace, fault: PolicyFault | None
) -> dict[str, Any]:
    outcome = Outcome.of(episode)
    marks = {"ncap_score": scores.ncap_score(outcome, yardstick)}
    marks |= scores.hd_score(trace, outcome, yardstick.completion(outcome.progress))
    reason = yardstick.reason(outcome)
    if fault:
        marks = dict.fromkeys(marks, 0.0)
        reason = f"the policy failed: {fault.message}"
    if yardstick.void:
        reason = f"no test: {yardstick.void}"
    return _identity(job) | {
        "passed": None if yardstick.void else reason is None,
        "reason": reason,
        "void": yardstick.void,
        "ended": "failed" if fault else outcome.ended,
        "error": fault and fault.message,
        "traceback": fault and fault.details,
        "seconds": outcome.seconds,
        "speed": yardstick.start_speed,
        "latency_ms": 1000 * float(np.mean(trace.latencies)) if trace.latencies else None,
        "progress": outcome.progress,
        "careful_progress": yardstick.careful.progress,
        "collision": asdict(outcome.collision) if outcome.collision else None,
        "reference_speed": scores.reference_speed(outcome, yardstick),
        **marks,
        "trace": trace.drawn(episode),
    }


def _unstaged(job: Job, misfit: Misfit) -> dict[str, Any]:
    """Of an episode for which the street lacks something. Nobody drove in it."""
    where, cause, remedy, _ = misfit.args
    void = f"{Path(where).name}: {cause}. {remedy.rstrip('.')}"
    unknown = "passed", "error", "traceback", "collision", "speed", "latency_ms", "reference_speed", "trace"
    nothing = dict.fromkeys(unknown)
    zeros = dict.fromkeys(("seconds", "progress", "careful_progress", *scores.BEST), 0.0)
    return _identity(job) | {"reason": f"no test: {void}", "void": void, "ended": "not staged"} | nothing | zeros


def _identity(job: Job) -> dict[str, Any]:
    return {"name": job.name, "scene": job.scene.label, "scenario": job.scenario.label, "seed": job.seed}
