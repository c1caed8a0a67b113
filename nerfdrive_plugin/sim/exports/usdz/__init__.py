"""What AlpaSim's runtime needs of a scene: the car's path, the traffic and the map. `nerfdrive serve` draws it."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from nerfdrive_plugin.geometry.poses import invert, quaternion_from_rotation
from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.exports.usdz import clip
from nerfdrive_plugin.sim.exports.usdz.lane_map import opendrive_of
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.files import whole_file
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.traffic.cast import Actor
from nerfdrive_plugin.traffic.ego.car import USUAL_CAR

CAR_HEIGHT_M = 1.5
"""Of the ego's box. AlpaSim's scores look at its footprint alone."""
TRACK_STEP_S = 0.1
"""Between an actor's poses."""
MIN_TRACK_POSES = 4
"""The runtime fits a smoothing spline through them."""
MIN_FRAME_US = 1_000
"""The runtime refuses a frame that takes no time, as a global shutter's would."""
LABELS = {
    "person": ("pedestrian", "person", "human"),
    "rider": ("rider", "cycl", "bike"),
    "bus": ("bus",),
    "heavy_truck": ("truck", "trailer", "tram"),
    "automobile": ("car", "van", "vehicle"),
}
"""AlpaSim's classes, by the words in a recording's own. The first that fits is taken."""
OTHER_LABEL = "protruding_object"


def write(path: Path, world: World, options: Options) -> str:
    if not (lanes := world.road_map.lanes):
        raise NerfdriveError(world.source, "the scene has no lanes", "Use a drive in which the car moves.")
    scene_id = clip.scene_id_of(world)
    tracks = _tracks(world)
    members = {
        "metadata.yaml": yaml.safe_dump(_metadata(world, scene_id)).encode(),
        "rig_trajectories.json": json.dumps(_rig(world, scene_id)).encode(),
        "sequence_tracks.json": json.dumps({scene_id: tracks}).encode(),
        "map.xodr": opendrive_of(lanes, world.setting.name),
    }
    with whole_file(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return f"the scene {scene_id}, with {len(tracks['tracks_data']['tracks_id'])} objects and {len(lanes)} lanes,"


def _metadata(world: World, scene_id: str) -> dict[str, Any]:
    uuid = scene_id.removeprefix("clipgt-")
    start, end = clip.stamps_from(world.rig.times[[0, -1]]).tolist()
    return {
        "scene_id": scene_id,
        "uuid": uuid,
        "dataset_hash": uuid,
        "version_string": "nerfdrive",
        "training_date": "",
        "is_resumable": False,
        "sensors": {"camera_ids": list(world.setting.cameras), "lidar_ids": [world.lidar.name] if world.lidar else []},
        "logger": {"name": "nerfdrive", "run_id": world.setting.name},
        "time_range": {"start": start, "end": end},
    }


def _rig(world: World, scene_id: str) -> dict[str, Any]:
    rig_from_body = invert(clip.body_from_rig(world))
    stamps = clip.stamps_from(world.rig.times).tolist()
    cameras = {}
    frames = {}
    for name, body_from_camera, readout in zip(world.setting.cameras, world.extrinsics, world.scene.readouts):
        cameras[name] = {"logical_sensor_name": name, "T_sensor_rig": (rig_from_body @ body_from_camera).tolist()}
        # The runtime needs the car's pose from each frame's start to its end.
        duration = max(round(abs(readout.seconds) * 1e6), MIN_FRAME_US)
        frames[name] = [[stamp, stamp + duration] for stamp in stamps[:-1]]
    lidars = {}
    if lidar := world.lidar:
        rig_from_lidar = rig_from_body @ lidar.beams.body_from_lidar
        lidars[lidar.name] = {"logical_sensor_name": lidar.name, "T_sensor_rig": rig_from_lidar.tolist()}
    middle = world.course.with_car(USUAL_CAR).vehicle.middle
    box = {
        "centroid": [*middle.tolist(), CAR_HEIGHT_M / 2],
        "dim": [*CAR_SIZE_M.tolist(), CAR_HEIGHT_M],
        "rot": [0] * 3,
    }
    trajectory = {
        "sequence_id": scene_id,
        "T_rig_world_timestamps_us": stamps,
        "T_rig_worlds": clip.rig_poses(world).tolist(),
        "cameras_frame_timestamps_us": frames,
        "rig_bbox": box,
    }
    return {
        "T_world_base": world.setting.ecef_from_drive.tolist(),
        "world_to_nre": {"matrix": np.eye(4).tolist()},
        "camera_calibrations": cameras,
        "lidar_calibrations": lidars,
        "rig_trajectories": [trajectory],
    }


def _tracks(world: World) -> dict[str, Any]:
    times = {actor: _times_of(actor, float(world.rig.times[-1])) for actor in clip.actors_of(world)}
    actors = [actor for actor in times if len(times[actor])]
    columns = {
        "tracks_id": [actor.track.id for actor in actors],
        "tracks_label_class": [_label_of(actor.track.kind) for actor in actors],
        "tracks_flags": ["NONE" if actor.stands else "DYNAMIC|CONTROLLABLE" for actor in actors],
        "tracks_timestamps_us": [clip.stamps_from(times[actor]).tolist() for actor in actors],
        "tracks_poses": [_rows_of(actor.track.trajectory.at(times[actor])) for actor in actors],
    }
    sizes = [actor.track.size.tolist() for actor in actors]
    return {"tracks_data": columns, "cuboidtracks_data": {"cuboids_dims": sizes}}


def _times_of(actor: Actor, duration: float) -> np.ndarray:
    """None at all, for one that is there for less than a step."""
    first = max(actor.track.first_time, 0.0)
    last = min(actor.track.last_time, duration)
    if last - first < TRACK_STEP_S / 2:
        return np.empty(0)
    steps = 0 if actor.stands else round((last - first) / TRACK_STEP_S)
    return np.linspace(first, last, max(steps + 1, MIN_TRACK_POSES))


def _rows_of(poses: np.ndarray) -> list[list[float]]:
    """x, y, z, and then the quaternion with w last."""
    quaternions = np.roll(quaternion_from_rotation(poses[:, :3, :3]), -1, axis=1)
    return np.hstack([poses[:, :3, 3], quaternions]).tolist()


def _label_of(kind: str) -> str:
    return next((label for label, words in LABELS.items() if any(word in kind.lower() for word in words)), OTHER_LABEL)
