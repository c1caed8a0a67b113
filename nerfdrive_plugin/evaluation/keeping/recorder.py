"""Keeps an episode's trace, its film and its bag, step by step."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.keeping import belief
from nerfdrive_plugin.evaluation.keeping.film import Film
from nerfdrive_plugin.evaluation.keeping.trace import Trace
from nerfdrive_plugin.rig.camera import Camera, front_of
from nerfdrive_plugin.sim.as_bag import BagRecorder, recording
from nerfdrive_plugin.sim.sensing import Observation
from nerfdrive_plugin.traffic.episode import STEP_S, Episode


class Recorder:
    def __init__(self, env: DriveEnv, episode: Episode, has_a_film: bool, bag: BagRecorder | None) -> None:
        self.trace = Trace(episode.step_length)
        self.steps_per_frame = max(round(STEP_S / episode.step_length), 1)
        front = env._front if isinstance(env._front, Camera) else env.sim.calibration(env._front)
        self._front = front_of(env.rig.cameras) if env.rig.cameras else None
        self.film = Film(env.rig.cameras[self._front] if self._front else front, episode) if has_a_film else None
        self._env = env
        self._episode = episode
        self._bag = bag

    def observed(self, observation: Observation) -> None:
        episode = self._episode
        self.trace.add(episode)
        samples = self.trace.beliefs
        if not samples or episode.time >= samples[-1].seconds + belief.PERIOD_S - 1e-6:
            self.sample_the_belief()
        if self.film and self._is_a_frame:
            self.film.add(observation[self._front] if self._front else self._env.render())
        if self._bag and self._is_a_frame:
            self._env.sensors.look_at(episode)
            self._bag.record(episode.pose, episode.time, episode.velocity)

    def answered(self, answer: np.ndarray, latency: float) -> None:
        """To the last observation."""
        self.trace.answers.append(answer.tolist())
        self.trace.latencies.append(latency)
        if self.film and self._is_a_frame:
            self.film.show_answer(answer)
        if self._bag:
            self._bag.record_answer(self._episode, answer)

    def sample_the_belief(self) -> None:
        samples = self.trace.beliefs
        if self._front and not (samples and samples[-1].seconds == self._episode.time):
            samples.append(belief.sample_of(self._env, self._episode))

    @property
    def _is_a_frame(self) -> bool:
        return self._episode.steps % self.steps_per_frame == 0 or self._episode.ended is not None


@contextlib.contextmanager
def recorder_of(env: DriveEnv, film: Path | None, bag: Path | None, has_a_rig: bool) -> Iterator[Recorder]:
    """Of the episode that has just begun."""
    episode = env.episode
    assert episode is not None
    with recording(bag, env.sim, rig=env.rig if has_a_rig else None) if bag else contextlib.nullcontext() as writer:
        recorder = Recorder(env, episode, film is not None, writer)
        yield recorder
    recorder.sample_the_belief()
    if film and recorder.film:
        recorder.film.write(film, 1 / (recorder.steps_per_frame * episode.step_length))
