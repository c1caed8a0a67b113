"""Writes the demo drive in the recording format."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.demo import optics, street
from nerfdrive_plugin.demo.world import FRAME_RATE, DemoDrive
from nerfdrive_plugin.drive.aimotive import writer
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.support.files import whole_folder
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar

FIRST_FRAME = 1001
START_TIME = 4200.0
BODY_FROM_LIDAR = optics.placed((1.0, 0.0, 1.9))


def ecef_from_world(latitude: float = 47.5, longitude: float = 19.05, height: float = 150.0) -> np.ndarray:
    """East, north and up at a place on the WGS 84 ellipsoid."""
    pose = optics.placed((0, 0, 0), yaw=longitude + 90, roll=90 - latitude)
    up = pose[:3, 2]
    squared_eccentricity = 6.69437999014e-3
    radius = 6378137.0 / math.sqrt(1 - squared_eccentricity * up[2] ** 2)
    pose[:3, 3] = up * (np.array([radius, radius, radius * (1 - squared_eccentricity)]) + height)
    return pose


def write_demo(folder: Path, demo: DemoDrive) -> None:
    if not (1 <= demo.frames <= 10_000 and 32 <= demo.width <= 4096 and 0 <= demo.speed <= 60):
        remedy = "Give 1 to 10,000 frames, a width of 32 to 4096, and a speed of 0 to 60."
        raise NerfdriveError("The demo's options", "a value is out of range", remedy)
    frames = range(FIRST_FRAME, FIRST_FRAME + demo.frames)
    with whole_folder(folder) as root:
        _write_calibration(root, demo)
        writer.write_egomotion(root, frames, START_TIME + demo.times, _recorded_poses(demo))
        for frame, time in progress_bar(zip(frames, demo.times), "Generating the drive", demo.frames):
            for name in demo.cameras:
                writer.write_frame(root, name, frame, demo.photograph(name, time))
            if demo.lidar:
                writer.write_sweep(root, frame, *_sweep(demo, time))
            if demo.traffic:
                writer.write_boxes(root, frame, START_TIME + time, _boxes(demo, time))


def _write_calibration(root: Path, demo: DemoDrive) -> None:
    wide = demo.cameras[optics.WIDE]
    error = demo.mounting_error / math.sqrt(3)
    askew = replace(wide, body_from_camera=wide.body_from_camera @ optics.placed((0, 0, 0), error, error, error))
    masks = {name: optics.obstruction(name, camera.lens) for name, camera in demo.cameras.items()}
    writer.write_calibration(
        root, demo.cameras | {optics.WIDE: askew}, masks, lidar=("M_LIDAR_M", BODY_FROM_LIDAR) if demo.lidar else None
    )


def _recorded_poses(demo: DemoDrive) -> np.ndarray:
    noise = np.random.default_rng(0).normal(size=(demo.frames, 6)) * np.repeat(demo.pose_noise, 3) / math.sqrt(3)
    errors = [optics.placed(tuple(row[:3]), *row[3:]) for row in noise]
    return np.array([ecef_from_world() @ demo.world_from_body(time) @ error for time, error in zip(demo.times, errors)])


def _sweep(demo: DemoDrive, time: float) -> tuple[np.ndarray, np.ndarray]:
    """One turn of 32 lasers, not compensated for motion, with a few returns from the car's own roof."""
    turn, tilt = (a.ravel() for a in np.meshgrid(np.arange(720) / 720 - 0.5, np.radians(np.linspace(-22, 9, 32))))
    heading = 2 * np.pi * turn + np.pi / 2
    delays = turn / FRAME_RATE
    rays = np.column_stack([np.cos(tilt) * np.cos(heading), np.cos(tilt) * np.sin(heading), np.sin(tilt)])
    distances = demo.trace(demo.world_from_body(time) @ BODY_FROM_LIDAR, BODY_FROM_LIDAR, rays, time, delays)[:, 3]
    distances[(tilt < np.radians(-20)) & (rays[:, 0] > 0.8)] = 2.4
    hit = distances < 90
    return BODY_FROM_LIDAR[:3, 3] + rays[hit] * distances[hit, None], START_TIME + time + delays[hit]


def _boxes(demo: DemoDrive, time: float) -> list[Box]:
    """Objects 1 and 2 move; the rest are parked."""

    def in_body(moment: float) -> np.ndarray:
        poses = np.array(street.moving_car_poses(moment, demo.speed) + demo.street[1])
        return np.linalg.inv(demo.world_from_body(moment)) @ poses @ optics.placed((0, 0, street.CAR_SIZE[2] / 2))

    boxes = []
    for number, (pose, later) in enumerate(zip(in_body(time), in_body(time + 0.01)), start=1):
        if np.linalg.norm(pose[:3, 3]) < 80:
            level = optics.placed(tuple(pose[:3, 3]), yaw=math.degrees(math.atan2(pose[1, 0], pose[0, 0])))
            boxes.append(Box(str(number), "CAR", level, np.array(street.CAR_SIZE), (later - pose)[:3, 3] / 0.01))
    return boxes
