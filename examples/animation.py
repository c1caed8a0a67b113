"""Writes the README's animation: a lane change that the recording never made, to the camera and to the LiDAR.

python examples/animation.py street.nerfdrive demo.gif
"""

import sys

import numpy as np
from matplotlib import colormaps
from PIL import Image

from nerfdrive_plugin import Simulator

LANE_M = 2.6
PIXELS_PER_METRE = 5
FRAME_MS = 130


def from_above(points: np.ndarray, objects: np.ndarray, side: int) -> np.ndarray:
    picture = np.full((side, side, 3), 24, np.uint8)
    places = (np.array([0.7, 0.5]) * side - PIXELS_PER_METRE * points[:, :2]).astype(int)
    inside = ((places >= 0) & (places < side)).all(axis=1)
    colours = np.where(objects[:, None] >= 0, [255, 170, 40], [130, 190, 230])
    picture[places[inside, 0], places[inside, 1]] = colours[inside]
    return picture


def main(scene: str, output: str) -> None:
    sim = Simulator.open(scene)
    middle = sim.times[len(sim.times) // 2]
    for box in sim.boxes(sim.recorded_pose(middle), middle, velocity=(0, 0, 0)):
        if box.velocity[0] < -1:  # What comes the other way would be in the new lane.
            sim.remove_actor(box.id)
    frames = []
    for time in sim.times[:: 1 + len(sim.times) // 24]:
        step = np.eye(4)
        step[1, 3] = LANE_M * np.sin(np.pi / 2 * time / sim.times[-1]) ** 2
        pose = sim.recorded_pose(time) @ step
        picture = sim.camera(sim.cameras[0], pose, time)
        sweep = sim.lidar(pose, time)
        depth = colormaps["magma"](np.nan_to_num(4 / picture.depth) ** 0.6, bytes=True)[..., :3]
        panels = picture.rgb, depth, from_above(sweep.points, sweep.objects, len(depth))
        frames.append(Image.fromarray(np.hstack(panels)))
    frames[0].save(output, save_all=True, append_images=frames[1:], duration=FRAME_MS, loop=0)


if __name__ == "__main__":
    main(*sys.argv[1:])
