"""A street whose objects are made of cuboids, and their true masks through OpenCV's lens models."""

from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np
import torch

from nerfdrive_plugin.assets.asset import Discs
from nerfdrive_plugin.finish.completion.parts import added
from nerfdrive_plugin.geometry.lenses import FisheyeLens, OpenCvLens
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.file.archive import write_scene
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.sensors.shutter import Shutter
from tests.streets import BODY_FROM_CAMERA, SPEED_M_S, car_along, poses_of, straight, street_scene

LENSES = {
    "front": OpenCvLens(320, 200, 220.0, 220.0, 159.5, 99.5, (-0.25, 0.06, 0, 0, 0, 0, 0, 0)),
    "side": FisheyeLens(200, 150, 80.0, 80.0, 99.5, 74.5, (0.02, 0, 0, 0)),
}
MOUNTS = {"front": BODY_FROM_CAMERA, "side": poses_of([[0, 0, 1.0]])[0] @ BODY_FROM_CAMERA}
READOUT_S = 0.08
OFFSET_S = 0.03
PITCH_M = 0.04
FINE = 4
"""Samples of the truth along a pixel's side."""
CAR = np.array([[[-2.2, -0.9, -0.6], [2.2, 0.9, 0.15]], [[-1.4, -0.8, 0.15], [0.9, 0.8, 0.75]]])
"""The corners of a body and a cabin, around the box's centre."""
POLE = np.array([[[-0.1, -0.1, 0], [0.1, 0.1, 3]]])
POLE_AT = poses_of([[10, 0.8, 0]])[0]
NEAR, FAR, BESIDE, ONCOMING, UNTRAINED = 1, 2, 3, 4, 5
TRACKS = {
    NEAR: car_along([[12, -2.5, 0]], "1"),
    FAR: replace(car_along([[18, -2.0, 0]], "2"), model_labelled=True),
    BESIDE: replace(car_along([[7, 4.2, 0]], "3"), kind="vehicle.emergency.police"),
    ONCOMING: car_along([[22 - 2 * i, 2.0, np.pi] for i in range(7)], "4"),
}
UNTRAINED_TRACK = replace(car_along([[9 + i, -8.5, 0] for i in range(4)], "5"), last_time=0.3)
"""It moves, and has no Gaussians. Its box reaches into the wall."""


def _discs(cuboids, pose):
    parts = []
    for low, high in cuboids:
        for axis in range(3):
            steps = [np.arange(a + PITCH_M, b - PITCH_M / 2, PITCH_M) for a, b in zip(low, high)]
            steps[axis] = [low[axis], high[axis]]
            points = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 3)
            parts.append(np.hstack([points, np.tile(np.eye(3)[axis], (len(points), 1))]))
    rows = np.vstack(parts)
    points = rows[:, :3] @ pose[:3, :3].T + pose[:3, 3]
    return Discs(points, rows[:, 3:] @ pose[:3, :3].T, np.full((len(rows), 3), 0.7), np.full(len(rows), PITCH_M))


def _with_faults(car, pose):
    """As training leaves them: windows that show the street behind, and flat Gaussians that reach over the road."""
    _, y, z = (car.points - pose[:3, 3]).T
    glazed = car[~((z > 0.25) & (z < 0.65) & (np.abs(y) < 0.7))]
    skirt = pose[:3, 3] + [[-2.35, left, -0.64] for left in np.linspace(-0.8, 0.8, 9)]
    flat = Discs(skirt, np.tile([0.0, 0, 1], (9, 1)), np.zeros((9, 3)), np.full(9, 0.25))
    return torch.cat([glazed.rows(), flat.rows()])


def write_labelled_street(path):
    parked = [TRACKS[NEAR], TRACKS[FAR], TRACKS[BESIDE], UNTRAINED_TRACK]
    scene, setting, lidar = street_scene(straight(6), kerbs=(-7, 7), moving=[TRACKS[ONCOMING]], parked=parked)
    standing = {id: _discs(CAR, TRACKS[id].resting_pose) for id in (NEAR, FAR, BESIDE)}
    near = _with_faults(standing[NEAR], TRACKS[NEAR].resting_pose)
    street = torch.cat([near, _discs(POLE, POLE_AT).rows(), standing[FAR].rows(), standing[BESIDE].rows()])
    seen_from_behind = torch.tensor([0.96, -0.25, -0.1, 5, 1]).expand(len(near), -1)
    moving = _discs(CAR, np.eye(4)).rows()
    scene.gaussians.extend(added(scene, street, 0, 5.0, coverage=seen_from_behind), added(scene, moving, 1, 5.0))
    surfels = lidar.surfels.joined([lidar.surfels, *(discs.surfels() for discs in standing.values())])

    times = scene.rig.times
    scene.lenses = list(LENSES.values())
    scene.rig = Rig(Trajectory(times, poses_of(straight(6))), np.array(list(MOUNTS.values())), times, times)
    scene.shutter = Shutter([Readout(READOUT_S)] * 2)
    scene.shutter.offsets.data[:] = OFFSET_S / 0.1
    setting = replace(setting, cameras=list(LENSES), masks=[None, None])
    write_scene(path, scene, setting, replace(lidar, surfels=surfels))
    return path


def pixels_of(points, lens):
    """Of points in the camera's frame."""
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    project = cv2.fisheye.projectPoints if isinstance(lens, FisheyeLens) else cv2.projectPoints
    distortion = np.array(lens.distortion or (0, 0, 0, 0), float)
    return project(np.array(points, float)[None], np.zeros(3), np.zeros(3), matrix, distortion)[0].reshape(-1, 2)


def exposed(points, velocity, camera, time):
    """The pixels of points of the drive frame at `time`, each as it is when the shutter reaches its row."""
    lens = LENSES[camera]
    delays = np.zeros((len(points), 1))
    for _ in range(4):
        in_body = points + delays * velocity - (time + delays) * [SPEED_M_S, 0, 0]
        pixels = pixels_of((in_body - MOUNTS[camera][:3, 3]) @ MOUNTS[camera][:3, :3], lens)
        delays = OFFSET_S + READOUT_S * ((pixels[:, 1:] + 0.5) / lens.height - 0.5).clip(-0.5, 0.5)
    return pixels


def outlines_of(cuboids, pose):
    """(faces, points, 3): many points along each edge, since a lens bends it."""
    ring = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    around = np.vstack([np.linspace(a, b, 8, endpoint=False) for a, b in pairwise(ring)])
    unit = np.array([np.insert(around, axis, side, axis=1) for axis in range(3) for side in (0, 1)])
    return np.vstack([low + unit * (high - low) for low, high in cuboids]) @ pose[:3, :3].T + pose[:3, 3]


def filled(polygons, lens):
    canvas = np.zeros((lens.height * FINE, lens.width * FINE), np.uint8)
    for polygon in np.round((polygons + 0.5) * FINE - 0.5).astype(np.int32):
        cv2.fillPoly(canvas, [polygon], 255)
    return cv2.resize(canvas, (lens.width, lens.height), interpolation=cv2.INTER_AREA) > 160


def silhouette(polygons, camera, time, velocity=(0, 0, 0)):
    pixels = exposed(polygons.reshape(-1, 3), np.array(velocity), camera, time)
    return filled(pixels.reshape(*polygons.shape[:2], 2), LENSES[camera])


def car_silhouette(id, camera, time):
    velocity = (-2 * SPEED_M_S if id == ONCOMING else 0, 0, 0)
    return silhouette(outlines_of(CAR, TRACKS[id].trajectory.at(time)), camera, time, velocity)
