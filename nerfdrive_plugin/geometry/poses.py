"""Rigid transforms as float64 4x4 matrices, named `a_from_b`. Functions accept leading batch dimensions."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

OPENCV_FROM_OPENGL = np.diag([1.0, -1.0, -1.0, 1.0])
"""Swaps camera axes between (right, up, back) and (right, down, forward). It is its own inverse."""
_MANY_POINTS = 1000
"""OpenCV moves a cloud ten times as fast as numpy's product, and starts no threads to do so."""
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def pose_from(rotation: np.ndarray, translation: np.ndarray | Sequence[float] = (0.0, 0.0, 0.0)) -> np.ndarray:
    """Rotations (..., 3, 3) and translations (..., 3) -> (..., 4, 4)."""
    pose = np.zeros((*rotation.shape[:-2], 4, 4))
    pose[..., :3, :3] = rotation
    pose[..., :3, 3] = translation
    pose[..., 3, 3] = 1.0
    return pose


def invert(a_from_b: np.ndarray) -> np.ndarray:
    rotation = np.swapaxes(a_from_b[..., :3, :3], -1, -2)
    return pose_from(rotation, -(rotation @ a_from_b[..., :3, 3:])[..., 0])


def transform(a_from_b: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (N, 3) moved by one pose (4, 4), or each by its own (N, 4, 4).

    >>> drive_from_body = pose_from(rotation_from_degrees(yaw=90), (10.0, 0.0, 0.0))
    >>> transform(drive_from_body, np.array([[2.0, 0.0, 0.0]])).round(6).tolist()
    [[10.0, 2.0, 0.0]]
    """
    if a_from_b.ndim == 2 and points.ndim == 2 and len(points) > _MANY_POINTS:
        in_one_row = points[None].astype(np.result_type(points, a_from_b, np.float32), copy=False)
        return cv2.transform(in_one_row, a_from_b[:3])[0]
    if a_from_b.ndim == 2:
        return points @ a_from_b[:3, :3].T + a_from_b[:3, 3]
    return np.einsum("nij,nj->ni", a_from_b[:, :3, :3], points) + a_from_b[:, :3, 3]


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    """Undoes the rounding of a rotation (3, 3): U V^T of its singular value decomposition."""
    u, _, vt = np.linalg.svd(matrix)
    return u @ vt


def cross_matrix(vector: np.ndarray) -> np.ndarray:
    """(..., 3) -> (..., 3, 3), whose product with any b is the vector's cross product with b."""
    return (vector @ _CROSS).reshape(*vector.shape, 3)


def rotation_from_vector(vector: np.ndarray) -> np.ndarray:
    """Rodrigues' formula: axis times angle (..., 3) -> (..., 3, 3)."""
    angle = np.linalg.norm(vector, axis=-1)[..., None, None]
    cross = cross_matrix(vector)
    return np.eye(3) + np.sinc(angle / np.pi) * cross + 0.5 * np.sinc(angle / (2 * np.pi)) ** 2 * (cross @ cross)


def vector_from_rotation(rotation: np.ndarray) -> np.ndarray:
    """The inverse of `rotation_from_vector`."""
    quaternion = quaternion_from_rotation(rotation)
    half_angle = np.arctan2(np.linalg.norm(quaternion[..., 1:], axis=-1), quaternion[..., 0])
    return quaternion[..., 1:] * (2 / np.sinc(half_angle / np.pi))[..., None]


def quaternion_from_rotation(rotation: np.ndarray) -> np.ndarray:
    """(..., 3, 3) -> unit (w, x, y, z) with w >= 0: the longest row of 4 q q^T, which is linear in the rotation."""
    trace = np.trace(rotation, axis1=-2, axis2=-1)
    transposed = np.swapaxes(rotation, -1, -2)
    outer = np.empty((*trace.shape, 4, 4))
    outer[..., 0, 0] = 1 + trace
    outer[..., 0, 1:] = outer[..., 1:, 0] = (rotation - transposed)[..., [2, 0, 1], [1, 2, 0]]
    outer[..., 1:, 1:] = rotation + transposed + (1 - trace)[..., None, None] * np.eye(3)
    longest = np.diagonal(outer, axis1=-2, axis2=-1).argmax(-1)
    row = np.take_along_axis(outer, longest[..., None, None], axis=-2)[..., 0, :]
    return np.where(row[..., :1] < 0, -row, row) / np.linalg.norm(row, axis=-1, keepdims=True)


def rotation_from_quaternion(quaternion: np.ndarray) -> np.ndarray:
    """(w, x, y, z) of any length -> (..., 3, 3)."""
    unit = quaternion / np.linalg.norm(quaternion, axis=-1, keepdims=True)
    cross = cross_matrix(unit[..., 1:])
    return np.eye(3) + 2 * unit[..., :1, None] * cross + 2 * cross @ cross


def pose_from_quaternion(quaternion: np.ndarray, translation: np.ndarray) -> np.ndarray:
    """(w, x, y, z) and (x, y, z) -> (..., 4, 4)."""
    return pose_from(rotation_from_quaternion(np.asarray(quaternion, np.float64)), translation)


def rotation_onto(normal: np.ndarray) -> np.ndarray:
    """The least rotations (..., 3, 3) that take the z axis to unit vectors (..., 3).

    >>> rotation_onto(np.array([0.48, 0.64, 0.6]))[:, 2].round(6).tolist()
    [0.48, 0.64, 0.6]
    """
    x, y, z = np.moveaxis(normal, -1, 0)
    return rotation_from_quaternion(np.stack([1 + z, 1e-12 - y, x, 0 * z], axis=-1))


def rotation_from_degrees(yaw: float = 0.0, pitch: float = 0.0, roll: float = 0.0) -> np.ndarray:
    """Rz(yaw) Ry(pitch) Rx(roll). In body axes yaw turns left, pitch dips the nose and roll lifts the left side."""
    about_x, about_y, about_z = rotation_from_vector(np.diag(np.radians([roll, pitch, yaw])))
    return about_z @ about_y @ about_x


def degrees_of(rotation: np.ndarray) -> np.ndarray:
    """The angles of rotations (..., 3, 3).

    >>> round(float(degrees_of(rotation_from_degrees(pitch=3))), 6)
    3.0
    """
    return np.degrees(np.linalg.norm(vector_from_rotation(rotation), axis=-1))


def rigid_fit(poses: np.ndarray, onto: np.ndarray, axis_weight: float = 4.0) -> np.ndarray:
    """What lays poses (N, 4, 4) on others, by Kabsch. Their axes settle the turns that a straight path leaves open."""
    here = poses[:, :3, 3].mean(axis=0)
    there = onto[:, :3, 3].mean(axis=0)
    by_positions = (onto[:, :3, 3] - there).T @ (poses[:, :3, 3] - here)
    by_axes = (onto[:, :3, :3] @ poses[:, :3, :3].transpose(0, 2, 1)).sum(axis=0)
    turn = nearest_rotation(by_positions + axis_weight * by_axes)
    return pose_from(turn, there - turn @ here)


def about_z(yaw: float) -> np.ndarray:
    """(3, 3): a turn to the left, in radians."""
    return np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])


def wrapped(radians: Any) -> Any:
    """The same angle, from -pi to pi."""
    return (radians + np.pi) % (2 * np.pi) - np.pi
