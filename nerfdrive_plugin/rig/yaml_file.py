"""A rig's own file format. `docs/rigs.md` describes it."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.geometry.lenses import LENSES, FisheyeLens, Lens, MeiLens, OpenCvLens
from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_degrees
from nerfdrive_plugin.rig.camera import MAX_CAMERA_SIDE_PX, Camera
from nerfdrive_plugin.rig.rig import LIDAR, Rig
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.support.messages import suggest
from nerfdrive_plugin.traffic.ego.car import USUAL_CAR, Car
from nerfdrive_plugin.traffic.scenario.entries import Entry

Keys = dict[str, Entry]
MOUNTING_KEYS = ("position", "yaw", "pitch", "roll", "rate")
LENS_KEYS = ("model", "width", "height", "fx", "fy", "cx", "cy", "distortion", "xi")
LIDAR_KEYS = ("lasers", "lowest", "highest", "elevations", "steps", "range")
MODELS: dict[str, Any] = LENSES | {"pinhole": OpenCvLens, "fisheye": FisheyeLens}
DISTORTION_COUNTS = {OpenCvLens: (0, 4, 5, 8, 12, 14), MeiLens: (0, 4, 5), FisheyeLens: (0, 4)}
AHEAD_FROM_OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
"""Of a camera that looks ahead, whose own x is right, y down and z forward."""
MAX_REACH_M = 30.0
"""No sensor is further from its vehicle's rear axle, so a greater number is in another unit."""
MIN_FOCAL_PX = 10.0
"""A smaller number is a share of the width, or millimetres."""
RATES_HZ = (0.1, 1000.0)
USUAL_RANGE_M = 120.0
VEHICLE_LIMITS = {
    "wheelbase": (0.3, 12.0),
    "length": (0.5, 20.0),
    "width": (0.3, 4.0),
    "rear_overhang": (0.0, 8.0),
    "max_steering": (2.0, 80.0),
    "max_steering_rate": (4.0, 1000.0),
    "max_acceleration": (0.1, 15.0),
    "max_braking": (0.5, 15.0),
    "steering_lag": (0.0, 2.0),
    "acceleration_lag": (0.0, 2.0),
}
"""The least and the most of each. They catch millimetres, radians and milliseconds."""
IN_DEGREES = ("max_steering", "max_steering_rate")


def read_yaml_rig(path: Path) -> Rig:
    parts = Entry.read(path, "the rig", "`cameras:` or `vehicle:`").keys("cameras", LIDAR, "vehicle")
    cameras = {}
    sensors = {}
    for name, entry in (parts["cameras"].named() if "cameras" in parts else {}).items():
        sensors[name] = entry.keys(*LENS_KEYS, *MOUNTING_KEYS)
        cameras[name] = _camera(entry, sensors[name])
    lidar = None
    if LIDAR in parts:
        sensors[LIDAR] = parts[LIDAR].keys(*LIDAR_KEYS, *MOUNTING_KEYS)
        lidar = _lidar(parts[LIDAR], sensors[LIDAR])
    rates = {name: keys["rate"].number(*RATES_HZ) for name, keys in sensors.items() if "rate" in keys}
    vehicle = _vehicle(parts["vehicle"]) if "vehicle" in parts else USUAL_CAR
    return Rig(cameras, lidar, vehicle, rates)


def _camera(entry: Entry, keys: Keys) -> Camera:
    _need(entry, keys, "width", "height", "fx", "position")
    try:
        return Camera(_lens(entry, keys), _mounting(keys) @ pose_from(AHEAD_FROM_OPTICAL))
    except ValueError as error:
        raise entry.fault(f"cannot be drawn: {error}", "Make it smaller.") from None


