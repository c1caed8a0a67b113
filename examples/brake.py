"""A closed loop: a controller that has only the simulated LiDAR brakes for a car that cuts in.

python examples/brake.py street.nerfdrive
"""

import sys

import numpy as np

from nerfdrive_plugin import Simulator

STEP_S = 0.1
BUMPER_M = 3.8
"""Ahead of the body's origin."""
BRAKING_M_S2 = 7.0
ROOM_M = 3.0
"""To keep before the bumper."""


def gap_ahead(points: np.ndarray) -> float:
    x, y, z = points.T
    in_lane = (x > BUMPER_M) & (np.abs(y) < 1.3) & (z > 0.4) & (z < 1.8)
    return float(x[in_lane].min(initial=np.inf)) - BUMPER_M


def main(scene: str) -> None:
    sim = Simulator.open(scene)
    path = sim.load_scenario("cut-in")  # It gives our car's start. From there the controller drives, straight on.
    pose = path.at(0.0)
    speed = float(np.linalg.norm((path.at(STEP_S) - pose)[:3, 3])) / STEP_S
    for t in np.arange(0, 6, STEP_S):
        gap = gap_ahead(sim.lidar(pose, t).points)
        brakes = gap < ROOM_M + speed**2 / BRAKING_M_S2
        if brakes:
            speed = max(speed - BRAKING_M_S2 * STEP_S, 0.0)
        pose[:3, 3] += STEP_S * speed * pose[:3, 0]
        print(f"{t:.1f} s  {speed:.1f} m/s  gap {gap:.1f} m{'  braking' if brakes else ''}")


if __name__ == "__main__":
    main(sys.argv[1])
