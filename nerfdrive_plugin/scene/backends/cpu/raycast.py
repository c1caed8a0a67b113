"""Rays through 2D Gaussians, in a tree with sixteen children a node. `reference.cast` is the twin.

Sixteen consecutive rays walk the tree together, as a packet. Those of one laser meet much the same nodes.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from numba.cpython.unsafe.numbers import trailing_zeros

from nerfdrive_plugin.scene.backends.cpu import shuffles, simd
from nerfdrive_plugin.scene.backends.cpu.bits import count_bits
from nerfdrive_plugin.scene.backends.cpu.ray_tree import LEAF_ROWS, NORMALS, OPACITIES, U, V, leaves_of, nodes_over
from nerfdrive_plugin.scene.backends.cpu.simd import (
    WIDTH,
    Simd,
    at_least,
    at_most,
    inner,
    load,
    store,
    unsigned,
    where,
)
from nerfdrive_plugin.scene.formulas import CUT_OFF, NEAR

_BOX = 6 * WIDTH
_LEAF = LEAF_ROWS * WIDTH
"""Floats of a node and of a leaf."""
_LEVELS = 8
"""Of the tree, at most: enough for four billion leaves."""
_MISSED = 1e30
_HITS = 32
"""The nearest hits that a ray keeps."""
_CHUNK = 32
"""Packets that a thread takes at a time."""


class Tree:
    """As `ray_tree` lays it out."""

    def __init__(self, means: np.ndarray, axes: np.ndarray, opacities: np.ndarray) -> None:
        self.leaves, self.indices, boxes = leaves_of(means, axes, opacities)
        self.nodes, self.children = nodes_over(boxes)

    def cast(self, origins: np.ndarray, directions: np.ndarray, furthest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distances along unit rays at which half the light is stopped, and by which Gaussian. Else inf and -1.

        Rays are (N, 3). Those that are stored axis by axis, as transposes, are not copied.
        """
        ranges = np.array(furthest, np.float32)
        hits = np.empty(len(origins), np.int64)
        rays = (np.ascontiguousarray(part.T, np.float32) for part in (origins, directions))
        _cast(self.nodes, self.children, self.leaves, self.indices, *rays, ranges, hits, simd.use_torch_threads())
        return ranges, hits


@inner
def _dot(leaves: np.ndarray, at: int, x: Simd, y: Simd, z: Simd) -> Simd:
    return load(leaves, at) * x + load(leaves, at + WIDTH) * y + load(leaves, at + 2 * WIDTH) * z


class _Packet(NamedTuple):
    """A thread's working memory."""

    rays: np.ndarray
    """(3, 3, 16) the origins, the directions and their inverses, axis by axis."""
    limits: np.ndarray
    """(16,) nothing beyond these matters any more."""
    stopped_by: np.ndarray
    counts: np.ndarray
    """(16,) of each ray's hits, which the next three hold in order, as (16, `_HITS` + 1)."""
    ranges: np.ndarray
    alphas: np.ndarray
    surfels: np.ndarray
    entries: np.ndarray
    """Simd: where the rays enter each child of the node that was last opened at each level. That is a child's slot."""
    stack: np.ndarray
    """(2, slots) the nodes that wait, the nearest last, and their slots."""


@inner
def _slab(nodes: np.ndarray, node: int, rays: np.ndarray, axis: int, ray: int) -> Simd:
    at = node * _BOX + axis * WIDTH
    origin = rays[0, axis, unsigned(ray)]
    inverse = rays[2, axis, unsigned(ray)]
    one = (load(nodes, at) - origin) * inverse
    other = (load(nodes, at + 3 * WIDTH) - origin) * inverse
    return at_most(one, other), at_least(one, other)


@inner
def _enter_children(nodes: np.ndarray, node: int, active: int, packet: _Packet, first_slot: int) -> Simd:
    """Fills the children's entries for the `active` rays. Returns where each child is first entered."""
    by_ray = simd.scratch(WIDTH)
    for ray in range(WIDTH):
        store(by_ray, ray * WIDTH, _MISSED)
    nearest = simd.spread(_MISSED)
    while active:
        ray = trailing_zeros(active)
        active &= active - 1
        in_x, out_x = _slab(nodes, node, packet.rays, 0, ray)
        in_y, out_y = _slab(nodes, node, packet.rays, 1, ray)
        in_z, out_z = _slab(nodes, node, packet.rays, 2, ray)
        enters = at_least(at_least(in_x, in_y), at_least(in_z, 0.0))
        leaves = at_most(at_most(out_x, out_y), at_most(out_z, packet.limits[unsigned(ray)]))
        enters = where(enters < leaves, enters, _MISSED)
        store(by_ray, ray * WIDTH, enters)
        nearest = at_most(nearest, enters)
    simd.store_all(packet.entries, first_slot * WIDTH, shuffles.load_columns(by_ray, 0, WIDTH, WIDTH))
    return nearest


