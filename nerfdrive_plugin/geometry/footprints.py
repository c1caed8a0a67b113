"""Rectangles on the ground, as arrays (..., 5) of x, y, heading, length and width."""

import numpy as np

_CORNERS = np.array([[0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]])


def footprints_of(poses: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Of boxes with poses (..., 4, 4) and sizes (..., 2 or 3)."""
    result = np.empty((*poses.shape[:-2], 5))
    result[..., :2] = poses[..., :2, 3]
    result[..., 2] = np.arctan2(poses[..., 1, 0], poses[..., 0, 0])
    result[..., 3:] = sizes[..., :2]
    return result


def in_frame_of(footprint: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (..., 2) as metres ahead of one footprint's centre, and to its left."""
    cos = np.cos(footprint[2])
    sin = np.sin(footprint[2])
    return (points - footprint[:2]) @ np.array([[cos, -sin], [sin, cos]])


def corners_of(footprint: np.ndarray) -> np.ndarray:
    """(4, 2) of one footprint, from the front left to the front right."""
    cos = np.cos(footprint[2])
    sin = np.sin(footprint[2])
    return footprint[:2] + (_CORNERS * footprint[3:]) @ np.array([[cos, sin], [-sin, cos]])


def separation(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The widest gap along any of their four axes. It is negative where they overlap.

    >>> float(separation(np.array([0.0, 0, 0, 4, 2]), np.array([5.0, 0, np.pi / 2, 4, 2])).round(6))
    2.0
    """
    dx = other[..., 0] - one[..., 0]
    dy = other[..., 1] - one[..., 1]
    cos = np.abs(np.cos(other[..., 2] - one[..., 2]))
    sin = np.abs(np.sin(other[..., 2] - one[..., 2]))

    def along_the_axes_of(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        ahead = np.abs(dx * np.cos(a[..., 2]) + dy * np.sin(a[..., 2]))
        aside = np.abs(dy * np.cos(a[..., 2]) - dx * np.sin(a[..., 2]))
        lengthwise = ahead - (a[..., 3] + cos * b[..., 3] + sin * b[..., 4]) / 2
        crosswise = aside - (a[..., 4] + sin * b[..., 3] + cos * b[..., 4]) / 2
        return np.maximum(lengthwise, crosswise)

    return np.maximum(along_the_axes_of(one, other), along_the_axes_of(other, one))
