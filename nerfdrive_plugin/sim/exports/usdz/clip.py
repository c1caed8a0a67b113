"""A scene in AlpaSim's terms. The .usdz file and the server must agree on these.

Its `local` frame is the drive frame. Its `rig` frame lies on the ground beneath the rear axle.
"""

import uuid

import numpy as np

from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.traffic.cast import Actor
from nerfdrive_plugin.traffic.ego.car import USUAL_CAR

FIRST_FRAME_US = 100_000_000
"""The first frame's timestamp. Timestamps have no sign, and drivers look a few seconds back."""
ID_GRID_M = 0.01
"""Places are rounded to this for a scene's id, so that a run and its scene file have the same."""


def stamps_from(seconds: np.ndarray | float) -> np.ndarray:
    """Microseconds, from seconds since the first frame."""
    return FIRST_FRAME_US + np.round(np.asarray(seconds) * 1e6).astype(np.int64)


def seconds_from(stamp_us: int) -> float:
    return (stamp_us - FIRST_FRAME_US) / 1e6


def scene_id_of(world: World) -> str:
    """It follows from the car's path and the traffic, so a file that was exported from another scene is found out."""
    actors = sorted(actors_of(world), key=lambda actor: actor.track.id)
    places = np.vstack([world.path.positions, *(actor.track.trajectory.positions[:1] for actor in actors)])
    cells = np.round(places / ID_GRID_M).astype(np.int64).tolist()
    content = repr((world.setting.name, world.setting.cameras, [actor.track.id for actor in actors], cells))
    return f"clipgt-{uuid.uuid5(uuid.NAMESPACE_OID, content)}"


def body_from_rig(world: World) -> np.ndarray:
    return world.course.with_car(USUAL_CAR).recorded_from_body


def rig_poses(world: World) -> np.ndarray:
    """(N, 4, 4) drive_from_rig at each frame."""
    return world.path.at(world.rig.times) @ body_from_rig(world)


def actors_of(world: World) -> list[Actor]:
    """Those that pictures show."""
    return [actor for actor in world.cast if actor.stands or actor.role == "recorded"]
