"""nuScenes' words for objects, for what they do, for how well they show, and for cameras."""

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.categories import Category
from nerfdrive_plugin.geometry.poses import wrapped
from nerfdrive_plugin.support.files import safe_name
from nerfdrive_plugin.traffic.cast import Actor

UNSCORED = "static.other"
"""For what nuScenes has no word for. Its devkit draws this class, and does not score it."""
CLASS_OF: dict[Category, str] = {
    "car": "vehicle.car",
    "van": "vehicle.car",
    "truck": "vehicle.truck",
    "bus": "vehicle.bus.rigid",
    "trailer": "vehicle.trailer",
    "train": UNSCORED,
    "motorcycle": "vehicle.motorcycle",
    "bicycle": "vehicle.bicycle",
    "pedestrian": "human.pedestrian.adult",
    "animal": "animal",
    "other": UNSCORED,
}
CLASSES = (
    *dict.fromkeys(CLASS_OF.values()),
    *(f"human.pedestrian.{word}" for word in ("child", "construction_worker", "police_officer")),
    *(f"human.pedestrian.{word}" for word in ("personal_mobility", "stroller", "wheelchair")),
    *(f"movable_object.{word}" for word in ("barrier", "debris", "pushable_pullable", "trafficcone")),
    *(f"vehicle.{word}" for word in ("bus.bendy", "construction", "emergency.ambulance", "emergency.police")),
    "static_object.bicycle_rack",
)
ATTRIBUTES = (
    *("vehicle.moving", "vehicle.stopped", "vehicle.parked", "cycle.with_rider", "cycle.without_rider"),
    *("pedestrian.moving", "pedestrian.standing", "pedestrian.sitting_lying_down"),
)
MOVING_M_S = 0.3
"""Slower than any walk, and faster than the box of something that stands wanders."""
SPEED_STEP_S = 0.25
"""A speed is taken from so long before a moment to so long after."""
VISIBILITIES = {"1": (0, 40), "2": (40, 60), "3": (60, 80), "4": (80, 100)}
"""By token, the percentages of an object that show."""
LIDAR = "LIDAR_TOP"
CAMERA_YAWS_DEG = {
    **{"CAM_FRONT": 0, "CAM_FRONT_LEFT": 55, "CAM_FRONT_RIGHT": -55},
    **{"CAM_BACK": 180, "CAM_BACK_LEFT": 110, "CAM_BACK_RIGHT": -110},
}


def class_of(track: Track) -> str:
    kind = track.kind.lower()
    if kind in CLASSES:
        return kind
    if track.is_vehicle and "construction" in kind:
        return "vehicle.construction"
    if track.category == "pedestrian" and "child" in kind:
        return "human.pedestrian.child"
    if track.category == "other" and "cone" in kind:
        return "movable_object.trafficcone"
    if track.category == "other" and "barrier" in kind:
        return "movable_object.barrier"
    return CLASS_OF[track.category]


def attributes_of(actor: Actor, time: float) -> list[str]:
    """One at most, as nuScenes' scores want."""
    track = actor.track
    before, after = track.trajectory.at(time + np.array([-SPEED_STEP_S, SPEED_STEP_S]))[:, :3, 3]
    is_moving = np.linalg.norm(after - before) > 2 * SPEED_STEP_S * MOVING_M_S
    if track.category == "pedestrian":
        return ["pedestrian.moving" if is_moving else "pedestrian.standing"]
    if track.category in ("bicycle", "motorcycle"):
        return ["cycle.without_rider" if actor.stands else "cycle.with_rider"]
    if not class_of(track).startswith("vehicle."):
        return []
    if actor.stands:
        return ["vehicle.parked"]
    return ["vehicle.moving" if is_moving else "vehicle.stopped"]


def visibility_of(share: float) -> str:
    return next(token for token, (_, most) in VISIBILITIES.items() if 100 * min(share, 1.0) <= most)


def channels_of(body_from_cameras: dict[str, np.ndarray]) -> dict[str, str]:
    """By each camera's name: the channel of nuScenes that looks most nearly its way or, if that is taken, its own."""
    channels = {name: name for name in body_from_cameras if name in CAMERA_YAWS_DEG}
    for name, pose in body_from_cameras.items():
        if name in channels:
            continue
        yaw = np.arctan2(pose[1, 2], pose[0, 2])
        turns = np.abs(wrapped(np.radians(list(CAMERA_YAWS_DEG.values())) - yaw))
        nearest = list(CAMERA_YAWS_DEG)[turns.argmin()]
        is_taken = nearest in channels.values()
        channels[name] = f"CAM_{len(channels)}_{safe_name(name)}" if is_taken else nearest
    return channels
