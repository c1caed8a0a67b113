"""The only camera that nuScenes' tables can describe: a pinhole whose whole picture is of one moment."""

from dataclasses import replace

import numpy as np

from nerfdrive_plugin.geometry.lenses import Lens, OpenCvLens
from nerfdrive_plugin.sim.simulator import BaseSimulator

MAX_FIELD_DEG = 120.0
"""Of the pinhole that stands for a wider lens, across and down. Its edge is then stretched four times."""


def is_pinhole(lens: Lens) -> bool:
    return lens.is_perspective and not any(lens.distortion)


def pinhole_for(lens: Lens) -> Lens:
    """It has the resolution of the lens's centre, and looks the same way."""
    if lens.is_perspective:
        return OpenCvLens(lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy)
    focal = lens.central_focal
    sides = np.minimum([lens.width, lens.height], 2 * focal * np.tan(np.radians(MAX_FIELD_DEG / 2)))
    width, height = (max(int(side), 1) for side in sides)
    return OpenCvLens(width, height, float(focal[0]), float(focal[1]), (width - 1) / 2, (height - 1) / 2)


def without_shutters(sim: BaseSimulator) -> BaseSimulator:
    """The same traffic in the same scene, whose cameras expose every pixel at the frame's own time."""
    world = sim.world
    if world.scene.shutter is None:
        return sim
    scene = replace(world.scene, shutter=None)
    ideal = replace(world, render=scene.render, gaussian_scene=scene, find_lidar=lambda: world.lidar)
    # A cast's actors are told from the recorded ones by identity, and its assets are the library's.
    ideal.cast = world.cast
    ideal.library = world.library
    other = BaseSimulator(ideal)
    other.traffic = sim.traffic
    return other
