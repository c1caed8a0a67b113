"""What `--policy grpc://` adds to a step with one camera of 1600x900, for a driver that answers at once."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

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


def measure(settings: Settings) -> str:
    scene_of(settings)
    return table_for(settings.scene())


def table_for(scene: Path) -> str:
    """Each policy gets the same observations, in the process that `evaluate` gives it. The drivers' own time counts."""
    with ExitStack() as stack:
        rig = Path(stack.enter_context(tempfile.TemporaryDirectory()), "rig.yaml")
        rig.write_text(RIG)
        env = DriveEnv(scene, rig=rig, odometry=True)
        offer = [sys.executable, "-c", "from nerfdrive_plugin.commands.main import main; main()", "offer", "nothing"]
        names = {"No bridge": "nothing", "`nerfdrive offer`, uncompressed": stack.enter_context(_serving(offer))}
        if FOREIGN_DRIVER.exists():
            serve = [str(FOREIGN_DRIVER), "serve", "--policy", "route_follower", "--mode", "alpasim"]
            names["carla-driver-interface, as JPEG"] = stack.enter_context(_serving(serve))
        policies = {}
        for row, name in names.items():
            policies[row] = stack.enter_context(closing(PolicyProcess(name, Path.cwd(), TIMEOUT_S)))
            policies[row].begin_episode(env.rig)
        steps, calls = _timed(env, policies)

    wholes = {row: steps + seconds for row, seconds in calls.items()}
    added = {row: whole / wholes["No bridge"] - 1 for row, whole in wholes.items()}
    rows = [[row, f"{1000 * wholes[row][0]:.0f}", *(f"{share:.1%}" for share in added[row])] for row in wholes]
    return markdown(["Driver", "A step, ms", "Added, by the clock", "Added, in processor time"], rows)


def _timed(env: DriveEnv, policies: dict[str, PolicyProcess]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The seconds of the simulator's step and of each policy's call, by the clock and in processor time."""
    observation, _ = env.reset(seed=0)
    steps: list[np.ndarray] = []
    calls: dict[str, list[np.ndarray]] = {row: [] for row in policies}
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    while len(steps) < STEPS and env.episode and not env.episode.ended:
        for row, policy in policies.items():
            with _timing(processes, calls[row].append):
                policy.act(observation)
        with _timing(processes, steps.append):
            observation, *_ = env.step((0.0, 0.0))
    return _typical(steps), {row: _typical(seconds) for row, seconds in calls.items()}


def _typical(seconds: list[np.ndarray]) -> np.ndarray:
    """Without the first, which loads. Processor time comes in ticks of 10 ms, so only its mean is fine enough."""
    by_the_clock, in_processor_time = np.transpose(seconds[1:])
    return np.array([np.median(by_the_clock), in_processor_time.mean()])


@contextmanager
def _timing(processes: list[psutil.Process], note: Callable[[np.ndarray], None]) -> Iterator[None]:
    def spent() -> float:
        return sum(process.cpu_times().user + process.cpu_times().system for process in processes)

    before = spent()
    start = time.perf_counter()
    yield
    note(np.array([time.perf_counter() - start, spent() - before]))


@contextmanager
def _serving(words: list[str]) -> Iterator[str]:
    """Yields the policy's name. Both servers tell their address in their first line."""
    words = [*words, "--host", "127.0.0.1", "--port", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        assert server.stdout
        try:
            yield next(f"grpc://{word}" for word in server.stdout.readline().split() if word.startswith("127.0.0.1:"))
        finally:
            server.terminate()
