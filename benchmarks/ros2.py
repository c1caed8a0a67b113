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
STEPS = 50
TIMEOUT_S = 60.0
KEEPS_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(512 << 20)}
NODES = {
    "Raw": ("raw", {}),
    "Raw, to a node that keeps its freed memory": ("raw", KEEPS_MEMORY),
    "JPEG": ("compressed", {}),
}
"""The pictures that it takes, and its environment."""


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
    for row, (pictures, settings) in NODES.items():
        without, added = _timed(env, pictures, settings)
        by_the_clock, of_the_bridge, of_the_node = added
        shares = by_the_clock / without[0], of_the_bridge / without[1], of_the_node / without[1]
        rows.append([row, f"{1000 * without[1]:.0f}", *(f"{share:.1%}" for share in shares)])
    header = "A step's processor time, ms", "Both add, by the clock", "The bridge adds", "The node adds"
    return markdown(["Pictures", *header], rows)


def _timed(env: DriveEnv, pictures: str, settings: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    """A step's seconds with a policy that does nothing, and what the bridge and its node add.

    Each is by the clock, in the processor time of our processes, and in the node's. Those come in ticks, so are means.
    """
    with ExitStack() as stack:
        words = [sys.executable, str(Path(__file__).with_name("ros2_node.py")), pictures]
        local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOCALHOST_ONLY": "1"}
        node = stack.enter_context(subprocess.Popen(words, env=os.environ | local | settings))
        stack.callback(node.terminate)
        policies = {name: PolicyProcess(name, Path.cwd(), TIMEOUT_S) for name in ("nothing", "ros2")}
        for policy in policies.values():
            stack.enter_context(closing(policy)).begin_episode(env.rig)
        theirs = [psutil.Process(node.pid)]
        ours = [psutil.Process(), *(child for child in psutil.Process().children() if child not in theirs)]
        times: dict[str, list[np.ndarray]] = defaultdict(list)
        observation, info = env.reset(seed=0)
        while len(times["step"]) < STEPS and not info["ended"]:
            for name, policy in policies.items():
                with _timing([ours, theirs], times[name]):
                    policy.act(observation)
            with _timing([ours, theirs], times["step"]):
                observation, *_, info = env.step((0.0, 0.0))
    typical = {}
    for name, (_, *once_loaded) in times.items():
        by_the_clock, *in_processor_time = np.transpose(once_loaded)
        typical[name] = np.array([np.median(by_the_clock), *np.mean(in_processor_time, axis=1)])
    return typical["step"] + typical["nothing"], typical["ros2"] - typical["nothing"]


@contextmanager
def _timing(groups: list[list[psutil.Process]], times: list[np.ndarray]) -> Iterator[None]:
    def spent() -> np.ndarray:
        return np.array([sum(sum(process.cpu_times()[:2]) for process in group) for group in groups])

    before = spent()
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    times.append(np.append(seconds, spent() - before))