@inner
def _push(first_child: int, first_slot: int, nearest: Simd, stack: np.ndarray, waiting: int) -> int:
    """Stacks the children that are entered, the nearest on top. Returns how many nodes wait now."""
    keys = simd.scratch(1)
    store(keys, 0, nearest)
    entered = simd.bits_of(nearest < _MISSED)
    left = entered
    while left:
        child = trailing_zeros(left)
        left &= left - 1
        further = simd.bits_of(nearest > keys[0, child])
        nearer = simd.bits_of(nearest < keys[0, child])
        place = unsigned(waiting + count_bits(entered & (further | left & ~nearer)))  # Equals go by their number.
        stack[0, place] = first_child + child
        stack[1, place] = first_slot + child
    return waiting + count_bits(entered)


@inner
def _intersect(leaves: np.ndarray, leaf: int, rays: np.ndarray, ray: int) -> Simd:
    """Where a ray meets the plane of each of a leaf's Gaussians, and the squared deviations from its mean there."""
    at = leaf * _LEAF
    ray = unsigned(ray)  # type: ignore[assignment]
    direction = rays[1, 0, ray], rays[1, 1, ray], rays[1, 2, ray]
    x = load(leaves, at) - rays[0, 0, ray]
    y = load(leaves, at + WIDTH) - rays[0, 1, ray]
    z = load(leaves, at + 2 * WIDTH) - rays[0, 2, ray]
    t = _dot(leaves, at + NORMALS * WIDTH, x, y, z) / _dot(leaves, at + NORMALS * WIDTH, *direction)
    x = t * direction[0] - x
    y = t * direction[1] - y
    z = t * direction[2] - z
    a = _dot(leaves, at + U * WIDTH, x, y, z)
    b = _dot(leaves, at + V * WIDTH, x, y, z)
    return t, a * a + b * b


@inner
def _add_hits(packet: _Packet, ray: int, leaf: int, met: int, ranges: np.ndarray, alphas: np.ndarray) -> None:
    """Keeps a ray's hits in order, and limits it to where they stop half the light."""
    ray = unsigned(ray)  # type: ignore[assignment]
    count = packet.counts[ray]
    while met:
        lane = unsigned(trailing_zeros(met))
        met &= met - 1
        at = count
        while at > 0 and packet.ranges[ray, at - 1] > ranges[lane]:
            packet.ranges[ray, at] = packet.ranges[ray, at - 1]
            packet.alphas[ray, at] = packet.alphas[ray, at - 1]
            packet.surfels[ray, at] = packet.surfels[ray, at - 1]
            at -= 1
        packet.ranges[ray, at] = ranges[lane]
        packet.alphas[ray, at] = alphas[lane]
        packet.surfels[ray, at] = leaf * WIDTH + np.int64(lane)
        count = min(count + 1, _HITS)
    transmittance = np.float32(1)
    for k in range(count):
        transmittance *= np.float32(1) - packet.alphas[ray, k]
        if transmittance <= 0.5:
            packet.limits[ray] = packet.ranges[ray, k]
            packet.stopped_by[ray] = packet.surfels[ray, k]
            count = k + 1
            break
    packet.counts[ray] = count


@inner
def _visit_leaf(leaves: np.ndarray, leaf: int, active: int, packet: _Packet) -> None:
    """All the rays are tested before any hit is looked at, which leaves the first loop without a branch."""
    ranges = simd.scratch(WIDTH)
    squares = simd.scratch(WIDTH)
    opacity = load(leaves, leaf * _LEAF + OPACITIES * WIDTH)
    hitting = 0
    while active:
        ray = trailing_zeros(active)
        active &= active - 1
        t, square = _intersect(leaves, leaf, packet.rays, ray)
        met = (square < CUT_OFF**2) & (t > NEAR) & (t < packet.limits[unsigned(ray)]) & (opacity > 0.0)
        store(ranges, ray * WIDTH, where(met, t, _MISSED))
        store(squares, ray * WIDTH, square)
        hitting |= np.int64(simd.any_of(met)) << ray  # type: ignore[assignment]
    alphas = simd.scratch(1)
    while hitting:
        ray = trailing_zeros(hitting)
        hitting &= hitting - 1
        store(alphas, 0, opacity * simd.exp(-0.5 * load(squares, ray * WIDTH)))
        _add_hits(packet, ray, leaf, simd.bits_of(load(ranges, ray * WIDTH) < _MISSED), ranges[ray], alphas[0])


