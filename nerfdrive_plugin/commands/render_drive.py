"""`nerfdrive render --as-drive`: the drive that never happened, in the input's own format."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from nerfdrive_plugin.commands.options import RouteOptions
from nerfdrive_plugin.drive import writer
from nerfdrive_plugin.drive.boxes import Box
from nerfdrive_plugin.drive.calibration import Calibration
from nerfdrive_plugin.files import whole_folder
from nerfdrive_plugin.geometry.lens import Lens
from nerfdrive_plugin.geometry.poses import (
    degrees_of,
    invert,
    pose_from,
    quaternion_from_rotation,
    rotation_from_degrees,
)
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.messages import progress_bar, say
from nerfdrive_plugin.studio.model import Edit
from nerfdrive_plugin.studio.runs import Run
from nerfdrive_plugin.studio.sensor import SensorRenderer

MOST_SLIP = 15.0
"""Degrees. No car points further than this from where it goes."""


def write_drive(folder: Path, run: Run, route: RouteOptions, lenses: dict[int, Lens]) -> None:
    drive, body, mounts = run.scene.drive, route.body_path(run, route.fps), run.model.rig.mounts()
    turn = pose_from(rotation_from_degrees(*route.turn))
    if degrees_of(turn[:3, :3]) > MOST_SLIP:
        say(f"A turn of over {MOST_SLIP:.0f} degrees goes into the cameras' mountings, not into the egomotion.")
        body, mounts = replace(body, poses=body.poses @ invert(turn)), turn @ mounts
    frames = drive.frames if route.fps is None else range(drive.frames[0], drive.frames[0] + len(body.times))
    names = {i: drive.cameras[i].name for i in lenses}
    masks = {names[i]: _resized(drive.cameras[i].usable, lens) for i, lens in lenses.items()}

    with whole_folder(folder) as root:
        writer.write_calibration(root, {names[i]: Calibration(lenses[i], mounts[i]) for i in lenses}, masks, drive.root)
        writer.write_egomotion(root, frames, drive.start_time + body.times, drive.ecef_from_drive @ body.poses)
        renderers = {i: SensorRenderer(run.model, lens, i) for i, lens in lenses.items()}
        for frame, time, pose in progress_bar(zip(frames, body.times.tolist(), body.poses), "Rendering", len(frames)):
            for i, render in renderers.items():
                writer.write_frame(root, names[i], frame, render(pose @ mounts[i], time)[0])
            if drive.boxes:
                writer.write_boxes(root, frame, drive.start_time + time, _boxes(run, body, time))


def _resized(usable: np.ndarray | None, lens: Lens) -> np.ndarray | None:
    if usable is None:
        return None
    return cv2.resize(usable.astype(np.float32), (lens.width, lens.height), interpolation=cv2.INTER_AREA) > 0.999


def _boxes(run: Run, body: Trajectory, time: float) -> list[tuple[Box, np.ndarray]]:
    """The input's labels, with the edits, in the new body frame."""
    boxes, times = [], time + np.array([0.0, 0.01])
    for track in run.scene.tracks:
        edit = run.model.edits.get(track.id, Edit())
        if track.exists_at(time) and not edit.removed:
            now, soon = invert(body.at(times)) @ track.trajectory.at(times) @ pose_from(np.eye(3), edit.shift)
            box = Box(track.id, track.kind, now[:3, 3], track.size, quaternion_from_rotation(now[:3, :3]))
            boxes.append((box, (soon - now)[:3, 3] / 0.01))
    return boxes
