"""One scene of nuScenes, in which every frame is a key frame. Its global frame is the drive frame."""

import base64
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.sim.labels import rle
from nerfdrive_plugin.sim.labels.nuscenes import names, pinholes
from nerfdrive_plugin.sim.labels.nuscenes.tables import Row, Tables, pose_fields
from nerfdrive_plugin.sim.labels.picture import Label, corners_of, drawn_actors, labels_of
from nerfdrive_plugin.sim.labels.rendering import FOLDER, Frame, Rendering
from nerfdrive_plugin.sim.simulator import Camera
from nerfdrive_plugin.sim.sweeps import SimulatedSweep
from nerfdrive_plugin.support.files import write_bytes, write_json
from nerfdrive_plugin.traffic.cast import Actor, Cast

ROOT = f"{FOLDER}/nuscenes"
VERSION = "v1.0-nerfdrive"
SPLIT = "nerfdrive"
"""In `splits.json`, where the devkit looks for splits that are not nuScenes' own."""
MAP = "maps/blank.png"
"""The devkit opens no dataset without a map."""
REPEATED = ("attribute_tokens", "instance_token", "next", "num_lidar_pts", "num_radar_pts", "prev", "visibility_token")
"""What a 2D box repeats of its 3D box."""
MIN_WEIGHT = 1e-6
"""Of a picture that shows nothing of a box but its margin."""


class _Sighting(NamedTuple):
    label: Label
    picture: Row
    """Of `sample_data`."""