@inner
def _trace(nodes: np.ndarray, children: np.ndarray, leaves: np.ndarray, packet: _Packet) -> None:
    """Nearest child first. Nothing is looked at beyond where a ray's hits stop half the light."""
    stack = packet.stack
    store(packet.entries, 0, 0.0)
    stack[0, 0] = stack[1, 0] = 0
    waiting = 1
    while waiting:
        waiting -= 1
        node = stack[0, unsigned(waiting)]
        slot = stack[1, unsigned(waiting)]
        active = simd.bits_of(load(packet.entries, slot * WIDTH) < load(packet.limits, 0))
        if not active:
            continue
        if node < len(children):
            first_slot = (slot // WIDTH + 1) * WIDTH
            nearest = _enter_children(nodes, node, active, packet, first_slot)
            waiting = _push(children[node], first_slot, nearest, stack, waiting)
        else:
            coming = max(stack[0, unsigned(max(waiting - 1, 0))] - len(children), 0)
            for line in range(0, _LEAF, WIDTH):
                simd.prefetch(leaves, coming * _LEAF + line)
            _visit_leaf(leaves, node - len(children), active, packet)


@inner
def _load_packet(origins: np.ndarray, directions: np.ndarray, limits: np.ndarray, first: int, packet: _Packet) -> int:
    """The rays from `first` on. Returns how many there are. The lanes beyond them have a limit of zero."""
    count = min(WIDTH, len(limits) - first)
    store(packet.limits, 0, at_most(simd.load_first(limits, first, count), _MISSED))
    for ray in range(WIDTH):
        packet.counts[ray] = 0
        packet.stopped_by[ray] = -1
    for axis in range(3):
        along = simd.load_first(directions[axis], first, count)
        store(packet.rays[0, axis], 0, simd.load_first(origins[axis], first, count))
        store(packet.rays[1, axis], 0, along)
        store(packet.rays[2, axis], 0, 1.0 / where(simd.absolute(along) > 1e-8, along, 1e-8))
    return count


@simd.kernel
def _new_packet() -> _Packet:
    return _Packet(
        np.zeros((3, 3, WIDTH), np.float32),
        np.empty(WIDTH, np.float32),
        np.empty(WIDTH, np.int64),
        np.empty(WIDTH, np.int64),
        np.empty((WIDTH, _HITS + 1), np.float32),
        np.empty((WIDTH, _HITS + 1), np.float32),
        np.empty((WIDTH, _HITS + 1), np.int64),
        simd.aligned((_LEVELS + 1) * WIDTH),
        np.empty((2, _LEVELS * WIDTH), np.int64),
    )


@simd.kernel
def _cast_some(
    nodes: np.ndarray,
    children: np.ndarray,
    leaves: np.ndarray,
    indices: np.ndarray,
    origins: np.ndarray,
    directions: np.ndarray,
    ranges: np.ndarray,
    hits: np.ndarray,
    taken: np.ndarray,
) -> None:
    packet = _new_packet()
    while True:
        start = simd.take_ticket(taken) * _CHUNK * WIDTH
        if start >= len(ranges):
            break
        for first in range(start, min(start + _CHUNK * WIDTH, len(ranges)), WIDTH):
            count = _load_packet(origins, directions, ranges, first, packet)
            _trace(nodes, children, leaves, packet)
            for ray in range(count):
                stopped = packet.stopped_by[ray] >= 0
                ranges[first + ray] = packet.limits[ray] if stopped else np.inf
                hits[first + ray] = indices[packet.stopped_by[ray]] if stopped else -1


@simd.parallel_kernel
def _cast(
    nodes: np.ndarray,
    children: np.ndarray,
    leaves: np.ndarray,
    indices: np.ndarray,
    origins: np.ndarray,
    directions: np.ndarray,
    ranges: np.ndarray,
    hits: np.ndarray,
    workers: int,
) -> None:
    taken = np.zeros(1, np.int64)
    for _ in prange(workers):
        _cast_some(nodes, children, leaves, indices, origins, directions, ranges, hits, taken)
