"""Text and JSON as they are saved in the wild, and the values that several kinds of file share."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.folders import needed
from nerfdrive_plugin.drive.limits import MAX_JSON_VALUES, MAX_TEXT_BYTES, check_file_size
from nerfdrive_plugin.geometry.poses import nearest_rotation, pose_from, pose_from_quaternion
from nerfdrive_plugin.support.messages import NerfdriveError

ROUNDING = 0.03
"""How far R^T R may be from the identity: enough for a rotation rounded to two decimals."""


class BadValue(ValueError):
    """A value of the wrong form. The reader that catches it knows the file and the key."""


class Transposed(BadValue):
    pass


def read_text(path: Path) -> str:
    """From UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    check_file_size(path, needed(path).stat().st_size, MAX_TEXT_BYTES)
    raw = path.read_bytes()
    return raw.decode(json.detect_encoding(raw), errors="replace")


def read_json(path: Path) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if result.setdefault(key.strip(), value) is not value and result[key.strip()] != value:
                raise NerfdriveError(path, f"the key {key!r} stands twice, with different values", "Remove one.")
        return result

    text = read_text(path)
    if (count := sum(map(text.count, ",[{"))) > MAX_JSON_VALUES:
        cause = f"it holds about {count:,} values, and the limit is {MAX_JSON_VALUES:,}"
        raise NerfdriveError(path, cause, "Check that it is the right file, or cut it down to this drive.")
    try:
        return json.loads(text, object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        cause = f"it is not valid JSON ({error})" if text.strip() else "it is empty"
        raise NerfdriveError(path, cause, "Mend it, or copy it from the recording again.") from None


def read_yaml(path: Path) -> Any:
    """Also as OpenCV writes it, with a first line and tags that are its own."""
    import yaml

    text = re.sub(r"\A\s*%YAML:.*|!!opencv-matrix", "", read_text(path))
    try:
        return yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError) as error:
        raise NerfdriveError(path, f"it is not valid YAML ({' '.join(str(error).split())[:160]})", "Mend it.") from None


def read_object(path: Path) -> dict[str, Any]:
    if not isinstance(content := read_json(path), dict):
        raise NerfdriveError(path, "it does not hold a JSON object", "Its outermost brackets must be { }.")
    return content


@contextmanager
def reading(path: Path | str, what: str) -> Iterator[None]:
    """Turns whatever a malformed record raises into one error that names the file."""
    try:
        yield
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        detail = f"lacks {error}" if isinstance(error, KeyError) else f"is malformed ({str(error)[:120]})"
        cause = f"{what} {error if isinstance(error, BadValue) else detail}"
        raise NerfdriveError(path, cause, "Mend it, or copy it from the recording again.") from None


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
    if not (np.abs(result) < 1e30).all():
        raise BadValue("holds a value that is not a finite number")
    return result


def number(value: Any) -> float:
    return float(numbers(value, 1)[0])


def rigid_pose(value: Any) -> np.ndarray:
    """A 4x4 or 3x4 matrix, flat or nested, with its rotation cleaned of rounding."""
    matrix = numbers(value, 16, 12).reshape(-1, 4)
    four_by_three = isinstance(value, list) and isinstance(value[0], list) and len(value[0]) == 3
    bad_last_row = len(matrix) == 4 and not np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-4)
    if four_by_three or (bad_last_row and np.allclose(matrix[:3, 3], 0)):
        raise Transposed("is transposed: the translation is in the last row instead of the last column")
    rotation = matrix[:3, :3]
    if bad_last_row or np.abs(rotation.T @ rotation - np.eye(3)).max() > ROUNDING or np.linalg.det(rotation) < 0:
        raise BadValue("is not a rigid transform")
    if np.abs(matrix).max() > 1e12:
        raise BadValue("lies far beyond the Earth")
    return pose_from(nearest_rotation(rotation), matrix[:3, 3])


def quaternion_pose(quaternion: Any, translation: Any) -> np.ndarray:
    """From (w, x, y, z) and (x, y, z)."""
    if not 0.9 < np.linalg.norm(turn := numbers(quaternion, 4)) < 1.1:
        raise BadValue("has a quaternion that is not of unit length")
    return pose_from_quaternion(turn, numbers(translation, 3))


def intrinsics(fx: Any, fy: Any, cx: Any, cy: Any) -> tuple[float, float, float, float]:
    if not ((values := numbers([fx, fy, cx, cy], 4))[:2].min() >= 1 and np.abs(values).max() < 1e6):
        raise BadValue("has a focal length that is not a positive number of pixels")
    return float(values[0]), float(values[1]), float(values[2]), float(values[3])


def intrinsics_in(matrix: np.ndarray) -> tuple[float, float, float, float]:
    """fx, fy, cx and cy of a camera matrix or a projection, flat or not."""
    rows = matrix.reshape(3, -1)
    return intrinsics(fx=rows[0, 0], fy=rows[1, 1], cx=rows[0, 2], cy=rows[1, 2])
