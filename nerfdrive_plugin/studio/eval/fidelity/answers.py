"""What a network returns for a picture, as boxes, a mask or a vector. Whatever does not fit raises a ValueError."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from nerfdrive_plugin.support.answers import array_from

Kind = Literal["boxes", "mask", "vector"]
KINDS: tuple[Kind, ...] = get_args(Kind)
BOX_COLUMNS = (4, 5, 6)
"""A box's row has its corners, then perhaps a score, then perhaps a class."""
MIN_MASK_SIDE = 8
"""Pixels. A smaller table of whole numbers is not taken for a mask unless it is said to be one."""
MAX_CLASS_ID = 2**16 - 1
"""A larger number in a mask is no class's id."""
MIN_EXTENT_PX = 2.0
"""Boxes that all end nearer to the picture's origin than this are in shares of its size, not in pixels."""
UNLABELLED = "object"


@dataclass(frozen=True, eq=False)
class Boxes:
    corners: np.ndarray
    """(N, 4) left, top, right and bottom, in pixels."""
    labels: list[str]


Answer = Boxes | np.ndarray


def kind_of(value: Any) -> tuple[Kind, str]:
    """And why it is of that kind."""
    if isinstance(value, Mapping):
        named = [kind for kind in KINDS if kind in value]
        if len(named) != 1:
            remedy = "Give it just one of boxes, mask and vector, or choose among those with --returns"
            raise ValueError(f"it is a dict with the keys {list(value)!r:.80}. {remedy}")
        return named[0], f"it is a dict with the key {named[0]}"
    if _is_labelled_list(value):
        return "boxes", "it is a list of labels with corners"
    numbers = _numbers(value)
    if not numbers.size:
        return "boxes", "it is empty"
    if numbers.ndim == 2 and numbers.shape[1] in BOX_COLUMNS:
        return "boxes", f"it has rows of {numbers.shape[1]} numbers"
    if np.squeeze(numbers).ndim <= 1:
        return "vector", "it is a single row of numbers"
    table = np.squeeze(numbers)
    if table.ndim == 2 and min(table.shape) >= MIN_MASK_SIDE and _are_whole(table):
        return "mask", "it is a picture of whole numbers"
    raise ValueError(
        f"numbers of shape {numbers.shape} are not plainly boxes, a mask of class ids or a vector. "
        "Take a mask's argmax or threshold, or compare the numbers as they are with --returns vector"
    )


def answer_from(value: Any, kind: Kind) -> Answer:
    """It shares no memory with `value`, which the network may use again."""
    labels = None
    if isinstance(value, Mapping):
        if kind not in value:
            raise ValueError(f"it is a dict without the key {kind}")
        labels = value.get("labels")
        value = value[kind]
    if kind == "boxes":
        return _boxes_from(value, labels)
    if kind == "mask":
        return _mask_from(value)
    if not (vector := _numbers(value).flatten()).size:
        raise ValueError("it is empty, and so no vector")
    return vector


def _boxes_from(value: Any, labels: Any) -> Boxes:
    if _is_labelled_list(value):
        labels = [row[0] for row in value]
        value = [_numbers(row[1]) for row in value]
    rows = _numbers(value)
    if not rows.size:
        return Boxes(np.empty((0, 4)), [])
    if rows.ndim != 2 or rows.shape[1] not in BOX_COLUMNS:
        raise ValueError(f"boxes are rows of 4 to 6 numbers, and its shape is {rows.shape}")
    corners = rows[:, :4].copy()
    if (corners[:, 2:] < corners[:, :2]).any() or corners.max() < MIN_EXTENT_PX:
        raise ValueError(
            f"a box is left, top, right and bottom in pixels, and it has {corners.round(2).tolist()!r:.80}"
        )
    if labels is None and rows.shape[1] == max(BOX_COLUMNS):
        labels = rows[:, -1]
        if not _are_whole(labels):
            raise ValueError("a box's sixth number is its class, and these are not whole")
    return Boxes(corners, _names_from(labels, len(rows)))


def _names_from(labels: Any, count: int) -> list[str]:
    if labels is None:
        return [UNLABELLED] * count
    labels = labels.tolist() if hasattr(labels, "tolist") else labels
    if not isinstance(labels, list | tuple) or len(labels) != count:
        raise ValueError(f"its {count} boxes have the labels {labels!r:.80}")
    return [label if isinstance(label, str) else f"{_numbers(label).item():.0f}" for label in labels]


def _mask_from(value: Any) -> np.ndarray:
    numbers = _numbers(value)
    ids = np.squeeze(numbers)
    if ids.ndim != 2:
        raise ValueError(f"a mask's shape is (height, width), and its shape is {numbers.shape}")
    if not _are_whole(ids) or ids.min() < 0 or ids.max() > MAX_CLASS_ID:
        raise ValueError(f"a mask holds truth values, or whole class ids from 0 to {MAX_CLASS_ID}, and this does not")
    return ids.astype(np.min_scalar_type(int(ids.max())))


def _is_labelled_list(value: Any) -> bool:
    """Such as [("car", corners, score), ...]."""
    if not isinstance(value, list | tuple) or not value:
        return False
    return all(isinstance(row, list | tuple) and len(row) >= 2 and isinstance(row[0], str) for row in value)


def _numbers(value: Any) -> np.ndarray:
    try:
        numbers = array_from(value)
    except (ValueError, RuntimeError):  # torch raises the second for a list of tensors with gradients.
        raise ValueError(f"{value!r:.80} is not an array of numbers") from None
    if not np.isfinite(numbers).all():
        raise ValueError("it holds numbers that are not finite")
    return numbers


def _are_whole(numbers: np.ndarray) -> bool:
    return bool((numbers == numbers.round()).all())
