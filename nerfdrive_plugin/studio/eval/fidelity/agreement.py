"""How far two sets of answers agree. 1 is wholly, and None is where they give nothing to compare."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from nerfdrive_plugin.studio.eval.fidelity.answers import Answer, Boxes

MIN_IOU = 0.5
"""Two boxes of one label that overlap this much are the same object, as in PASCAL VOC."""
Pair = tuple[Answer, Answer]
"""The answer for a real picture, and that for another."""


@dataclass
class Counts:
    """Of boxes or of pixels, by class."""

    real: Counter[str] = field(default_factory=Counter)
    other: Counter[str] = field(default_factory=Counter)
    both: Counter[str] = field(default_factory=Counter)

    @property
    def classes(self) -> list[str]:
        return [name for name, _ in (self.real + self.other).most_common()]


def counts_of(pairs: Iterable[Pair]) -> Counts:
    counts = Counts()
    for real, other in pairs:
        if isinstance(real, Boxes) and isinstance(other, Boxes):
            matched, _ = matches(real, other)
            counts.real.update(real.labels)
            counts.other.update(other.labels)
            counts.both.update(real.labels[index] for index in matched)
        else:
            counts.real.update(_pixels_by_class(np.asarray(real)))
            counts.other.update(_pixels_by_class(np.asarray(other)))
            counts.both.update(_pixels_by_class(np.asarray(real)[real == other]))
    return counts


def f1(pairs: Sequence[Pair]) -> float | None:
    """2 matches / (real boxes + other boxes), over all pictures together."""
    counts = counts_of(pairs)
    boxes = counts.real.total() + counts.other.total()
    return 2 * counts.both.total() / boxes if boxes else None


def mean_iou(pairs: Sequence[Pair]) -> float | None:
    """The mean over classes of intersection / union, each over all pictures together. Class 0 is the background."""
    counts = counts_of(pairs)
    unions = counts.real + counts.other - counts.both
    return float(np.mean([counts.both[name] / union for name, union in unions.items()])) if unions else None


def r_squared(pairs: Sequence[Pair], variance: float) -> float | None:
    """1 - mean squared difference / `variance`."""
    return 1 - mean_squared_difference(pairs) / variance if variance else None


def mean_squared_difference(pairs: Sequence[Pair]) -> float:
    return float(np.mean([np.square(np.asarray(other) - np.asarray(real)).mean() for real, other in pairs]))


def variance_within(groups: Sequence[Sequence[Answer]]) -> float:
    """Of vectors about the mean of their own group. It is exactly 0 where each group is constant."""
    variances = [(np.array(group) - np.asarray(group[0])).var(axis=0).mean() for group in groups]
    return float(np.average(variances, weights=[len(group) for group in groups]))


def are_equal(first: Answer, second: Answer) -> bool:
    if isinstance(first, Boxes) and isinstance(second, Boxes):
        return first.labels == second.labels and np.array_equal(first.corners, second.corners)
    return np.array_equal(np.asarray(first), np.asarray(second))


def matches(real: Boxes, other: Boxes) -> tuple[np.ndarray, np.ndarray]:
    """The indices, in each, of as many pairs as can be made with no box in two."""
    same_label = np.array(real.labels, str)[:, None] == np.array(other.labels, str)
    may_match = same_label & (_ious(real.corners, other.corners) >= MIN_IOU)
    rows, columns = linear_sum_assignment(may_match, maximize=True)
    is_match = may_match[rows, columns]
    return rows[is_match], columns[is_match]


def _ious(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(N, 4), (M, 4) -> (N, M)."""
    starts = np.maximum(first[:, None, :2], second[:, :2])
    ends = np.minimum(first[:, None, 2:], second[:, 2:])
    intersections = (ends - starts).clip(min=0).prod(axis=2)
    unions = _areas(first)[:, None] + _areas(second) - intersections
    return np.divide(intersections, unions, out=np.zeros_like(unions), where=unions > 0)


def _areas(corners: np.ndarray) -> np.ndarray:
    return (corners[:, 2:] - corners[:, :2]).prod(axis=1)


def _pixels_by_class(ids: np.ndarray) -> dict[str, int]:
    pixels = np.bincount(ids.ravel())
    return {str(class_id): int(pixels[class_id]) for class_id in np.flatnonzero(pixels) if class_id != 0}
