"""What is kept of an episode: its trace, its film and its bag."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np

from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.jobs import Setup
from nerfdrive_plugin.evaluation.trace import Trace
from nerfdrive_plugin.rig.camera import front_of
from nerfdrive_plugin.sim.as_bag import recording
from nerfdrive_plugin.sim.film import write_video
from nerfdrive_plugin.sim.sensing import Observation
from nerfdrive_plugin.traffic.episode import STEP_S

MAX_FILM_WIDTH_PX = 1280
"""A film's pictures wait in memory until its episode ends."""


@contextlib.contextmanager
def recorder_of(env: DriveEnv, setup: Setup, trace: Trace, folder: Path) -> Iterator[Callable[[Observation], None]]:
    """Gives a function to call with each observation."""
    episode = env.episode
    assert episode is not None
    frames = []
    steps_per_frame = max(round(STEP_S / setup.step), 1)
    with contextlib.ExitStack() as stack:
        users_rig = env.rig if setup.rig else None
        bag = stack.enter_context(recording(folder / "bag.mcap", env.sim, rig=users_rig)) if setup.bags else None

        def record(observation: Observation) -> None:
            trace.add(episode)
            if episode.steps % steps_per_frame and not episode.ended:
                return
            if setup.films:
                frames.append(_narrowed(_front_picture(env, observation)))
            if bag:
                env.sensors.look_at(episode)
                bag.record(episode.pose, episode.time, episode.velocity)

        yield record
    if frames:
        write_video(folder / "film.mp4", frames, 1 / (steps_per_frame * setup.step), quality="small")


def _front_picture(env: DriveEnv, observation: Observation) -> np.ndarray:
    return observation[front_of(env.rig.cameras)] if env.rig.cameras else env.render()


def _narrowed(picture: np.ndarray) -> np.ndarray:
    scale = MAX_FILM_WIDTH_PX / picture.shape[1]
    return picture if scale >= 1 else cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