def _lens(entry: Entry, keys: Keys) -> Lens:
    word = keys["model"].text().lower() if "model" in keys else "pinhole"
    if word not in MODELS:
        raise keys["model"].fault(f"is {word!r}", f"{suggest(word, MODELS)}Choose pinhole, fisheye or mei.")
    model = MODELS[word]
    width = _count(keys["width"], MAX_CAMERA_SIDE_PX)
    height = _count(keys["height"], MAX_CAMERA_SIDE_PX)
    fx = keys["fx"].number(MIN_FOCAL_PX)
    fy = keys["fy"].number(MIN_FOCAL_PX) if "fy" in keys else fx
    cx = keys["cx"].number(0, width) if "cx" in keys else (width - 1) / 2
    cy = keys["cy"].number(0, height) if "cy" in keys else (height - 1) / 2
    distortion = tuple(_numbers(keys["distortion"])) if "distortion" in keys else ()
    if len(distortion) not in DISTORTION_COUNTS[model]:
        counts = " or ".join(map(str, DISTORTION_COUNTS[model][1:]))
        raise keys["distortion"].fault(f"has {len(distortion)} numbers", f"Give {counts}, in OpenCV's order.")
    if model is MeiLens:
        _need(entry, keys, "xi")
        return MeiLens(width, height, fx, fy, cx, cy, distortion, xi=keys["xi"].number(0, 10))
    if "xi" in keys:
        raise keys["xi"].fault(f"is not part of a {word} lens", "Give `model: mei`, or remove it.")
    return model(width, height, fx, fy, cx, cy, distortion)


def _lidar(entry: Entry, keys: Keys) -> Beams:
    _need(entry, keys, "steps", "position")
    if "elevations" in keys:
        if even := keys.keys() & {"lasers", "lowest", "highest"}:
            raise keys[min(even)].fault("stands beside elevations", "Give one or the other.")
        elevations = np.array([item.number(-90, 90) for item in keys["elevations"].items("an elevation")])
    else:
        _need(entry, keys, "lasers", "lowest", "highest")
        lowest = keys["lowest"].number(-90, 90)
        elevations = np.linspace(lowest, keys["highest"].number(lowest, 90), _count(keys["lasers"], 1024))
    furthest = keys["range"].number(1, 1000) if "range" in keys else USUAL_RANGE_M
    try:
        beams = Beams.even(len(elevations), 0.0, 0.0, _count(keys["steps"], 100_000), (0, 0, 0), furthest)
    except ValueError as error:
        raise entry.fault(f"cannot be simulated: {error}", "Change its lasers or its steps.") from None
    return replace(beams, body_from_lidar=_mounting(keys), elevations=np.radians(elevations))


def _mounting(keys: Keys) -> np.ndarray:
    coordinates = keys["position"].items("a coordinate of position")
    if len(coordinates) != 3:
        raise keys["position"].fault(f"has {len(coordinates)} numbers", "Give [x, y, z] in metres.")
    position = [item.number(-MAX_REACH_M, MAX_REACH_M) for item in coordinates]
    if position[2] <= 0:
        raise keys["position"].fault("is not above the ground", "Give z as the height over the road, in metres.")
    angles = {name: keys[name].number(-360, 360) for name in ("yaw", "pitch", "roll") if name in keys}
    return pose_from(rotation_from_degrees(**angles), position)


def _vehicle(entry: Entry) -> Car:
    values = {name: value.number(*VEHICLE_LIMITS[name]) for name, value in entry.keys(*VEHICLE_LIMITS).items()}
    values |= {name: math.radians(values[name]) for name in IN_DEGREES if name in values}
    car = replace(USUAL_CAR, **values)
    overhangs = car.length - car.wheelbase
    if "rear_overhang" not in values:
        car = replace(car, rear_overhang=overhangs / 2)
    if not 0 <= car.rear_overhang <= overhangs + 1e-9:
        cause = f"is {car.length:g} m long, which leaves an axle outside it"
        raise entry.fault(cause, "Give a length that holds the wheelbase and the rear_overhang.")
    return car


def _need(entry: Entry, keys: Keys, *names: str) -> None:
    if absent := [name for name in names if name not in keys]:
        raise entry.fault(f"lacks {', '.join(absent)}", f"It needs {', '.join(names)}.")


def _numbers(entry: Entry) -> list[float]:
    return [item.number() for item in entry.items(f"a value of {entry.name}")]


def _count(entry: Entry, most: int) -> int:
    value = entry.number(1, most)
    if value % 1:
        raise entry.fault(f"is {value:g}", "Give a whole number.")
    return int(value)
