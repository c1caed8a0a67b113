"""A whole bag. Its frames are the front camera's pictures, numbered from 0."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive import assemble, images
from nerfdrive_plugin.drive.recording import Calibration, Drive, Lidar, Reading, RecordedCamera, Scan, Selection
from nerfdrive_plugin.drive.ros import messages
from nerfdrive_plugin.drive.ros.bag import CLOUD, IMAGES, INFO, Bag
from nerfdrive_plugin.drive.ros.transforms import TransformTree
from nerfdrive_plugin.drive.sweeps import IntensityScale
from nerfdrive_plugin.geometry.manoeuvres import BODY_FROM_LEVEL_CAMERA
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

Topics = dict[str, dict[str, Any]]


def read(root: Path, selection: Selection) -> Drive:
    bag = Bag(root)
    notes: list[str] = []
    index = bag.index()
    topics = index["topics"]
    tree = TransformTree(root, index, notes)
    sources = _camera_topics(root, topics, selection.cameras, notes)
    by_topic = {topic: name for name, (topic, _) in sources.items()}
    chosen = assemble.choose_cameras(root, list(sources), [by_topic.get(name, name) for name in selection.cameras])
    body = tree.body(_frame_of(topics, *sources[chosen[0]]), selection.body_frame)
    calibrations = {name: _calibration(tree, body, topics, sources, name) for name in chosen}
    front = min(chosen, key=lambda name: assemble.front_first(name, calibrations[name]))
    times = np.unique([stamp for stamp, _ in topics[sources[front][0]]["rows"]])
    pictures = {
        name: assemble.by_nearest_frame(times, _readings(bag, topics, sources[name][0], _picture)) for name in chosen
    }
    cameras = [
        _camera(name, calibrations[name], readings, notes)
        for name, readings in assemble.in_range(root, pictures, selection).items()
        if readings
    ]
    assemble.note_missing_images(cameras, notes)

    lidar = None
    if topic := _lidar_topic(root, topics, selection.lidar):
        extrinsic = tree.extrinsic(topic, topics[topic]["frame"], body)
        scale = IntensityScale(lambda: (reading.load() for reading in _readings(bag, topics, topic, _raw_intensity)))
        scans = assemble.by_nearest_frame(times, _readings(bag, topics, topic, partial(_scan, extrinsic, scale)))
        lidar = Lidar(_name_of(topic) or "lidar", None if topics[topic]["frame"] == body else extrinsic, scans)
    if unstamped := [
        name for name in (topic, *(sources[name][0] for name in chosen)) if name and not topics[name]["stamped"]
    ]:
        notes.append(f"The headers of {some_of(unstamped)} have no stamp: taking the times at which the bag got them.")
    source, world = tree.egomotion(body, selection.egomotion)
    notes.append(f"The body is the frame {body}" + (f", and the egomotion is from {source}." if world else "."))
    return assemble.assemble(
        root,
        cameras,
        dict(enumerate(times.tolist())),
        world,
        calibration_source=root,
        egomotion_source=root if world else source,
        lidar=lidar,
        notes=notes,
    )


def _name_of(topic: str) -> str:
    """/cam/front/image_raw/compressed is `cam_front`."""
    return re.sub(r"(/image\w*)?(/compressed)?$", "", topic).strip("/").replace("/", "_")


def _camera_topics(root: Path, topics: Topics, wanted: tuple[str, ...], notes: list[str]) -> dict[str, tuple[str, str]]:
    """By camera, its image and CameraInfo topics. Of several kinds of image, the one asked for or the rawest."""
    infos = [name for name, topic in topics.items() if topic["type"] == INFO]
    pictures = [name for name, t in topics.items() if t["type"] in IMAGES and not messages.is_depth(t["encoding"])]
    found: dict[str, tuple[str, str]] = {}
    for topic in sorted(pictures, key=lambda t: (t not in wanted, "rect" in t, "mono" in topics[t]["encoding"], t)):
        beside = [info for info in infos if topic.startswith(info.rpartition("/")[0] + "/")]
        alike = [info for info in infos if topics[info]["frame"] == topics[topic]["frame"]]
        info = max([i for i in beside if i in alike] or beside or alike[: len(alike) == 1], key=len, default=None)
        if info is None:
            notes.append(f"Ignored {topic}: no CameraInfo belongs to it.")
        elif (used := found.setdefault(_name_of(topic) or "camera", (topic, info))[0]) != topic:
            notes.append(f"Using {used}, and not {topic}. To change that, give the topic to --cameras.")
    if not found:
        cause = f"it has no image topic with a CameraInfo (images: {some_of(pictures) or 'none'})"
        raise NerfdriveError(root, cause, "Record each camera's camera_info topic too.")
    return found


def _frame_of(topics: Topics, image: str, info: str) -> str:
    return topics[image]["frame"] or topics[info]["frame"]


def _calibration(
    tree: TransformTree, body: str, topics: Topics, sources: dict[str, tuple[str, str]], name: str
) -> Calibration:
    image, info = sources[name]
    frame = _frame_of(topics, image, info)
    rectified = "rect" in image.removesuffix("/compressed").rpartition("/")[2]
    lens, optical_from_camera = messages.lens_from(f"{tree.bag} ({info})", topics[info], rectified)
    if rectified and sum(_frame_of(topics, *other) == frame for other in sources.values()) > 1:
        optical_from_camera = optical_from_camera @ messages.stereo_offset(topics[info])
    extrinsic = tree.extrinsic(image, frame, body)
    if "optical" not in frame and extrinsic[2, 2] > 0.7:
        tree.notes.append(
            f"The frame {frame} of {image} has z up, as a link has: taking the camera to look along its x."
        )
        extrinsic = extrinsic @ pose_from(BODY_FROM_LEVEL_CAMERA)
    return Calibration(lens, extrinsic @ optical_from_camera)


def _lidar_topic(root: Path, topics: Topics, wanted: str | None) -> str | None:
    clouds = sorted(name for name, topic in topics.items() if topic["type"] == CLOUD)
    if wanted == "none" or (wanted is None and len(clouds) < 2):
        return clouds[0] if clouds and wanted is None else None
    if wanted not in clouds:
        cause = f"it has no point cloud {wanted!r}" if wanted else f"it has {len(clouds)} topics of point clouds"
        raise NerfdriveError(root, cause, "Pick one with --lidar:", [*clouds, "none"])
    return wanted


def _readings(bag: Bag, topics: Topics, topic: str, decode: Any) -> list[Reading[Any]]:
    def load(stamp: float, received: int) -> Any:
        return decode(f"{bag.path} ({topic})", bag.message(topic, received, stamp), stamp)

    source = max(bag.files, key=lambda file: file.stat().st_size)
    return [Reading(row[0], source, partial(load, *row), (topic, *row)) for row in topics[topic]["rows"]]


def _picture(subject: str, message: Any, stamp: float) -> np.ndarray:
    return messages.picture_from(subject, message)


def _raw_intensity(subject: str, message: Any, stamp: float) -> np.ndarray | None:
    found: list[np.ndarray] = []

    def keep(values: np.ndarray) -> np.ndarray:
        found.append(values)
        return values

    messages.scan_from(subject, message, stamp, np.eye(4), keep)
    return found[0] if found else None


def _scan(body_from_lidar: np.ndarray, scale: IntensityScale, subject: str, message: Any, stamp: float) -> Scan | None:
    return messages.scan_from(subject, message, stamp, body_from_lidar, scale)


def _camera(
    name: str, calibration: Calibration, readings: dict[int, Reading[np.ndarray]], notes: list[str]
) -> RecordedCamera:
    first = next(iter(readings.values()))
    height, width, _ = first.load().shape
    lens = images.lens_for_images(calibration.lens, {first.source / name / "image": (width, height)}, notes)
    return RecordedCamera(name, replace(calibration, lens=lens), readings)
