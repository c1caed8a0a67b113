"""What `--policy ros2` adds to a step with one camera of 1600x900, for a node that answers each picture at once."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Settings, markdown
from benchmarks.whole import scene_of
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.policy.process import PolicyProcess

RIG = "cameras: {front: {width: 1600, height: 900, fx: 1266, position: [1.7, 0, 1.5]}}"
STEPS = 30
TIMEOUT_S = 60.0


def measure(settings: Settings) -> str:
    if not importlib.util.find_spec("rclpy"):
        return "Not measured: it needs ROS 2. Source its setup script first."
    scene_of(settings)
    return table_for(settings.scene())


def table_for(scene: Path) -> str:
    with tempfile.TemporaryDirectory() as folder:
        rig = Path(folder, "rig.yaml")
        rig.write_text(RIG)
        env = DriveEnv(scene, rig=rig, odometry=True)
    rows = []
    for pictures in ("raw", "compressed"):
        without, added = _timed(env, pictures)
        shares = [f"{share:.1%}" for share in added / without]
        rows.append([pictures, f"{1000 * without[0]:.0f}", f"{1000 * added[0]:.1f}", *shares])
    return markdown(["Pictures", "A step, ms", "Added, ms", "Added, by the clock", "Added, in processor time"], rows)


def _timed(env: DriveEnv, pictures: str) -> tuple[np.ndarray, np.ndarray]:
    """A step's seconds with a policy that does nothing, and what the bridge and its node add.

    Each is by the clock, and in the processor time of all processes. That comes in ticks, so it is a mean.
    """
    with ExitStack() as stack:
        words = [sys.executable, Path(__file__).with_name("ros2_node.py"), pictures]
        local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOCALHOST_ONLY": "1"}
        stack.callback(stack.enter_context(subprocess.Popen(words, env=os.environ | local)).terminate)
        policies = {name: PolicyProcess(name, Path.cwd(), TIMEOUT_S) for name in ("nothing", "ros2")}
        for policy in policies.values():
            stack.enter_context(closing(policy)).begin_episode(env.rig)
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        times: dict[str, list[np.ndarray]] = defaultdict(list)
        observation, info = env.reset(seed=0)
        while len(times["step"]) < STEPS and not info["ended"]:
            for name, policy in policies.items():
                with _timing(processes, times[name]):
                    policy.act(observation)
            with _timing(processes, times["step"]):
                observation, *_, info = env.step((0.0, 0.0))
    typical = {}
    for name, (_, *once_loaded) in times.items():
        by_the_clock, in_processor_time = np.transpose(once_loaded)
        typical[name] = np.array([np.median(by_the_clock), in_processor_time.mean()])
    return typical["step"] + typical["nothing"], typical["ros2"] - typical["nothing"]


@contextmanager
def _timing(processes: list[psutil.Process], times: list[np.ndarray]) -> Iterator[None]:
    def spent() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    before = spent()
    start = time.perf_counter()
    yield
    times.append(np.array([time.perf_counter() - start, spent() - before]))
