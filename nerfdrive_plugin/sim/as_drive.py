"""The drive that never happened, in aiMotive's layout."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from nerfdrive_plugin.drive.aimotive import writer
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import degrees_of, invert, pose_from, rotation_from_degrees, transform
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.geometry.trajectory import Trajectory, inverses_at_ticks
from nerfdrive_plugin.sim.labels import Format
from nerfdrive_plugin.sim.labels.gaps import Detect
from nerfdrive_plugin.sim.labels.labeller import Labeller
from nerfdrive_plugin.sim.labels.rendering import Frame, Rendering
from nerfdrive_plugin.sim.ride import Ride
from nerfdrive_plugin.sim.scenery import NOTHING
from nerfdrive_plugin.sim.simulator import BaseSimulator, Camera
from nerfdrive_plugin.support.files import whole_folder
from nerfdrive_plugin.support.messages import progress_bar, say

MAX_SLIP_DEG = 15.0
"""No car points further than this from where it goes."""


def write_drive(
    folder: Path,
    sim: BaseSimulator,
    ride: Ride,
    body: Trajectory,
    times: np.ndarray,
    downscale_factor: float | None,
    labels: Sequence[Format] = (),
    detect: Detect | None = None,
) -> None:
    """`detect` looks for objects that have no label."""
    world = sim.world
    setting = sim.world.setting
    turn = pose_from(rotation_from_degrees(*ride.turn))
    if degrees_of(turn[:3, :3]) > MAX_SLIP_DEG:
        say(f"A turn of over {MAX_SLIP_DEG:.0f} degrees goes into the sensors' extrinsics, not into the egomotion.")
        body = replace(body, poses=body.poses @ invert(turn))
    else:
        turn = np.eye(4)
    recorded = np.array_equal(times, world.rig.times)
    frames = setting.frames if recorded else range(setting.frames[0], setting.frames[0] + len(times))
    chosen = [setting.camera_index(ride.camera)] if ride.camera else range(len(setting.cameras))
    cameras = {i: Camera(world.lens(i, downscale_factor), turn @ world.extrinsics[i]) for i in chosen}
    beams = world.lidar.beams if world.lidar else None
    if beams:
        beams = replace(beams, body_from_lidar=turn @ beams.body_from_lidar)
    readouts = world.gaussian_scene.readouts if world.gaussian_scene else [Readout()] * len(setting.cameras)
    calibrations = {
        setting.cameras[i]: Calibration(camera.lens, camera.body_from_camera, readouts[i])
        for i, camera in cameras.items()
    }

    with whole_folder(folder) as root:
        writer.write_calibration(
            root,
            calibrations,
            {setting.cameras[i]: _resized(setting.masks[i], camera.lens) for i, camera in cameras.items()},
            world.like,
            (world.lidar.name, beams.body_from_lidar) if world.lidar and beams else None,
        )
        written = body.sampled(times)
        writer.write_egomotion(root, frames, setting.start_time + times, setting.ecef_from_drive @ written.poses)
        labeller = Labeller(Rendering(root, folder.resolve().name, sim, cameras, beams, body), labels, detect)
        for frame, time, pose in progress_bar(zip(frames, times.tolist(), written.poses), "Rendering", len(frames)):
            boxes = [replace(box, id=str(sim.traffic.number(box.id))) for box in sim.traffic.boxes(body, time)]
            pictures = {i: sim.render_camera(camera, i, pose, time, body) for i, camera in cameras.items()}
            for i, picture in pictures.items():
                writer.write_frame(root, setting.cameras[i], frame, picture.rgb)
                writer.write_truth(root, setting.cameras[i], frame, picture.depth, _boxed(picture.objects, boxes))
            sweep = sim.lidar(pose, time, body, beams) if beams else None
            if sweep:
                points = transform(inverses_at_ticks(written, sweep.times) @ pose, sweep.points)
                ids = _boxed(sweep.objects, boxes)
                writer.write_sweep(
                    root, frame, points, setting.start_time + sweep.times, sweep.intensity, sweep.rings, ids
                )
            if sim.traffic.ids:
                writer.write_boxes(root, frame, setting.start_time + time, boxes)
            labeller.add(Frame(frame, time, pictures, sweep))
        notes = labeller.finish()
    for note in notes:
        say(note)


def _boxed(ids: np.ndarray, boxes: list[Box]) -> np.ndarray:
    """Without those that have no box now. The street keeps the id of a moving object that it was trained without."""
    return np.where(np.isin(ids, [int(box.id) for box in boxes]), ids, np.int32(NOTHING))


def _resized(usable: np.ndarray | None, lens: Lens) -> np.ndarray | None:
    if usable is None:
        return None
    return cv2.resize(usable.astype(np.float32), (lens.width, lens.height), interpolation=cv2.INTER_AREA) > 0.999
