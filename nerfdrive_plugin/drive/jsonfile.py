"""JSON as it is saved in the wild, and the values that several kinds of file share."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.limits import check_file_size
from nerfdrive_plugin.geometry.poses import nearest_rotation, pose_from
from nerfdrive_plugin.messages import NerfdriveError

ROUNDING = 0.03
"""How far R^T R may be from the identity: enough for a rotation rounded to two decimals."""


class BadValue(ValueError):
    """A value of the wrong form. The reader that catches it knows the file and the key."""


class Transposed(BadValue):
    pass


def read_object(path: Path) -> dict[str, Any]:
    """The file's top-level object, from UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if result.setdefault(key.strip(), value) is not value and result[key.strip()] != value:
                raise NerfdriveError(path, f"the key {key!r} stands twice, with different values", "Remove one.")
        return result

    check_file_size(path, path.stat().st_size)
    raw = path.read_bytes()
    try:
        content = json.loads(raw.decode(json.detect_encoding(raw), errors="replace"), object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        cause = f"it is not valid JSON ({error})" if raw.strip() else "it is empty"
        raise NerfdriveError(path, cause, "Mend it, or copy it from the recording again.") from None
    if not isinstance(content, dict):
        raise NerfdriveError(path, "it does not hold a JSON object", "Its outermost brackets must be { }.")
    return content


def read_by_frame(path: Path) -> dict[int, Any]:
    """An object whose keys are frame ids, padded or not."""
    entries: dict[int, Any] = {}
    for key, value in read_object(path).items():
        if not (key.isascii() and key.isdigit() and len(key) < 20):
            raise NerfdriveError(path, f"the key {key!r} is not a frame id", "Every key must be a whole number.")
        if entries.setdefault(int(key), value) is not value and entries[int(key)] != value:
            raise NerfdriveError(path, f"frame {int(key)} stands twice, with different values", "Remove one.")
    return entries


def numbers(value: Any, *counts: int) -> np.ndarray:
    """A flat array of finite numbers, from a number or nested lists, with numbers as strings too."""
    if value is None:
        raise BadValue("is missing")
    try:
        items = np.array(value, dtype=object).ravel()
        result = np.array([None if isinstance(item, bool) else item for item in items], dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise BadValue(f"is not made of numbers with a decimal point: {str(value)[:60]}") from None
    if result.size not in counts:
        raise BadValue(f"has {result.size} numbers instead of {' or '.join(map(str, counts))}")
    if not np.isfinite(result).all():
        raise BadValue("holds a value that is not a finite number")
    return result


def number(value: Any) -> float:
    return float(numbers(value, 1)[0])


def rigid_pose(value: Any) -> np.ndarray:
    """A 4x4 or 3x4 matrix, flat or nested, with its rotation cleaned of rounding."""
    matrix = numbers(value, 16, 12).reshape(-1, 4)
    four_by_three = isinstance(value[0], list) and len(value[0]) == 3
    bad_last_row = len(matrix) == 4 and not np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-4)
    if four_by_three or (bad_last_row and np.allclose(matrix[:3, 3], 0)):
        raise Transposed("is transposed: the translation is in the last row instead of the last column")
    rotation = matrix[:3, :3]
    if bad_last_row or np.abs(rotation.T @ rotation - np.eye(3)).max() > ROUNDING or np.linalg.det(rotation) < 0:
        raise BadValue("is not a rigid transform")
    return pose_from(nearest_rotation(rotation), matrix[:3, 3])
