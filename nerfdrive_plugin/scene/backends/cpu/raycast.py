"""Rays through 2D Gaussians, in a tree with sixteen children a node. `reference.cast` is the twin."""

import numpy as np
from numba import prange
from numba.cpython.unsafe.numbers import trailing_zeros

from nerfdrive_plugin.scene.backends.cpu import lanes
from nerfdrive_plugin.scene.backends.cpu.lanes import WIDTH, Lanes, at_least, at_most, inner, load, store
from nerfdrive_plugin.scene.formulas import CUT_OFF, NEAR

_BOX = 6 * WIDTH
_LEAF = 13 * WIDTH
"""Floats of a node (its children's low and high corners) and of a leaf (means, normals, u, v and opacities)."""
_STACK = 128
"""Nodes that a ray can have waiting: 15 for each level of the tree."""
_HITS = 32
"""The nearest hits that a ray keeps."""
_CHUNK = 512
"""Rays that a thread takes at a time."""


class Tree:
    """Halves the Gaussians across their widest extent, again and again. Four halvings make one level."""

    def __init__(self, means: np.ndarray, axes: np.ndarray, opacities: np.ndarray) -> None:
        halvings = max(0, int(np.ceil(np.log2(max(len(means), 1) / WIDTH))))
        order = np.resize(np.arange(len(means)), -(-len(means) // 2**halvings) * 2**halvings)
        for level in range(halvings):
            order = order.reshape(2**level, -1)
            sample = means[order[:, :: max(1, order.shape[1] // 64)]]
            along = means[order, np.ptp(sample, axis=1).argmax(axis=1)[:, None]]
            order = np.take_along_axis(order, along.argpartition(order.shape[1] // 2, axis=1), axis=1)
        order = order.reshape(2**halvings, -1)
        is_first = np.zeros(order.size, bool)
        is_first[np.unique(order, return_index=True)[1]] = True  # The others only fill up.

        squares = (axes**2).sum(axis=2, keepdims=True)
        table = np.column_stack([means, np.cross(axes[:, 0], axes[:, 1]), (axes / squares).reshape(-1, 6), opacities])
        self.leaves = np.zeros((len(order), _LEAF // WIDTH, WIDTH), np.float32)
        self.leaves[:, :, : order.shape[1]] = table[order].transpose(0, 2, 1)
        self.leaves[:, -1, : order.shape[1]] *= is_first.reshape(order.shape)
        self.indices = np.pad(order, ((0, 0), (0, WIDTH - order.shape[1]))).ravel()

        reach = CUT_OFF * np.sqrt((axes**2).sum(axis=1)) + 1e-4
        low = (means - reach)[order].min(axis=1)
        high = (means + reach)[order].max(axis=1)
        levels: list[np.ndarray] = []
        while len(low) > 1 or not levels:
            low = low.reshape(-1, min(len(low), WIDTH), 3)
            high = high.reshape(-1, min(len(high), WIDTH), 3)
            boxes = np.concatenate([low, high], axis=2).transpose(0, 2, 1)
            levels.insert(0, np.pad(boxes, ((0, 0), (0, 0), (0, WIDTH - boxes.shape[2])), constant_values=1e30))
            low = low.min(axis=1)
            high = high.max(axis=1)
        self.nodes = np.ascontiguousarray(np.concatenate(levels), np.float32)
        # Leaves are numbered on from the nodes.
        ends = np.cumsum([len(level) for level in levels])
        self.children = np.concatenate([end + WIDTH * np.arange(len(level)) for end, level in zip(ends, levels)])

    def cast(self, origins: np.ndarray, directions: np.ndarray, furthest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distances along unit rays at which half the light is stopped, and by which Gaussian. Else inf and -1."""
        lanes.use_torch_threads()
        ranges = np.array(furthest, np.float32)
        hits = np.empty(len(origins), np.int64)
        rays = (np.ascontiguousarray(part, np.float32) for part in (origins, directions))
        _cast(self.nodes, self.children, self.leaves, *rays, ranges, hits)
        return np.where(hits < 0, np.float32(np.inf), ranges), np.where(hits < 0, -1, self.indices[hits])


@inner
def _dot(leaves: np.ndarray, at: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    return load(leaves, at) * x + load(leaves, at + WIDTH) * y + load(leaves, at + 2 * WIDTH) * z


@inner
def _slab(nodes: np.ndarray, at: int, origin: float, inverse: float) -> Lanes:
    one = (load(nodes, at) - origin) * inverse
    other = (load(nodes, at + 3 * WIDTH) - origin) * inverse
    return at_most(one, other), at_least(one, other)


@inner
def _inverse(value: float) -> float:
    return np.float32(1) / (value if abs(value) > 1e-8 else np.float32(1e-8))  # type: ignore[return-value]


@inner
def _trace(
    nodes: np.ndarray,
    children: np.ndarray,
    leaves: np.ndarray,
    o: Lanes,
    d: Lanes,
    limit: float,
    floats: np.ndarray,
    ints: np.ndarray,
) -> tuple[float, int]:
    """Nearest child first. Hits are kept in order, and nothing beyond where they stop half the light is looked at."""
    entries = floats[0]
    ranges = floats[1]
    alphas = floats[2]
    spare = floats[3]
    stack = ints[0]
    hits = ints[1]
    inverse = _inverse(d[0]), _inverse(d[1]), _inverse(d[2])
    stack[0] = 0
    entries[0] = 0.0
    depth = 1
    count = 0
    stopped_by = -1
    while depth:
        depth -= 1
        node = stack[depth]
        if entries[depth] > limit:
            continue
        if node < len(children):
            in_x, out_x = _slab(nodes, node * _BOX, o[0], inverse[0])
            in_y, out_y = _slab(nodes, node * _BOX + WIDTH, o[1], inverse[1])
            in_z, out_z = _slab(nodes, node * _BOX + 2 * WIDTH, o[2], inverse[2])
            enters = at_least(at_least(in_x, in_y), at_least(in_z, 0.0))
            left = lanes.bits_of(enters < at_most(at_most(out_x, out_y), at_most(out_z, limit)))
            first = depth
            store(spare, 0, enters)
            while left:
                lane = trailing_zeros(left)
                left = left & (left - 1)
                at = depth
                while at > first and entries[at - 1] < spare[lane]:
                    stack[at] = stack[at - 1]
                    entries[at] = entries[at - 1]
                    at = at - 1
                stack[at] = children[node] + lane
                entries[at] = spare[lane]
                depth = depth + 1
            continue
        leaf = node - len(children)
        at = leaf * _LEAF
        x = load(leaves, at) - o[0]
        y = load(leaves, at + WIDTH) - o[1]
        z = load(leaves, at + 2 * WIDTH) - o[2]
        t = _dot(leaves, at + 3 * WIDTH, x, y, z) / _dot(leaves, at + 3 * WIDTH, d[0], d[1], d[2])
        x = t * d[0] - x
        y = t * d[1] - y
        z = t * d[2] - z
        a = _dot(leaves, at + 6 * WIDTH, x, y, z)
        b = _dot(leaves, at + 9 * WIDTH, x, y, z)
        square = a * a + b * b
        opacity = load(leaves, at + 12 * WIDTH)
        left = lanes.bits_of((square < CUT_OFF**2) & (t > NEAR) & (t < limit) & (opacity > 0.0))
        if not left:
            continue
        store(spare, 0, t)
        store(spare, WIDTH, opacity * lanes.exp(-0.5 * square))
        while left:
            lane = trailing_zeros(left)
            left = left & (left - 1)
            at = count
            while at > 0 and ranges[at - 1] > spare[lane]:
                ranges[at] = ranges[at - 1]
                alphas[at] = alphas[at - 1]
                hits[at] = hits[at - 1]
                at = at - 1
            ranges[at] = spare[lane]
            alphas[at] = spare[WIDTH + lane]
            hits[at] = leaf * WIDTH + lane
            count = min(count + 1, _HITS)
        transmittance = np.float32(1)
        for k in range(count):
            transmittance *= np.float32(1) - alphas[k]
            if transmittance <= 0.5:
                limit = ranges[k]
                stopped_by = hits[k]
                count = k + 1
                break
    return limit, stopped_by


@lanes.parallel_kernel
def _cast(
    nodes: np.ndarray,
    children: np.ndarray,
    leaves: np.ndarray,
    origins: np.ndarray,
    directions: np.ndarray,
    ranges: np.ndarray,
    hits: np.ndarray,
) -> None:
    chunks = -(-len(origins) // _CHUNK)
    for job in prange(chunks):
        # Scattered, so that each thread gets sky and ground alike.
        chunk = int(np.int64(job) * 7919 % chunks if chunks % 7919 else np.int64(job))
        floats, ints = _scratch()
        for i in range(chunk * _CHUNK, min((chunk + 1) * _CHUNK, len(origins))):
            o = (origins[i, 0], origins[i, 1], origins[i, 2])
            d = (directions[i, 0], directions[i, 1], directions[i, 2])
            ranges[i], hits[i] = _trace(nodes, children, leaves, o, d, ranges[i], floats, ints)


@lanes.kernel
def _scratch() -> tuple[np.ndarray, np.ndarray]:
    return np.empty((4, _STACK), np.float32), np.empty((2, _STACK), np.int64)
