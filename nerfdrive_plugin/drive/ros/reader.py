"""A whole bag. Its frames are the front camera's pictures, numbered from 0."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive import assemble, sensors
from nerfdrive_plugin.drive.recording import Drive, Lidar, Reading, RecordedCamera, Selection
from nerfdrive_plugin.drive.ros import parts_in
from nerfdrive_plugin.drive.ros.cameras.calibrator import Calibrator, CameraTopics, find_cameras
from nerfdrive_plugin.drive.ros.cameras.pictures import Pictures
from nerfdrive_plugin.drive.ros.clocks import Clock, lag_of
from nerfdrive_plugin.drive.ros.ledger import Ledger
from nerfdrive_plugin.drive.ros.lidars.clouds import Clouds
from nerfdrive_plugin.drive.ros.lidars.find import find_lidars, lidar_names
from nerfdrive_plugin.drive.ros.motion.egomotion import EgomotionReader
from nerfdrive_plugin.drive.ros.motion.rig import Rig
from nerfdrive_plugin.drive.ros.motion.transforms import TransformTree
from nerfdrive_plugin.drive.ros.storage.bag import Bag
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

GIVE_A_CALIBRATION = "Give its lens and its mounting with --calibration FILE"


def read(root: Path, selection: Selection) -> Drive:
    bag = Bag(root)
    index = bag.index()
    notes: list[str] = []
    if root.is_file() and root in parts_in(root.parent):
        notes.append(f"{root.name} is one part of a bag. To read all its parts, name their folder.")
    ledger = Ledger(index["topics"], notes)
    found = find_cameras(ledger, selection.cameras)
    tree = TransformTree(root, index["transforms"], notes)
    rig = Rig(bag, tree, ledger.topics, selection.overrides, [c.frame for c in found.values()], selection.body_frame)
    calibrator = Calibrator(rig, ledger, found)
    chosen = _choose(bag, ledger, calibrator, selection)
    lidar_topics = find_lidars(rig, ledger, selection.lidar)

    egomotion = EgomotionReader(bag, tree, rig.body, ledger).read(selection.egomotion)
    lags = [lag_of(ledger.topics[name]["rows"]) for name in (*lidar_topics, *(camera.image for camera in chosen))]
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
    notes.append(
        f"The body is the frame {rig.body}"
        + (f", and the egomotion is from {egomotion.source}." if egomotion.path else ".")
    )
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
        kinds = some_of(sorted({topic["type"] for topic in ledger.topics.values()})) or "none"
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


def _readings(bag: Bag, name: str, rows: list[Any], places: range, clock: Clock, load: Any) -> list[Reading[Any]]:
    source = max(bag.files, key=lambda file: file.stat().st_size)
    return [Reading(rows[i][0] + clock.shift, source, partial(load, i), (name, *rows[i][:2])) for i in places]


def _camera(bag: Bag, ledger: Ledger, calibrator: Calibrator, topics: CameraTopics, car_lag: float) -> RecordedCamera:
    """With all its pictures, by their place in the topic."""
    topic = ledger.topics[topics.image]
    pictures = Pictures(bag, topics.image, topic)
    first = next((i for i, row in enumerate(topic["rows"]) if row[3]), None)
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
    readings = _readings(bag, topics.image, topic["rows"], range(first, len(topic["rows"])), clock, pictures.load)
    return RecordedCamera(
        topics.name,
        calibrator.calibration(topics, (width, height), topics.is_rectified),
        dict(enumerate(readings)),
        aliases=topics.aliases,
        if_rectified=calibrator.if_rectified(topics, (width, height)),
    )


def _lidar(rig: Rig, ledger: Ledger, name: str, times: np.ndarray, car_lag: float) -> Lidar:
    topic = ledger.topics[name]
    names = lidar_names(name, topic["frame"])
    mounting = rig.mounting(names, topic["frame"])
    in_body_frame = topic["frame"] == rig.body
    clouds = Clouds(rig.bag, name, topic)
    _, (first, last), _ = clouds.timing
    is_stamped_at_its_start = abs(first) < 0.1 * last
    clock = Clock(topic, car_lag, last * is_stamped_at_its_start)
    ledger.use(name, "LiDAR", names[0], clock)

    load = partial(clouds.load, body_from_lidar=np.eye(4) if in_body_frame else mounting)  # type: ignore[arg-type]
    readings = _readings(rig.bag, name, topic["rows"], range(len(topic["rows"])), clock, load)
    if not (scans := assemble.by_nearest_frame(times, readings, lag=(first + last) / 2)):
        remedy = "Record it at the same time as the cameras, or give --lidar none."
        raise NerfdriveError(clouds.subject, "none of its sweeps lies near a picture in time", remedy)
    is_unplaced = in_body_frame and not rig.is_placed_by_file(names)
    return Lidar(names[0], None if is_unplaced else mounting, scans, aliases=names[1:])
