"""Scene files of streets that are laid out from a closed form, and not trained."""

import numpy as np
import torch

from nerfdrive_plugin.assets.asset import Discs, stacked
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.scene.actors import Actors
from nerfdrive_plugin.scene.file.archive import write_scene
from nerfdrive_plugin.scene.formulas import row_width
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import FEATURES, Beams, LidarModel
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.scene.sky import Sky

SPEED_M_S = 10.0
KERB_M = (-2.0, 5.0)
WALL_M = (-9.0, 9.0)
"""Metres to the left of the recorded path, on its right and on its left."""
KERB_HEIGHT_M = 0.15
PITCH_M = 0.25
BODY_FROM_CAMERA = np.array([[0.0, 0, 1, 1.5], [-1, 0, 0, 0], [0, -1, 0, 1.5], [0, 0, 0, 1]])


def straight(length):
    """(N, 3) x, y and heading, for every metre."""
    return np.outer(np.arange(length + 1.0), [1, 0, 0])


def poses_of(places, height=0.0):
    x, y, heading = np.transpose(places)
    poses = np.tile(np.eye(4), (len(x), 1, 1))
    poses[:, 0, 0] = poses[:, 1, 1] = np.cos(heading)
    poses[:, 1, 0], poses[:, 0, 1] = np.sin(heading), -np.sin(heading)
    poses[:, :3, 3] = np.column_stack([x, y, np.full(len(x), height)])
    return poses


def _surfaces(places, kerbs, walls):
    """The ground and the walls, swept along the path and 20 m past its ends."""
    along = np.arange(-20, len(places) + 20, PITCH_M)
    x, y, heading = (np.interp(along, np.arange(len(places)), column) for column in places.T)
    beyond = along - along.clip(0, len(places) - 1)
    poses = poses_of(np.column_stack([x + beyond * np.cos(heading), y + beyond * np.sin(heading), heading]))
    lefts = np.arange(walls[0], walls[1], PITCH_M) + PITCH_M / 2
    ground = [(0, left, 0 if kerbs[0] < left < kerbs[1] else KERB_HEIGHT_M, 0, 0, 1) for left in lefts]
    upright = [(0, wall, height, 0, 1, 0) for wall in walls for height in np.arange(0.2, 2.5, PITCH_M)]
    section = np.array(ground + upright, float)
    points = (section[:, :3] @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]).reshape(-1, 3)
    normals = (section[:, 3:] @ poses[:, :3, :3].transpose(0, 2, 1)).reshape(-1, 3)
    colours = np.where(points[:, 2:] == 0, 0.3, 0.6) * np.ones(3)
    return Discs(points, normals, colours, np.full(len(points), PITCH_M))


def write_street(path, places, kerbs=KERB_M, walls=WALL_M, moving=(), parked=()):
    """The car was recorded at those `places`, a metre apart. `moving` and `parked` are tracks."""
    times = np.arange(len(places)) / SPEED_M_S
    discs = _surfaces(places, kerbs, walls)
    gaussians = Gaussians(0, view_distance=60.0, focal=40.0)
    gaussians.replace(
        table=stacked([discs.rows()], row_width(0)),
        group=torch.zeros(len(discs)),
        distance=torch.full((len(discs),), 5.0),
        on_road=torch.from_numpy(discs.points[:, 2] == 0),
        coverage=torch.zeros(len(discs), 5),
    )
    sky = Sky(np.array([0.0, 0, 1]))
    sky.coverage = np.zeros((96, 192), np.float32)
    lens = OpenCvLens(64, 40, 40.0, 40.0, 31.5, 19.5)
    rig = Rig(Trajectory(times, poses_of(places)), BODY_FROM_CAMERA[None], times, times)
    scene = Scene([lens], rig, gaussians, sky, Actors(list(moving), times[-1]), None, None, None, True, True)
    frames = list(range(len(times)))
    setting = Setting("street", ["front"], [None], 1.0, frames, 0.0, np.eye(4), Vehicle(), list(parked), False)
    beams = Beams.even(lasers=16, lowest=-15, highest=2, steps=360, position=(1, 0, 1.8))
    always_returns = np.eye(FEATURES)[0]
    write_scene(path, scene, setting, LidarModel("lidar", discs.surfels(), beams, always_returns))
    return path
