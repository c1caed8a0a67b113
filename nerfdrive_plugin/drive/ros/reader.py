"""A whole bag. Its frames are the front camera's pictures, numbered from 0."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from nerfdrive_plugin.drive import assemble, sensors
from nerfdrive_plugin.drive.recording import Drive, Lidar, Reading, RecordedCamera, Selection
from nerfdrive_plugin.drive.ros import parts_in
from nerfdrive_plugin.drive.ros.cameras.calibrator import Calibrator
from nerfdrive_plugin.drive.ros.cameras.find import CameraTopics, find_cameras
from nerfdrive_plugin.drive.ros.cameras.pictures import Pictures
from nerfdrive_plugin.drive.ros.clocks import Clock, lag_of
from nerfdrive_plugin.drive.ros.ledger import Ledger
from nerfdrive_plugin.drive.ros.lidars.find import find_lidars, lidar_names
from nerfdrive_plugin.drive.ros.lidars.sweeps import Sweeps
from nerfdrive_plugin.drive.ros.motion.egomotion import EgomotionReader
from nerfdrive_plugin.drive.ros.motion.rig import Rig
from nerfdrive_plugin.drive.ros.motion.transforms import TransformTree
from nerfdrive_plugin.drive.ros.storage.bag import Bag
from nerfdrive_plugin.drive.ros.storage.topics import Stored
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

T = TypeVar("T")
MAX_START_SHARE = 0.1
"""A sweep whose first point lies within this share of its length of its stamp is stamped at its start."""
GIVE_A_CALIBRATION = "Give its lens and its mounting with --calibration FILE"


def read(root: Path, selection: Selection) -> Drive:
    bag = Bag(root)
    index = bag.index()
    notes: list[str] = []
    if root.is_file() and root in parts_in(root.parent):
        notes.append(f"{root.name} is one part of a bag. To read all its parts, name their folder.")
    ledger = Ledger(index.topics, notes)
    found = find_cameras(ledger, selection.cameras)
    tree = TransformTree(root, index.links, notes)
    camera_frames = [camera.frame for camera in found.values()]
    rig = Rig(bag, tree, ledger.topics, selection.overrides, frames=camera_frames, body=selection.body_frame)
    calibrator = Calibrator(rig, ledger, found)
    chosen = _choose(bag, ledger, calibrator, selection)
    lidar_topics = find_lidars(rig, ledger, selection.lidar)

    egomotion = EgomotionReader(bag, tree, rig.body, ledger).read(selection.egomotion)
    lags = [lag_of(ledger.topics[name].rows) for name in (*lidar_topics, *(camera.image for camera in chosen))]
    car_lag = min(lags, key=abs) if egomotion.lag is None else egomotion.lag
    cameras = [_camera(bag, ledger, calibrator, camera, car_lag) for camera in chosen]
    front = min(cameras, key=lambda camera: assemble.front_first(camera.name, camera.calibration))
    times = np.unique([reading.time for reading in front.images.values()])
    pictures = {camera.name: assemble.by_nearest_frame(times, list(camera.images.values())) for camera in cameras}
    pictures = assemble.in_range(root, pictures, selection)
    for camera, topics in zip(cameras, chosen):
        if not pictures[camera.name]:
            notes.append(f"Left out {topics.image}: it has no picture near the frames in use.")
    cameras = [replace(camera, images=pictures[camera.name]) for camera in cameras if pictures[camera.name]]
    assemble.note_missing_images(cameras, notes)

    lidars = [_lidar(rig, ledger, name, times, car_lag) for name in lidar_topics]
    if egomotion.path:
        notes.append(f"The body is the frame {rig.body}, and the egomotion is from {egomotion.source}.")
    else:
        notes.append(f"The body is the frame {rig.body}.")
    return assemble.assemble(
        root,
        cameras,
        dict(enumerate(times.tolist())),
        egomotion.path,
        calibration_source=root,
        egomotion_source=bag.subject(egomotion.source) if egomotion.path else egomotion.source,
        lidar=sensors.merged(lidars),
        overridden=True,
        streams=ledger.streams(),
        loose_clocks=frozenset(ledger.loose),
        notes=notes,
    )


def _choose(bag: Bag, ledger: Ledger, calibrator: Calibrator, selection: Selection) -> list[CameraTopics]:
    """A camera that lacks its calibration is left out with a note, unless it is asked for or there is no other."""
    found = calibrator.cameras
    if not found:
        kinds = some_of(sorted({topic.type for topic in ledger.topics.values()})) or "none"
        raise NerfdriveError(bag.path, f"it has no topic of pictures (its types: {kinds})", "Record a camera too.")
    by_topic = {camera.image: name for name, camera in found.items()}
    names = assemble.choose_cameras(bag.path, list(found), [by_topic.get(name, name) for name in selection.cameras])
    faults = {name: fault for name in names if (fault := calibrator.lacks(found[name]))}
    for name, fault in faults.items():
        if selection.cameras or len(faults) == len(names):
            raise NerfdriveError(
                bag.subject(found[name].image), fault, f"{GIVE_A_CALIBRATION}, where it is named {name}."
            )
        ledger.leave_out(found[name].image, f"{fault}. {GIVE_A_CALIBRATION}")
    for name in found.keys() - names:
        ledger.leave_out(found[name].image, "--cameras does not name it", with_note=False)
    return [found[name] for name in names if name not in faults]


def _readings(bag: Bag, name: str, messages: list[Stored], clock: Clock, load: Callable[[int], T]) -> list[Reading[T]]:
    source = max(bag.files, key=lambda file: file.stat().st_size)
    return [
        Reading(
            time=stored.stamp + clock.shift,
            source=source,
            load=partial(load, place),
            place=(name, stored.stamp, stored.received),
        )
        for place, stored in enumerate(messages)
    ]


def _camera(bag: Bag, ledger: Ledger, calibrator: Calibrator, topics: CameraTopics, car_lag: float) -> RecordedCamera:
    """With all its pictures, by their place in the topic."""
    topic = ledger.topics[topics.image]
    pictures = Pictures(bag, topics.image, topic)
    first = next((place for place, stored in enumerate(topic.stored) if stored.is_key_frame), None)
    if first is None:
        raise NerfdriveError(pictures.subject, "its video has no key frame", "Leave it out with --cameras.")
    if first:
        ledger.notes.append(f"{topics.image}: skipped the {first} messages before its first key frame.")
    if 8 < pictures.bits < 16:
        ledger.notes.append(f"{topics.image} uses only {pictures.bits} of its 16 bits. Scaled its pictures up.")

    clock = Clock(topic, car_lag)
    ledger.use(topics.image, f"pictures of {topics.name}", topics.name, clock)
    if topics.info:
        ledger.use(topics.info, f"lens of {topics.name}")
    height, width, _ = pictures.load(first).shape
    readings = _readings(bag, topics.image, topic.stored, clock, pictures.load)[first:]
    return RecordedCamera(
        topics.name,
        calibrator.calibration(topics, (width, height), topics.is_rectified),
        dict(enumerate(readings)),
        aliases=topics.aliases,
        if_rectified=calibrator.if_rectified(topics, (width, height)),
    )


def _lidar(rig: Rig, ledger: Ledger, name: str, times: np.ndarray, car_lag: float) -> Lidar:
    topic = ledger.topics[name]
    names = lidar_names(name, topic.frame)
    own_name, *aliases = names
    mounting = rig.mounting(names, topic.frame)
    assert mounting is not None
    in_body_frame = topic.frame == rig.body
    sweeps = Sweeps(rig.bag, name, topic)
    timing = sweeps.timing
    is_stamped_at_its_start = abs(timing.first) < MAX_START_SHARE * timing.last
    clock = Clock(topic, car_lag, lasts=timing.last if is_stamped_at_its_start else 0.0)
    ledger.use(name, "LiDAR", sensor=own_name, clock=clock)

    load = partial(sweeps.load, body_from_lidar=np.eye(4) if in_body_frame else mounting)
    readings = _readings(rig.bag, name, topic.stored, clock, load)
    scans = assemble.by_nearest_frame(times, readings, lag=(timing.first + timing.last) / 2)
    if not scans:
        remedy = "Record it at the same time as the cameras, or give --lidar none."
        raise NerfdriveError(sweeps.subject, "none of its sweeps lies near a picture in time", remedy)
    is_unplaced = in_body_frame and not rig.is_placed_by_file(names)
    return Lidar(own_name, body_from_lidar=None if is_unplaced else mounting, scans=scans, aliases=tuple(aliases))
