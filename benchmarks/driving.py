"""The closed loop: its speed, and the scores of the example drivers beside one who does nothing."""

import importlib.util
import tempfile
from pathlib import Path

from benchmarks.harness import Settings, markdown, seconds_of
from benchmarks.whole import scene_of
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.jobs import Setup
from nerfdrive_plugin.evaluation.run import evaluate
from nerfdrive_plugin.support.shipped import find_shipped

SCENARIOS = ("stationary", "frontal", "side", "pedestrian")
DRIVERS = {
    "nothing": ("nothing", (), False),
    "lidar": ("examples/lidar_driver.py:Driver", (), True),
    "camera": ("examples/camera_driver.py:Driver", None, False),
}
"""The policy, its cameras, and whether it has the LiDAR."""


def measure(settings: Settings) -> str:
    scene_of(settings)
    rows = {}
    for name, (policy, cameras, lidar) in settings.chosen(DRIVERS).items():
        if name == "camera" and not importlib.util.find_spec("transformers"):
            continue
        setup = Setup(policy, Path(__file__).parent.parent, cameras=cameras, lidar=lidar, films=False)
        scenarios = [find_shipped(scenario, "scenario") for scenario in SCENARIOS]
        with tempfile.TemporaryDirectory() as folder:
            found = evaluate(Path(folder), [settings.scene()], scenarios, settings.seeds, setup, settings.jobs, None)
        endings = " ".join(episode["ended"] for episode in found["episodes"])
        scores = "{collision_rate:.0%}; {ncap_score:.1f}; {hd_score:.2f}".format(**found)
        rows[f"Driver `{name}`: collisions; NeuroNCAP; HD-Score"] = f"{scores} ({endings})"
    if settings.chosen({"speed": None}):
        rows["Steps a second: no sensors"] = f"{_steps_a_second(DriveEnv(settings.scene(), cameras=()), 1000):,.0f}"
        rows["With a camera and the LiDAR"] = f"{_steps_a_second(DriveEnv(settings.scene(), lidar=True), 30):.1f}"
    return markdown(["", "Measured"], rows.items())


def _steps_a_second(env: DriveEnv, steps: int) -> float:
    """Without the resets, and after a step that loads the kernels."""
    env.reset(seed=0)
    env.step((0.0, 0.0))
    seconds = 0.0
    for _ in range(steps):
        if env.episode and env.episode.ended:
            env.reset()
        seconds += seconds_of(lambda: env.step((0.0, 0.0)))
    return steps / seconds
