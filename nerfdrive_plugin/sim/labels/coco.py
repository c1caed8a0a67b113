"""COCO's instances, for the drive's own pictures."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.aimotive.writer import image_path
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.categories import Category, category_of
from nerfdrive_plugin.geometry.poses import quaternion_from_rotation
from nerfdrive_plugin.sim.labels import gaps, rle
from nerfdrive_plugin.sim.labels.picture import Label, corners_of, labels_of
from nerfdrive_plugin.sim.labels.rendering import FOLDER, Frame, Rendering
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.survey.tracking.detector import Detection

Row = dict[str, Any]
FILE = f"{FOLDER}/coco.json"
CLASSES = {
    **{1: "person", 2: "bicycle", 3: "car", 4: "motorcycle", 6: "bus", 7: "train", 8: "truck"},
    **{101: "trailer", 102: "animal", 103: "other"},
}
"""Under COCO's own ids, so that what was trained on COCO can be scored as it is. It has none of the last three."""
CLASS_OF: dict[Category, int] = {
    **{"pedestrian": 1, "bicycle": 2, "car": 3, "van": 3, "motorcycle": 4, "bus": 6, "train": 7, "truck": 8},
    **{"trailer": 101, "animal": 102, "other": 103},
}


class Writer:
    def __init__(self, rendering: Rendering, detect: gaps.Detect | None = None) -> None:
        """What `detect` finds and no label accounts for becomes a crowd region, which COCO's scores ignore."""
        self.labelled: dict[str, Track] = {}
        self._rendering = rendering
        self._detect = detect
        self._images: list[Row] = []
        self._annotations: list[Row] = []

    def add(self, frame: Frame) -> None:
        rendering = self._rendering
        for index, picture in frame.pictures.items():
            camera = rendering.cameras[index]
            name = rendering.sim.cameras[index]
            image: Row = {
                "id": len(self._images) + 1,
                "file_name": image_path(rendering.root, name, frame.number).relative_to(rendering.root).as_posix(),
                "width": camera.lens.width,
                "height": camera.lens.height,
                "camera": name,
                "frame": int(frame.number),
                "time": frame.time,
                "seen": round(float(picture.seen[~np.isnan(picture.depth)].mean()), 3),
            }
            self._images.append(image)
            labels = labels_of(picture, rendering.sim, camera, index, rendering.body, frame.time)
            self.labelled |= {label.track.id: label.track for label in labels}
            rows = [self._instance(label, image) for label in labels]
            if self._detect:
                missed = gaps.unlabelled(self._detect(picture.rgb), labels, picture.depth.shape)
                rows += [_crowd(detection, image) for detection in missed]
            for row in rows:
                self._annotations.append({"id": len(self._annotations) + 1, "image_id": image["id"]} | row)

    def finish(self, notes: list[str]) -> list[str]:
        crowds = [row["image_id"] for row in self._annotations if row["iscrowd"]]
        own = []
        if self._detect:
            own.append(
                f"The detector saw an object without a label {len(crowds)} times, in {len(set(crowds))} of "
                f"{len(self._images)} pictures. Each is a model-labelled region with iscrowd."
            )
        names = self._rendering.sim.cameras
        content = {
            "info": {"description": f"{self._rendering.name}, simulated by nerfdrive", "notes": notes + own},
            "licenses": [],
            "categories": [{"id": id, "name": name, "supercategory": "object"} for id, name in CLASSES.items()],
            "cameras": {
                names[index]: {"model": camera.lens.model} | asdict(camera.lens)
                for index, camera in self._rendering.cameras.items()
            },
            "images": self._images,
            "annotations": self._annotations,
        }
        write_bytes(self._rendering.root / FILE, json.dumps(content, default=float).encode())
        return [f"{FILE} has {len(self._annotations) - len(crowds)} labels in {len(self._images)} pictures.", *own]

    def _instance(self, label: Label, image: Row) -> Row:
        pose = label.camera_from_object
        return {
            "category_id": CLASS_OF[label.track.category],
            "iscrowd": 0,
            "bbox": _bbox(label.corners),
            "area": label.area,
            "segmentation": _segmentation(label.mask, label.corners, image),
            "amodal_bbox": _bbox(corners_of(label.whole_window)),
            "box3d": {
                "centre": pose[:3, 3].round(4).tolist(),
                "size": label.track.size.round(4).tolist(),
                "rotation": quaternion_from_rotation(pose[:3, :3]).round(6).tolist(),
                "time": round(label.time, 6),
            },
            **label.shares,
            **self._rendering.origin_of(label.track),
        }


def _crowd(detection: Detection, image: Row) -> Row:
    bbox = _bbox(detection.corners.tolist())
    _, _, width, height = bbox
    return {
        "category_id": CLASS_OF[category_of(detection.kind, np.zeros(3))],
        "iscrowd": 1,
        "bbox": bbox,
        "area": width * height,
        "segmentation": _segmentation(np.ones((height, width), bool), detection.corners.tolist(), image),
        "model_labelled": True,
    }


def _bbox(corners: list[int]) -> list[int]:
    left, top, right, bottom = corners
    return [left, top, right - left, bottom - top]


def _segmentation(mask: np.ndarray, corners: list[int], image: Row) -> Row:
    left, top, right, bottom = corners
    size = [image["height"], image["width"]]
    return {"size": size, "counts": rle.encoded(mask, (slice(top, bottom), slice(left, right)), *size)}