class Writer:
    def __init__(self, rendering: Rendering) -> None:
        self.labelled: dict[str, Track] = {}
        self._rendering = rendering
        self._root = rendering.root / ROOT
        self._sim = pinholes.without_shutters(rendering.sim)
        self._setting = rendering.sim.world.setting
        self._scene_name = f"{self._setting.name}-{rendering.name}"
        self._tables = Tables(self._scene_name)
        self._boxes_2d: list[tuple[Row, Row]] = []
        self._cameras = {
            index: Camera(pinholes.pinhole_for(camera.lens), camera.body_from_camera)
            for index, camera in rendering.cameras.items()
        }
        self._ego_from_body = invert(self._setting.vehicle.body_from_ground)
        own_names = self._setting.cameras
        channels = names.channels_of({own_names[i]: camera.body_from_camera for i, camera in self._cameras.items()})
        self._channels = {index: channels[own_names[index]] for index in self._cameras}

    def add(self, frame: Frame) -> None:
        sample = self._tables.append(
            "sample",
            "",
            frame.number,
            timestamp=round(1e6 * (self._setting.start_time + frame.time)),
            scene_token=self._tables.token("scene"),
        )
        body = self._rendering.body
        sightings = defaultdict(list)
        shown = set()
        for index, camera in self._cameras.items():
            picture = self._sim.render_camera(camera, index, body.at(frame.time), frame.time, body)
            row = self._add_reading(self._channels[index], frame, sample, ".jpg", camera.lens)
            write_image(self._root / row["filename"], picture.rgb)
            shown.update(np.unique(picture.objects).tolist())
            for label in labels_of(picture, self._sim, camera, index, body, frame.time):
                sightings[label.id].append(_Sighting(label, row))
        if frame.sweep is not None:
            row = self._add_reading(names.LIDAR, frame, sample, ".pcd.bin")
            write_bytes(self._root / row["filename"], self._records_of(frame.sweep).tobytes())

        for actor in drawn_actors(self._sim.traffic, frame.time):
            number = Cast.number(actor.track.id)
            returns = self._returns_in(actor.track, frame)
            if returns or number in shown:
                self._add_box(actor, frame, sample, sightings[number], returns)

    def finish(self, notes: list[str]) -> list[str]:
        own = self._notes()
        self._add_words()
        self._add_sensors()
        self._add_instances()
        self._add_scene(" ".join(notes + own))
        self._tables.rows["image_annotations"] = [
            {key: box[key] for key in REPEATED} | fields for box, fields in self._boxes_2d
        ]
        self._tables.write(self._root / VERSION)
        write_json(self._root / VERSION / "splits.json", {SPLIT: [self._scene_name]})
        write_image(self._root / MAP, np.zeros((1, 1), np.uint8))
        boxes, samples = (len(self._tables.rows[table]) for table in ("sample_annotation", "sample"))
        return [f"{ROOT} has {boxes} boxes in {samples} samples, as version {VERSION}.", *own]

    def _add_reading(self, channel: str, frame: Frame, sample: Row, suffix: str, lens: Lens | None = None) -> Row:
        tables = self._tables
        timestamp = sample["timestamp"]
        drive_from_ego = self._rendering.body.at(frame.time) @ self._setting.vehicle.body_from_ground
        pose = tables.add("ego_pose", channel, frame.number, timestamp=timestamp, **pose_fields(drive_from_ego))
        return tables.append(
            "sample_data",
            channel,
            frame.number,
            sample_token=sample["token"],
            ego_pose_token=pose["token"],
            calibrated_sensor_token=tables.token("calibrated_sensor", channel),
            timestamp=timestamp,
            fileformat=suffix.split(".")[1],
            is_key_frame=True,
            height=lens.height if lens else 0,
            width=lens.width if lens else 0,
            filename=f"samples/{channel}/{tables.token('log')[:8]}__{channel}__{timestamp}{suffix}",
        )

    def _records_of(self, sweep: SimulatedSweep) -> np.ndarray:
        """(N, 5) in the LiDAR's frame, motion compensated, in the order in which they were fired."""
        assert self._rendering.beams is not None
        points = transform(invert(self._rendering.beams.body_from_lidar), sweep.points)
        records = np.column_stack([points, np.round(255 * sweep.intensity), sweep.rings])
        return records[sweep.times.argsort(kind="stable")].astype("<f4")

    def _returns_in(self, track: Track, frame: Frame) -> int:
        if frame.sweep is None:
            return 0
        body_from_object = invert(self._rendering.body.at(frame.time)) @ track.trajectory.at(frame.time)
        points = frame.sweep.points
        near = points[np.abs(points[:, 0] - body_from_object[0, 3]) < np.linalg.norm(track.size) / 2]
        return int((np.abs(transform(invert(body_from_object), near)) <= track.size / 2).all(axis=1).sum())

    def _add_box(self, actor: Actor, frame: Frame, sample: Row, sightings: list[_Sighting], returns: int) -> None:
        tables = self._tables
        track = self.labelled[actor.track.id] = actor.track
        labels = [sighting.label for sighting in sightings]
        visible = _visible_share(labels)
        length, width, height = track.size.tolist()
        box = tables.append(
            "sample_annotation",
            track.id,
            frame.number,
            sample_token=sample["token"],
            instance_token=tables.token("instance", track.id),
            visibility_token=names.visibility_of(visible),
            attribute_tokens=[tables.token("attribute", name) for name in names.attributes_of(actor, frame.time)],
            size=[width, length, height],
            num_lidar_pts=returns,
            num_radar_pts=0,
            **pose_fields(track.trajectory.at(frame.time)),
            visible=visible,
            seen=_seen(labels),
            **self._rendering.origin_of(track),
        )
        for label, picture in sightings:
            size = [picture["height"], picture["width"]]
            counts = rle.encoded(label.mask, label.window, *size)
            fields = {
                "sample_annotation_token": box["token"],
                "sample_data_token": picture["token"],
                "filename": picture["filename"],
                "category_name": names.class_of(track),
                "bbox_corners": label.corners,
                "amodal_bbox_corners": corners_of(label.whole_window),
                "mask": {"size": size, "counts": base64.b64encode(counts.encode()).decode()},
            }
            self._boxes_2d.append((box, fields | label.shares))

    def _add_words(self) -> None:
        for table, words in (("category", names.CLASSES), ("attribute", names.ATTRIBUTES)):
            for word in words:
                self._tables.add(table, word, name=word, description="")
        for token, (least, most) in names.VISIBILITIES.items():
            description = f"From {least} to {most}% of the object shows in the pictures."
            self._tables.add("visibility", token=token, level=f"v{least}-{most}", description=description)

    def _add_sensors(self) -> None:
        for index, camera in self._cameras.items():
            lens = camera.lens
            intrinsics = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]], float)
            self._add_sensor(self._channels[index], "camera", camera.body_from_camera, intrinsics.tolist())
        if self._rendering.beams:
            self._add_sensor(names.LIDAR, "lidar", self._rendering.beams.body_from_lidar, [])

    def _add_sensor(self, channel: str, modality: str, body_from_sensor: np.ndarray, intrinsics: list) -> None:
        sensor = self._tables.add("sensor", channel, channel=channel, modality=modality)
        mounting = pose_fields(self._ego_from_body @ body_from_sensor)
        self._tables.add(
            "calibrated_sensor", channel, sensor_token=sensor["token"], camera_intrinsic=intrinsics, **mounting
        )

    def _add_instances(self) -> None:
        tables = self._tables
        for name, track in self.labelled.items():
            boxes = tables.chains["sample_annotation", name]
            tables.add(
                "instance",
                name,
                category_token=tables.token("category", names.class_of(track)),
                nbr_annotations=len(boxes),
                first_annotation_token=boxes[0]["token"],
                last_annotation_token=boxes[-1]["token"],
            )

    def _add_scene(self, description: str) -> None:
        tables = self._tables
        log = tables.add("log", logfile=self._scene_name, vehicle="nerfdrive", date_captured="", location="")
        tables.add("map", category="semantic_prior", filename=MAP, log_tokens=[log["token"]])
        samples = tables.rows["sample"]
        tables.add(
            "scene",
            name=self._scene_name,
            description=description,
            log_token=log["token"],
            nbr_samples=len(samples),
            first_sample_token=samples[0]["token"],
            last_sample_token=samples[-1]["token"],
        )

    def _notes(self) -> list[str]:
        notes = []
        readouts = self._rendering.sim.world.scene.readouts
        for index, camera in self._rendering.cameras.items():
            name = self._setting.cameras[index]
            if not pinholes.is_pinhole(camera.lens) or readouts[index].seconds:
                across, down = self._cameras[index].lens.field_of_view
                pinhole = f"a pinhole of {across:.0f} by {down:.0f} degrees with a global shutter"
                notes.append(f"nuScenes cannot describe {name}, so {self._channels[index]} is {pinhole} in its place.")
            elif name != self._channels[index]:
                notes.append(f"{name} is {self._channels[index]} there.")
        if not self._rendering.beams:
            notes.append("The scene has no LiDAR, without which the devkit opens it but does not score it.")
        return notes


def _visible_share(labels: list[Label]) -> float:
    """Of an object, in all of a frame's pictures together."""
    if not labels:
        return 0.0
    in_any_picture = np.max([label.in_picture for label in labels], axis=0).sum()
    weights = [max(1 - label.truncation, MIN_WEIGHT) for label in labels]
    return round(float(in_any_picture * np.average([1 - label.occlusion for label in labels], weights=weights)), 3)


def _seen(labels: list[Label]) -> float | None:
    """Over all of an object's pixels in a frame."""
    if not labels:
        return None
    return round(float(np.average([label.seen for label in labels], weights=[label.area for label in labels])), 3)
