"""A segment of Waymo Open. Its frames are its records, numbered from 0."""

from functools import partial
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive import assemble
from nerfdrive_plugin.drive.images import decode_image
from nerfdrive_plugin.drive.jsonfile import intrinsics, reading
from nerfdrive_plugin.drive.motion import trajectory_from
from nerfdrive_plugin.drive.recording import Calibration, Drive, Lidar, Reading, RecordedCamera, Scan, Selection
from nerfdrive_plugin.drive.tracks import hashed_id
from nerfdrive_plugin.drive.waymo import fields
from nerfdrive_plugin.drive.waymo.fields import BOX, CAMERA_CALIBRATION, CAMERA_IMAGE, CONTEXT, FRAME, LABEL
from nerfdrive_plugin.drive.waymo.range_images import TURN_S, pose_in, read_scan
from nerfdrive_plugin.drive.waymo.records import Message, records
from nerfdrive_plugin.geometry.boxes import Box
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.manoeuvres import BODY_FROM_LEVEL_CAMERA
from nerfdrive_plugin.geometry.poses import about_z, invert, pose_from
from nerfdrive_plugin.geometry.readout import MAX_READOUT_S, Readout
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.support.messages import NerfdriveError

VEHICLE = Vehicle(outline=(-1.3, 4.2, -1.2, 1.2))


def read(root: Path, selection: Selection) -> Drive:
    notes: list[str] = []
    frames = [Message(record) for record in records(root, notes)]
    with reading(root, "a record"):
        if not frames or not frames[0].message(FRAME.context).messages(CONTEXT.camera_calibrations):
            remedy = "Use a segment of the perception set: the motion set has no pictures."
            raise NerfdriveError(root, "it holds no frame with cameras", remedy)
        return _drive(root, frames, selection, notes)


def _drive(root: Path, frames: list[Message], selection: Selection, notes: list[str]) -> Drive:
    context = frames[0].message(FRAME.context)
    calibrations = {_camera_name(one): one for one in context.messages(CONTEXT.camera_calibrations)}
    pictures: dict[str, dict[int, Message]] = {}
    for number, frame in enumerate(frames):
        for image in frame.messages(FRAME.images):
            pictures.setdefault(_camera_name(image), {})[number] = image
    chosen = assemble.choose_cameras(root, list(pictures), selection.cameras)
    cameras = [
        RecordedCamera(
            name,
            _calibration(calibrations[name], list(pictures[name].values()), notes),
            {number: _picture(root, image, number) for number, image in own.items()},
        )
        for name, own in assemble.in_range(root, {name: pictures[name] for name in chosen}, selection).items()
    ]
    assemble.note_missing_images(cameras, notes)

    # A frame's stamp is the start of the LiDAR's turn, and its own pose has no stated time. Each picture's has one.
    times = {number: frame.integer(FRAME.timestamp_micros) / 1e6 + TURN_S / 2 for number, frame in enumerate(frames)}
    images = [image for own in pictures.values() for image in own.values()]
    moments = np.array([image.double(CAMERA_IMAGE.pose_timestamp) for image in images])
    world = trajectory_from(root, moments, np.array([pose_in(image, CAMERA_IMAGE.pose) for image in images]), notes)

    lasers = {one.integer(fields.NAME): one for one in context.messages(CONTEXT.laser_calibrations)}
    scans = {}
    labels = {}
    for number, frame in enumerate(frames):
        time = times[number]
        if frame.messages(FRAME.lasers):
            scans[number] = Reading(time, root, partial(_scan, root, frame, lasers, world, time), ("lasers", number))
        if frame.messages(FRAME.laser_labels):
            labels[number] = Reading(time, root, partial(_boxes, root, frame, world, time), ("labels", number))
    top = pose_in(lasers[fields.TOP_LASER], fields.LASER_CALIBRATION.extrinsic) if fields.TOP_LASER in lasers else None
    return assemble.assemble(
        root,
        cameras,
        times,
        world,
        calibration_source=root,
        egomotion_source=root,
        lidar=Lidar("TOP", top, scans, compensated=True),
        labels=labels,
        vehicle=VEHICLE,
        notes=notes,
    )


def _camera_name(message: Message) -> str:
    return fields.CAMERAS[message.integer(fields.NAME)]


def _calibration(message: Message, images: list[Message], notes: list[str]) -> Calibration:
    """Its camera looks along x."""
    values = message.array(CAMERA_CALIBRATION.intrinsic)
    width = message.integer(CAMERA_CALIBRATION.width)
    height = message.integer(CAMERA_CALIBRATION.height)
    fx, fy, cx, cy = intrinsics(fx=values[0], fy=values[1], cx=values[2], cy=values[3])
    lens = OpenCvLens(width, height, fx, fy, cx, cy, distortion=tuple(values[4:]))
    body_from_camera = pose_in(message, CAMERA_CALIBRATION.extrinsic) @ pose_from(BODY_FROM_LEVEL_CAMERA)
    readout = _readout(message, images)
    if readout is None:
        notes.append(f"The record does not say how the shutter of {_camera_name(message)} rolls: taking it as global.")
    return Calibration(lens, body_from_camera, readout)


def _readout(calibration: Message, images: list[Message]) -> Readout | None:
    """From the trigger to the end of the readout, one exposure passes as well."""
    direction = calibration.integer(CAMERA_CALIBRATION.rolling_shutter_direction)
    if direction == fields.GLOBAL_SHUTTER:
        return Readout()
    triggers = np.array([image.double(CAMERA_IMAGE.trigger_time) for image in images])
    ends = np.array([image.double(CAMERA_IMAGE.readout_done_time) for image in images])
    exposures = np.array([image.double(CAMERA_IMAGE.shutter) for image in images])
    duration = float(np.median(ends - triggers - exposures))
    if direction not in fields.ROLLING_SHUTTERS or not 0 < duration <= MAX_READOUT_S:
        return None
    return Readout.towards(fields.ROLLING_SHUTTERS[direction], duration)


def _picture(root: Path, image: Message, number: int) -> Reading[np.ndarray]:
    """At the middle of its readout."""
    time = (image.double(CAMERA_IMAGE.trigger_time) + image.double(CAMERA_IMAGE.readout_done_time)) / 2
    name = _camera_name(image)

    def load() -> np.ndarray:
        return decode_image(f"{root} ({name}, frame {number})", bytes(image.message(CAMERA_IMAGE.image).content))

    return Reading(time or image.double(CAMERA_IMAGE.pose_timestamp), root, load, (name, number))


def _scan(root: Path, frame: Message, lasers: dict[int, Message], world: Trajectory, time: float) -> Scan | None:
    with reading(root, "a range image"):
        return read_scan(frame, lasers, world.at(time))


def _boxes(root: Path, frame: Message, world: Trajectory, time: float) -> list[Box]:
    boxes = []
    with reading(root, "a label"):
        body_from_vehicle = invert(world.at(time)) @ pose_in(frame, FRAME.pose)
        for label in frame.messages(FRAME.laser_labels):
            box = label.message(LABEL.box)
            pose = pose_from(about_z(box.double(BOX.heading)), [box.double(field) for field in BOX.centre])
            size = np.array([box.double(field) for field in BOX.size])
            name = hashed_id(bytes(label.message(LABEL.id).content).decode(errors="replace"))
            boxes.append(
                Box(name, fields.KINDS[label.integer(LABEL.type)], body_from_vehicle @ pose, size.clip(min=0.01))
            )
    return boxes
