"""From an object's observations to a track: a smooth path, a box, and a kind."""

from dataclasses import replace

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.categories import MAX_CAR_SIZE_M
from nerfdrive_plugin.geometry.poses import about_z, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.survey.tracking.plausibility import is_a_person
from nerfdrive_plugin.survey.tracking.shape import Observation, Shape

SIZES = {
    "PEDESTRIAN": (0.8, 0.7, 1.7),
    "RIDER": (1.8, 0.7, 1.7),
    "CAR": (4.2, 1.8, 1.5),
    "VAN": (4.9, 1.9, 2.1),
    "TRUCK": (7.0, 2.4, 3.0),
}
"""Usual ones, in metres."""
SMOOTHING_SECONDS = 0.25
"""The deviation in time of the neighbours through which a path is smoothed."""
BEYOND_SECONDS = 0.55
"""A track goes on for this long past its last observation."""
FAR_OFF_M = 35.0
"""An object that was lost further from the LiDAR has only left its reach."""
FAR_OFF_SECONDS = 2.5
"""A track that was lost far off goes on for this long, since cameras see further."""


def track_from(seen: list[Observation], name: str) -> Track:
    times = np.array([observation.snapshot.time for observation in seen])
    for _ in range(2):  # Again, against the whole shape, and with the velocities that hindsight gives.
        seen = _smoothed(seen, times)
        shape = Shape(np.concatenate([observation.local for observation in seen[:: 1 + len(seen) // 40]]))
        seen = [shape.register(observation, 0.3)[0] for observation in seen]
    seen = _smoothed(seen, times)
    ahead = np.sum([observation.velocity @ about_z(observation.yaw) for observation in seen], axis=0)
    turn = about_z(np.arctan2(ahead[1], ahead[0]))
    points = np.concatenate([observation.local for observation in seen]) @ turn
    eyes = np.array([(s.snapshot.free.middle - s.position) @ about_z(s.yaw) @ turn for s in seen])
    low, high = np.quantile(points, [0.005, 0.995], axis=0)
    if is_a_person(seen):
        reach = np.array(SIZES["PEDESTRIAN"][:2]) * 0.75
        middle = np.median(points[:, :2], axis=0)
        low[:2] = np.maximum(low[:2], middle - reach)
        high[:2] = np.minimum(high[:2], middle + reach)
    low[2] = 0.0
    kind = _kind(high - low, float(np.quantile([np.linalg.norm(s.velocity) for s in seen], 0.8)))
    # What was not seen lies on the far side.
    lacking = np.maximum(np.array(SIZES[kind]) - (high - low), 0)
    on_low_side = np.append(0.5 + 0.5 * ((eyes > high).mean(axis=0) - (eyes < low).mean(axis=0))[:2], 0.0)
    low = low - lacking * on_low_side
    high = high + lacking * (1 - on_low_side)
    poses = np.array([pose_from(about_z(s.yaw) @ turn, s.position) for s in seen])
    poses = poses @ pose_from(np.eye(3), (low + high) / 2)
    before, after = (FAR_OFF_SECONDS if np.linalg.norm(eye) > FAR_OFF_M else BEYOND_SECONDS for eye in eyes[[0, -1]])
    return Track(
        name,
        kind,
        high - low,
        Trajectory(times, poses),
        first_time=times[0] - before,
        last_time=times[-1] + after,
        model_labelled=True,
    )


def local_lines(times: np.ndarray, values: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Values and their rates, by a line through the neighbours of each."""
    apart = times - times[:, None]
    width = np.maximum(np.sort(np.abs(apart), axis=1)[:, 1:2] * 0.6, seconds)
    weights = np.exp(-0.5 * (apart / width) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    middle = (weights * apart).sum(axis=1, keepdims=True)
    rates = (weights * (apart - middle)) @ values / (weights * (apart - middle) ** 2).sum(axis=1, keepdims=True)
    return weights @ values - rates * middle, rates


def _smoothed(seen: list[Observation], times: np.ndarray) -> list[Observation]:
    positions = np.array([observation.position for observation in seen])
    raw = np.column_stack([positions, [observation.yaw for observation in seen]])
    values, rates = local_lines(times, raw, SMOOTHING_SECONDS)
    steadier, _ = local_lines(times, raw, 3 * SMOOTHING_SECONDS)  # The ground's height is the noisiest.
    x, y, _, yaws = values.T
    positions = np.column_stack([x, y, steadier[:, 2]])
    return [
        replace(observation, position=position, yaw=yaw, velocity=velocity)
        for observation, position, yaw, velocity in zip(seen, positions, yaws, rates[:, :3])
    ]


def _kind(size: np.ndarray, speed: float) -> str:
    length, width, height = size
    if length > 6.5 or (height > 2.8 and width > 1.8):
        return "TRUCK"
    if length > 2.6 or speed > 12 or (width > 1.3 and speed > 2.5):
        return "VAN" if height > MAX_CAR_SIZE_M[2] else "CAR"
    return "RIDER" if speed > 2.5 or (length > 1.5 and speed > 2) else "PEDESTRIAN"
