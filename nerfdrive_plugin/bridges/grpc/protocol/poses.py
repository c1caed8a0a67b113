"""Vectors, poses and trajectories, to and from their messages."""

from collections.abc import Iterable

import numpy as np

from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.geometry.poses import pose_from_quaternion, quaternion_from_rotation

MAX_COORDINATE_M = 1e6
"""No drive's own frame reaches so far. Earth-centred coordinates do."""
QUATERNION_TOLERANCE = 0.01
"""By which its length may differ from 1. One that was never set has none."""


def vector_fields(vector: Iterable[float]) -> Fields:
    return dict(zip("xyz", map(float, vector)))


def vector_from(message: Message) -> np.ndarray:
    return np.array([message.x, message.y, message.z])


def pose_fields(pose: np.ndarray) -> Fields:
    quaternion = quaternion_from_rotation(pose[:3, :3])
    return {"vec": vector_fields(pose[:3, 3]), "quat": dict(zip("wxyz", quaternion.tolist()))}


def poses_from(messages: Iterable[Message]) -> np.ndarray:
    """(N, 4, 4). Raises ValueError for what is no pose."""
    parts = [(message.vec, message.quat) for message in messages]
    rows = [(vec.x, vec.y, vec.z, quat.w, quat.x, quat.y, quat.z) for vec, quat in parts]
    positions, quaternions = np.hsplit(np.reshape(rows, (-1, 7)), [3])
    if not (np.abs(positions) < MAX_COORDINATE_M).all():
        raise ValueError(f"a pose must be finite, and within {MAX_COORDINATE_M / 1000:.0f} km of the origin")
    if not (np.abs(np.linalg.norm(quaternions, axis=1) - 1) < QUATERNION_TOLERANCE).all():
        raise ValueError("a pose is missing, or its quaternion is not of unit length")
    return pose_from_quaternion(quaternions, positions)


def trajectory_fields(stamps_us: Iterable[int], poses: np.ndarray) -> Fields:
    return {"poses": [{"timestamp_us": int(stamp), "pose": pose_fields(pose)} for stamp, pose in zip(stamps_us, poses)]}
