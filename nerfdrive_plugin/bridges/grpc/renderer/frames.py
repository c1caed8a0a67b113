"""What a picture's request and a sweep's share: when, from where, and who is where."""

from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.bridges.grpc.protocol.poses import poses_from
from nerfdrive_plugin.bridges.grpc.protocol.wire import Message
from nerfdrive_plugin.bridges.grpc.serving import NotFound
from nerfdrive_plugin.geometry.boxes import CORNERS, Track
from nerfdrive_plugin.geometry.poses import transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.sim.exports.usdz.clip import FIRST_FRAME_US, seconds_from
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.traffic.cast import FOREVER, Cast

EARLIEST_S = -10.0
"""From the scene's first frame. An earlier request counts its time from something else."""
LATEST_S = 3600.0
"""After the scene's last frame. So does a later one."""
MAX_FRAME_S = 1.0
"""No sensor on a car is slower."""
MIN_FRAME_S = 1e-4
"""A shorter frame is one moment: its two poses differ by their rounding alone."""
STILL_PARKED_M = 0.05
"""A parked object whose corners are asked to lie this near to their own stays part of the street."""
AS_TRAINED_M = 1.0
"""A moving one that stays this near is seen from the sides that were recorded. It keeps its own Gaussians and gait."""
BURIED_M = 50.0
"""The runtime hides an object by putting it 100 m under the ground."""


@dataclass(frozen=True, eq=False)
class Frame:
    world: World
    start: float
    """Seconds since the scene's first frame."""
    end: float
    sensor: Trajectory
    """drive_from_sensor."""
    cast: Cast


def frame_from(request: Message, world: World) -> Frame:
    start = seconds_from(request.frame_start_us)
    end = seconds_from(request.frame_end_us)
    if not EARLIEST_S <= start <= world.rig.times[-1] + LATEST_S:
        raise ValueError(f"the frame is at {request.frame_start_us} us, and the scene begins at {FIRST_FRAME_US} us")
    if not 0 <= end - start <= MAX_FRAME_S:
        raise ValueError(f"a frame must end within {MAX_FRAME_S:g} s after its start")
    if end - start < MIN_FRAME_S:
        start = end
    if len({moved.track_id for moved in request.dynamic_objects}) < len(request.dynamic_objects):
        raise ValueError("an object is named twice")
    cast = world.cast.copy()
    for moved in request.dynamic_objects:
        _move(cast, moved.track_id, _path_from(moved.pose_pair, start, end))
    return Frame(world, start, end, _path_from(request.sensor_pose, start, end), cast)


def _path_from(pair: Message, start: float, end: float) -> Trajectory:
    poses = poses_from([pair.start_pose, pair.end_pose])
    return Trajectory(np.array([start, end]), poses) if start < end else Trajectory(np.array([end]), poses[1:])


def _move(cast: Cast, name: str, path: Trajectory) -> None:
    if name not in cast.recorded:
        raise NotFound(f"the scene has no object {name!r}. Its .usdz lists those that it has")
    actor = cast.recorded[name]
    shifts = _corner_shifts(actor.track, path)
    furthest = np.linalg.norm(shifts, axis=1).max()
    track = replace(actor.track, trajectory=path, first_time=-FOREVER, last_time=FOREVER)
    if shifts[:, 2].max() < -BURIED_M:
        cast.remove(name)
    elif actor.role == "recorded" and furthest < AS_TRAINED_M:
        cast.actors[name] = replace(actor, track=track)
    elif not (actor.stands and furthest < STILL_PARKED_M):
        cast.send(track)


def _corner_shifts(track: Track, path: Trajectory) -> np.ndarray:
    """(8, 3) from where the box was recorded to where the path ends."""
    return transform(path.poses[-1], CORNERS * track.size) - track.corners(float(path.times[-1]))
