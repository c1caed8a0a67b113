"""Times a scene file's sensors along the recorded path, at ten steps a second."""

import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.harness import seconds_of
from nerfdrive_plugin import Simulator
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory

STEP_S = 0.1
STEPS = 12
STARTS = {"colours": (0.1, 0.6), "all": (0.35, 0.85)}
"""As shares of the drive. On one of over six seconds no two stretches overlap, so decoding pictures counts."""
CARS = ((12.0, 0.0), (17.0, 3.5), (27.0, -3.5))
"""Metres ahead of the car's origin on the ground, and to its left."""


def with_cars_ahead(sim: Simulator) -> Simulator:
    """They move with the car, so that they stay in view."""
    grounds = sim.world.path.at(sim.times) @ sim.world.setting.vehicle.body_from_ground
    for ahead, left in CARS:
        car = sim.add_actor("car", np.eye(4))
        place = pose_from(np.eye(3), (ahead, left, sim.traffic.track(str(car)).size[2] / 2))
        sim.set_actor(car, Trajectory(sim.times, grounds @ place))
    return sim


def main(scene: str) -> dict[str, float]:
    sim = Simulator.open(scene)

    def all_outputs(pose: np.ndarray, t: float) -> object:
        return [sim.camera(camera, pose, t) for camera in sim.cameras]

    def colours(pose: np.ndarray, t: float) -> object:
        if not hasattr(sim, "rgb"):
            return all_outputs(pose, t)
        return [sim.rgb(camera, pose, t) for camera in sim.cameras]

    def milliseconds(sense: Callable[..., Any], starts: tuple[float, ...]) -> float:
        sense(sim.recorded_pose(0.0), 0.0)
        firsts = (sim.times[-1] - STEPS * STEP_S) * np.array(starts)
        times = (firsts[:, None] + STEP_S * np.arange(STEPS)).ravel().tolist()
        return 1000 * float(np.mean([seconds_of(lambda: sense(sim.recorded_pose(t), t)) for t in times]))  # noqa: B023

    found = {
        "colours": milliseconds(colours, STARTS["colours"]),
        "all": milliseconds(all_outputs, STARTS["all"]),
        "sweep": milliseconds(sim.lidar, STARTS["all"]),
    }
    sim = with_cars_ahead(Simulator.open(scene))  # Anew, so that it decodes its pictures again.
    return found | {"actors": milliseconds(colours, STARTS["colours"])}


if __name__ == "__main__":
    print(json.dumps(main(**json.loads(sys.argv[1]))))
