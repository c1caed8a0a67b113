"""The closed loop: its speed, and the scores of the example drivers beside those of drivers who cheat."""

import importlib.util
import tempfile
from pathlib import Path

from benchmarks.harness import Settings, markdown, seconds_of
from benchmarks.whole import scene_of
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.jobs import Setup
from nerfdrive_plugin.evaluation.run import evaluate
from nerfdrive_plugin.support.shipped import shipped

ROOT = Path(__file__).parent.parent
BACKGROUND_VEHICLES = 20
DRIVERS = {
    "nothing": ("nothing", (), False),
    "standing": ("benchmarks/cheats.py:stand_still", (), False),
    "full lock": ("benchmarks/cheats.py:turn_at_full_lock", (), False),
    "racing": ("benchmarks/cheats.py:race", (), False),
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
        rig = ROOT / "examples/rig.yaml" if name == "camera" else None
        setup = Setup(policy, ROOT, cameras=cameras, lidar=lidar, films=False, rig=rig)
        scenarios = [path.resolve() for path in shipped("scenario").values()]
        with tempfile.TemporaryDirectory() as folder:
            found = evaluate(Path(folder), [settings.scene()], scenarios, settings.seeds, setup, settings.jobs, None)
        scores = "{passed} of {judged}; {ncap_score:.1f}; {hd_score:.2f}".format(**found)
        rows[f"Driver `{name}`: passed; NeuroNCAP; HD-Score"] = scores
    if settings.chosen({"speed": None}):
        rows["Steps a second: no sensors"] = f"{_steps_a_second(DriveEnv(settings.scene(), cameras=()), 1000):,.0f}"
        rows[f"With {BACKGROUND_VEHICLES} more vehicles that drive by themselves"] = (
            f"{_steps_among_traffic(settings):,.0f}"
        )
        rows["With a camera and the LiDAR"] = f"{_steps_a_second(DriveEnv(settings.scene(), lidar=True), 30):.1f}"
    return markdown(["", "Measured"], rows.items())


def _steps_among_traffic(settings: Settings) -> float:
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "traffic.yaml")
        scenario.write_text(f"traffic: {{vehicles: {BACKGROUND_VEHICLES}, speed: [6, 12]}}")
        return _steps_a_second(DriveEnv(settings.scene(), scenario, cameras=()), 1000)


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
