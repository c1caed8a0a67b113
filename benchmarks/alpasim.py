"""What `--policy grpc://` adds to a step with one camera of 1600x900."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.harness import Settings, markdown
from benchmarks.whole import scene_of
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.policy.process import PolicyProcess

RIG = """cameras:
  front: {width: 1600, height: 900, fx: 1266, fy: 1266, cx: 799.5, cy: 449.5, position: [1.7, 0, 1.5], yaw: 0}
"""
STEPS = 30
TIMEOUT_S = 60.0
FOREIGN_DRIVER = Path(sys.prefix, "peers/egodriver/bin/carla-driver-interface")
"""`make test` installs it."""
MAIN = "from nerfdrive_plugin.commands.main import main; main()"
SERVERS = {
    "carla-driver-interface's route follower": [
        str(FOREIGN_DRIVER),
        "serve",
        "--policy",
        "route_follower",
        "--mode",
        "alpasim",
    ],
    "`nerfdrive offer nothing`": [sys.executable, "-c", MAIN, "offer", "nothing"],
}
NO_BRIDGE = "none"
Sides = list[list[psutil.Process]]


class Server(NamedTuple):
    name: str
    """As `--policy` takes it."""
    process: psutil.Process


def measure(settings: Settings) -> str:
    scene_of(settings)
    return table_for(settings.scene())


def table_for(scene: Path) -> str:
    """Each policy gets the same observations, in the process that `evaluate` gives it. Times are processor time."""
    with ExitStack() as stack:
        rig = Path(stack.enter_context(tempfile.TemporaryDirectory()), "rig.yaml")
        rig.write_text(RIG)
        env = DriveEnv(scene, rig=rig, odometry=True)
        servers = {
            row: stack.enter_context(_serving(words)) for row, words in SERVERS.items() if Path(words[0]).exists()
        }
        policies = {}
        for row, name in ({NO_BRIDGE: "nothing"} | {row: server.name for row, server in servers.items()}).items():
            policies[row] = stack.enter_context(closing(PolicyProcess(name, Path.cwd(), TIMEOUT_S)))
            policies[row].begin_episode(env.rig)
        remote = [process for server in servers.values() for process in _family(server.process)]
        local = [process for process in _family(psutil.Process()) if process not in remote]
        steps, calls = _timed(env, policies, [local, remote])

    step = steps.sum() + calls[NO_BRIDGE].sum()
    rows = []
    for row in servers:
        here, there = (calls[row] - calls[NO_BRIDGE]) / step
        rows.append([row, f"{1000 * step:.0f}", f"{here:.1%}", f"{there:.1%}"])
    return markdown(["Driver", "A step without a bridge, ms", "Added by the client", "Taken by the server"], rows)


def _timed(env: DriveEnv, policies: dict[str, PolicyProcess], sides: Sides) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The mean seconds that each side spends on the simulator's step, and on each policy's call."""
    observation, _ = env.reset(seed=0)
    steps: list[np.ndarray] = []
    calls: dict[str, list[np.ndarray]] = {row: [] for row in policies}
    while len(steps) < STEPS and env.episode and not env.episode.ended:
        for row, policy in policies.items():
            with _timing(sides, calls[row]):
                policy.act(observation)
        with _timing(sides, steps):
            observation, *_ = env.step((0.0, 0.0))
    return _mean(steps), {row: _mean(seconds) for row, seconds in calls.items()}


def _mean(seconds: list[np.ndarray]) -> np.ndarray:
    """Without the first, which loads."""
    return np.mean(seconds[1:], axis=0)


@contextmanager
def _timing(sides: Sides, spans: list[np.ndarray]) -> Iterator[None]:
    def spent() -> np.ndarray:
        return np.array([sum(map(_processor_seconds, side)) for side in sides])

    before = spent()
    yield
    spans.append(spent() - before)


def _processor_seconds(process: psutil.Process) -> float:
    """Linux has a clock for each process, which is far finer than psutil's ticks of 10 ms."""
    if sys.platform == "linux":
        return time.clock_gettime(~process.pid << 3 | 2)
    return process.cpu_times().user + process.cpu_times().system


def _family(process: psutil.Process) -> list[psutil.Process]:
    return [process, *process.children(recursive=True)]


@contextmanager
def _serving(words: list[str]) -> Iterator[Server]:
    """Both servers tell their address in their first line."""
    words = [*words, "--host", "127.0.0.1", "--port", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        assert server.stdout
        try:
            address = next(word for word in server.stdout.readline().split() if word.startswith("127.0.0.1:"))
            yield Server(f"grpc://{address}", psutil.Process(server.pid))
        finally:
            server.terminate()
