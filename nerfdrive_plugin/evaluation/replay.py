"""One episode of an evaluation once more, from its stored answers or with its policy in this process."""

import contextlib
import pdb
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.jsonfile import read_object
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation import worker
from nerfdrive_plugin.evaluation.folder import EPISODES
from nerfdrive_plugin.evaluation.jobs import Job, Setup, Source, source_of
from nerfdrive_plugin.evaluation.keeping.recorder import recorder_of
from nerfdrive_plugin.evaluation.policy import host
from nerfdrive_plugin.evaluation.policy.finding import find_policy
from nerfdrive_plugin.evaluation.result import end_of
from nerfdrive_plugin.evaluation.verdict import Outcome, measure_yardstick
from nerfdrive_plugin.sim.sensing import Observation, odometry_of
from nerfdrive_plugin.support.messages import NerfdriveError, quiet, some_of, suggest
from nerfdrive_plugin.traffic.episode import Episode

TOLERANCE = 1e-6
"""In metres, seconds and radians. Another processor may round otherwise."""


@dataclass(frozen=True)
class Wishes:
    policy: str | None = None
    """Without one, the stored answers drive."""
    break_at: float | None = None
    """Seconds. The debugger enters the policy at the first step from then."""
    film: Path | None = None
    bag: Path | None = None
    scene: Path | None = None
    rig: Path | None = None
    map: Path | None = None
    """These three are for files that have moved."""


@dataclass(frozen=True)
class Replayed:
    outcome: Outcome
    reason: str | None
    """Why it does not pass."""
    is_the_same: bool
    first_difference: float | None
    """The time of the policy's first answer that is not the stored one."""


def find_episode(folder: Path, name: str) -> dict[str, Any]:
    """By its name, or by a beginning that no other has."""
    names = sorted(path.stem for path in (folder / EPISODES).glob("[!.]*.json"))
    if not names:
        raise NerfdriveError(folder, "it holds no episode", "Name the --output of an evaluation or a sweep.")
    found = [name] if name in names else [one for one in names if one.startswith(name)]
    if len(found) != 1:
        cause = f"{len(found)} episodes begin with {name!r}" if found else f"it has no episode {name!r}"
        raise NerfdriveError(folder, cause, f"{suggest(name, names)}Name one of: {some_of(found or names)}.")
    file = folder / EPISODES / f"{found[0]}.json"
    episode = read_object(file)
    if "replay" not in episode:
        raise NerfdriveError(file, "it is of a release that kept no actions", "Run the evaluation again.")
    if "answers" not in episode["replay"]:
        raise NerfdriveError(file, f"nobody drove in it ({episode['void']})", "Choose another episode.")
    return episode


def replay(stored: dict[str, Any], wishes: Wishes) -> Replayed:
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        stack.callback(worker.release)
        job = _job_of(stored, wishes, Path(scratch))
        with quiet():
            env = worker.environment_for(job)
            yardstick = measure_yardstick(lambda: worker.new_episode(job))
        observation, _ = env.reset(seed=job.seed)
        episode = env.episode
        assert episode is not None
        answers = [np.array(answer) for answer in stored["replay"]["answers"]]
        latencies = stored["replay"]["latencies"]
        policy = stack.enter_context(_policy_here(job.setup, env, episode, wishes)) if wishes.policy else None
        first_difference = None

        with recorder_of(env, wishes.film, wishes.bag, has_a_rig=job.setup.rig is not None) as recorder:
            recorder.observed(observation)
            while not episode.ended and (policy or episode.steps < len(answers)):
                before = answers[episode.steps] if episode.steps < len(answers) else np.empty(0)
                answer = policy(observation) if policy else before
                if first_difference is None and not _is_same(answer, before):
                    first_difference = episode.time
                latency = _latency(job.setup, latencies, episode.steps)
                recorder.answered(answer, latency)
                observation, *_ = env._step(answer, latency)
                recorder.observed(observation)

        outcome = Outcome.of(episode)
        is_the_same = _is_same(np.array(end_of(episode)), np.array(stored["replay"]["end"]))
        return Replayed(outcome, yardstick.reason(outcome), is_the_same, first_difference)


def _job_of(stored: dict[str, Any], wishes: Wishes, scratch: Path) -> Job:
    origins = stored["replay"]
    settings = origins["settings"]
    setup = Setup.from_stored(settings)
    scene = _unchanged(wishes.scene or Path(origins["scene"]), origins["scene_content"], "--scene")
    rig = _unchanged(wishes.rig or setup.rig, settings["rig_content"], "--rig")
    lane_map = _unchanged(wishes.map or setup.map, settings["map_content"], "--map")
    setup = replace(setup, rig=rig.path, map=lane_map.path)
    if not (wishes.policy or wishes.film or wishes.bag):
        setup = replace(setup, cameras=(), lidar=False)
    scenario = None
    if origins["scenario"] is not None:
        scenario = scratch / f"{Path(stored['scenario']).name}.yaml"
        scenario.write_bytes(origins["scenario"].encode())
    return Job(scene, source_of(scenario), stored["seed"], setup, lane_map.content, rig.content, run=scratch.name)


def _unchanged(path: Path | None, content: str, flag: str) -> Source:
    if path is not None and not path.is_file():
        raise NerfdriveError(path, "there is no such file now", f"Say where it is with {flag}.")
    if (source := source_of(path)).content != content:
        raise NerfdriveError(path, "it is not the file that the episode had", f"Name that one with {flag}.")
    return source


@contextlib.contextmanager
def _policy_here(
    setup: Setup, env: DriveEnv, episode: Episode, wishes: Wishes
) -> Iterator[Callable[[Observation], np.ndarray]]:
    """Nothing catches what it raises, so that a debugger can."""
    assert wishes.policy is not None
    is_its_own = wishes.policy == setup.policy and setup.folder.is_dir()
    named = find_policy(wishes.policy, setup.folder if is_its_own else Path.cwd(), setup.timeout)
    driver = named() if isinstance(named, type) else named
    if host.takes(driver, "start", 1):
        driver.start(env.rig)
    break_at = wishes.break_at

    def act(observation: Observation) -> np.ndarray:
        nonlocal break_at
        if host.asks_for_odometry(driver):
            observation = odometry_of(episode) | observation
        if break_at is not None and episode.time >= break_at - TOLERANCE:
            break_at = None
            answer = pdb.runcall(driver, observation)
        else:
            answer = driver(observation)
        try:
            return episode.checked(answer)
        except ValueError as error:
            raise NerfdriveError(wishes.policy, f"at {episode.time:g} s, {error}".rstrip("."), "Mend it.") from None

    try:
        yield act
    finally:
        if host.takes(driver, "close", 0):
            driver.close()


def _latency(setup: Setup, latencies: list[float], step: int) -> float:
    """One that was measured is that of the stored run. A debugger would add minutes to it."""
    if setup.latency is not None:
        return setup.latency
    return latencies[min(step, len(latencies) - 1)] if latencies else 0.0


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and bool(np.abs(one - other).max() <= TOLERANCE)
