"""A closed loop: a controller that has only the simulated LiDAR brakes for a car that cuts in.

python examples/brake.py street.nerfdrive
"""

import sys

import numpy as np

from nerfdrive_plugin import Simulator

STEP = 0.1
BUMPER = 3.8
BRAKING = 7.0
ROOM = 3.0
"""Seconds; metres ahead of the body's origin; metres a second squared; metres to keep."""


def gap_ahead(points: np.ndarray) -> float:
    x, y, z = points.T
    in_lane = (x > BUMPER) & (np.abs(y) < 1.3) & (z > 0.4) & (z < 1.8)
    return float(x[in_lane].min(initial=np.inf)) - BUMPER


def main(scene: str) -> None:
    sim = Simulator.open(scene)
    sim.load_scenario("cut-in")  # For its traffic. The controller drives our car.
    speed = 8.0
    clock = 0.0  # The car keeps to the recorded path, on a clock of its own.
    recorded_speed = np.linalg.norm(sim.recorded_pose(1.0)[:3, 3] - sim.recorded_pose(0.0)[:3, 3])
    for t in np.arange(0, 5, STEP):
        gap = gap_ahead(sim.lidar(sim.recorded_pose(clock), t).points)
        if brakes := gap < ROOM + speed**2 / BRAKING:
            speed = max(speed - BRAKING * STEP, 0.0)
        clock += STEP * speed / recorded_speed
        print(f"{t:.1f} s  {speed:.1f} m/s  gap {gap:.1f} m{'  braking' * brakes}")


if __name__ == "__main__":
    main(sys.argv[1])
