"""Building the tree that `raycast` walks. It halves the Gaussians across their widest extent, again and again."""

import numpy as np

from nerfdrive_plugin.scene.backends.cpu.simd import WIDTH, inner, kernel, unsigned
from nerfdrive_plugin.scene.backends.cpu.vectors import dot
from nerfdrive_plugin.scene.formulas import CUT_OFF

MEANS = 0
NORMALS = 3
U = 6
V = 9
OPACITIES = 12
LEAF_ROWS = 13
"""A leaf has a column for each of its Gaussians. Their u and v are divided by their squared lengths."""
EXTENT_SAMPLES = 64
"""So many Gaussians tell along which axis a part is widest."""
SLACK_M = 1e-4
"""Around a Gaussian's box, so that a level one has a thickness."""
NO_CHILD = 1e30
"""Both corners of a child that a node lacks. No ray reaches so far."""


def leaves_of(means: np.ndarray, axes: np.ndarray, opacities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The leaves (L, `LEAF_ROWS`, 16), the Gaussian in each of their columns (16 L,), and their boxes (L, 2, 3)."""
    means, axes, opacities = (np.require(values, np.float32, ["C", "W"]) for values in (means, axes, opacities))
    count = 2 ** max(0, int(np.ceil(np.log2(max(len(means), 1) / WIDTH))))
    starts = np.arange(count + 1) * len(means) // count
    items = np.empty((len(means), 4), np.float32)
    items[:, :3] = means
    order = items.view(np.int32)[:, 3]
    order[:] = np.arange(len(means))
    _halve(items, items.view(np.int64), starts)

    leaves = np.zeros((count, LEAF_ROWS, WIDTH), np.float32)
    indices = np.zeros((count, WIDTH), np.int64)
    boxes = np.empty((count, 2, 3), np.float32)
    _fill(means, axes, opacities, order.astype(np.int64), starts, leaves, indices, boxes)
    return leaves, indices.ravel(), boxes


def nodes_over(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's children's corners (N, 6, 16), and its first child (N,). Leaves are numbered on from the nodes."""
    low = boxes[:, 0]
    high = boxes[:, 1]
    levels: list[np.ndarray] = []
    while len(low) > 1 or not levels:
        low = low.reshape(-1, min(len(low), WIDTH), 3)
        high = high.reshape(-1, min(len(high), WIDTH), 3)
        corners = np.concatenate([low, high], axis=2).transpose(0, 2, 1)
        levels.insert(0, np.pad(corners, ((0, 0), (0, 0), (0, WIDTH - corners.shape[2])), constant_values=NO_CHILD))
        low = low.min(axis=1)
        high = high.max(axis=1)
    ends = np.cumsum([len(level) for level in levels])
    children = np.concatenate([end + WIDTH * np.arange(len(level)) for end, level in zip(ends, levels)])
    return np.ascontiguousarray(np.concatenate(levels), np.float32), children


@kernel
def _halve(items: np.ndarray, words: np.ndarray, starts: np.ndarray) -> None:
    """Orders the `items`, a mean and a number each, by leaf. `words` is the same memory, in two halves an item."""
    span = len(starts) - 1
    while span > 1:
        for leaf in range(0, len(starts) - 1, span):
            first = starts[leaf]
            end = starts[leaf + span]
            _select(items, words, _widest_axis(items, first, end), first, starts[leaf + span // 2], end)
        span //= 2


@inner
def _widest_axis(items: np.ndarray, first: int, end: int) -> int:
    widest = 0
    most = 0.0
    for axis in range(3):
        low = high = items[first, axis]
        for item in range(first, end, max(1, (end - first) // EXTENT_SAMPLES)):
            low = min(low, items[unsigned(item), axis])
            high = max(high, items[unsigned(item), axis])
        if high - low > most:
            widest = axis
            most = high - low
    return widest


@inner
def _select(items: np.ndarray, words: np.ndarray, axis: int, first: int, middle: int, end: int) -> None:
    """Quickselect: no item before the `middle` lies further along the axis than any after it."""
    while first < middle < end:
        pivot = _median(items[first, axis], items[(first + end) // 2, axis], items[end - 1, axis])
        split = _partition(items, words, axis, first, end, pivot)
        if split == first:  # The pivot is the least, so its equals go to the front.
            split = _partition(items, words, axis, first, end, np.nextafter(pivot, np.float32(np.inf)))
            if split == first or split >= middle:
                return
        if split <= middle:
            first = split
        else:
            end = split


@inner
def _median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inner
def _partition(items: np.ndarray, words: np.ndarray, axis: int, first: int, end: int, pivot: float) -> int:
    """Lomuto's, without a branch. Returns where the items that are not below the pivot start."""
    split = first
    for item in range(first, end):
        is_below = items[unsigned(item), unsigned(axis)] < pivot
        for half in range(2):
            held = words[unsigned(item), half]
            words[unsigned(item), half] = words[unsigned(split), half]
            words[unsigned(split), half] = held
        split += is_below
    return split


@kernel
def _fill(
    means: np.ndarray,
    axes: np.ndarray,
    opacities: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    leaves: np.ndarray,
    indices: np.ndarray,
    boxes: np.ndarray,
) -> None:
    boxes[:, 0] = np.inf
    boxes[:, 1] = -np.inf
    for leaf in range(len(leaves)):
        for lane in range(starts[leaf + 1] - starts[leaf]):
            own = order[starts[leaf] + lane]
            indices[leaf, lane] = own
            leaves[leaf, OPACITIES, lane] = opacities[own]
            u = axes[own, 0, 0], axes[own, 0, 1], axes[own, 0, 2]
            v = axes[own, 1, 0], axes[own, 1, 1], axes[own, 1, 2]
            normal = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
            for axis in range(3):
                leaves[leaf, MEANS + axis, lane] = means[own, axis]
                leaves[leaf, NORMALS + axis, lane] = normal[axis]
                leaves[leaf, U + axis, lane] = u[axis] / dot(u, u)
                leaves[leaf, V + axis, lane] = v[axis] / dot(v, v)
                reach = CUT_OFF * np.sqrt(u[axis] * u[axis] + v[axis] * v[axis]) + SLACK_M
                boxes[leaf, 0, axis] = min(boxes[leaf, 0, axis], means[own, axis] - reach)
                boxes[leaf, 1, axis] = max(boxes[leaf, 1, axis], means[own, axis] + reach)
