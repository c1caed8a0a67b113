"""What only nerfdrive's two ends exchange: a whole rig, observations as they are, and a policy's own answer."""

import json
from dataclasses import asdict

import numpy as np

from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.geometry.lenses import LENSES
from nerfdrive_plugin.rig.camera import Camera, checked_pose
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.traffic.ego.car import Car

DTYPES = ("|u1", "<f4", "<f8")


def array_fields(name: str, values: np.ndarray) -> Fields:
    return {"name": name, "dtype": values.dtype.str, "shape": values.shape, "content": values.tobytes()}


def array_from(message: Message) -> np.ndarray:
    if message.dtype not in DTYPES:
        raise ValueError(f"an array must hold one of {', '.join(DTYPES)}")
    return np.frombuffer(message.content, message.dtype).reshape(tuple(message.shape)).copy()


def text_from_rig(rig: Rig) -> str:
    content = asdict(rig)
    for name, camera in rig.cameras.items():
        content["cameras"][name]["model"] = camera.lens.model
    return json.dumps(content, default=lambda values: values.tolist())


def rig_from_text(text: str) -> Rig:
    try:
        content = json.loads(text)
        cameras = {
            name: Camera(LENSES[one["model"]](**one["lens"]), np.array(one["body_from_camera"]), one["exposure_of"])
            for name, one in content["cameras"].items()
        }
        lidar = content["lidar"] and Beams(**{name: np.array(values) for name, values in content["lidar"].items()})
        parts = {"vehicle": Car(**content["vehicle"]), "body_from_axle": checked_pose(content["body_from_axle"])}
        return Rig(**content | parts | {"cameras": cameras, "lidar": lidar})
    except (KeyError, TypeError, AttributeError, RecursionError, json.JSONDecodeError):
        raise ValueError("the rig cannot be read. Install the same nerfdrive at both ends") from None
