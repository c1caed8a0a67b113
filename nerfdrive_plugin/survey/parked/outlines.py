"""Rectangles on the ground that may be vehicles: around clusters of returns, and behind straight flanks."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.survey.parked.street import Street

CELL_M = 0.1
"""Returns are clustered from above, in squares of this size."""
CUTS_M = ((0.6, 0.35, 1.25), (0.3, 0.35, 1.25), (0.22, 0.55, 1.25), (0.22, 0.75, 1.25), (0.22, 0.4, 0.75))
"""Ways to cluster: the widest gap, and the lowest and highest height. The first joins the pieces of a car that was
seen poorly. The others part a car from its neighbours, from undergrowth and from branches."""
MIN_CELLS = 15
"""Of a cluster. The rear of a car alone covers more."""
MIN_FLANK_M = 2.0
"""An outline that is shorter is not a car's side."""
MIN_END_M = 1.3
"""An outline that is narrower is not a car's end."""
MAX_SIZE_M = np.array([7.0, 2.6])
"""Of a long van, with its mirrors."""
HEADINGS_RAD = np.radians(np.arange(0.0, 90.0, 1.5))
"""Those that are tried for a rectangle or a flank, and those at right angles to them."""
EDGE_QUANTILES = (0.01, 0.99)
"""A rectangle leaves out the outermost cells, which are mirrors and noise."""
ON_EDGE_M = 0.08
"""A cell this near to a rectangle's edge counts half for that heading."""
FLANK_M = 0.2
"""The cells of a car's flank lie in a strip of this width."""
CORNER_M = 0.45
"""Within this of the flank's line lie the car's corners, which tell its length."""
MAX_FLANK_GAP_M = 0.35
"""A flank ends at a longer gap."""
FLANKS = 3
"""So many lines are taken from a cluster that is too large for one vehicle."""

_ANGLES = np.stack([HEADINGS_RAD, HEADINGS_RAD + np.pi / 2], axis=1)
_AXES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=-1)


def outlines_in(street: Street) -> Iterator[np.ndarray]:
    """Footprints of what was seen. Most are no vehicles, and a vehicle has several."""
    for gap, lowest, highest in CUTS_M:
        in_band = street.points[(street.heights > lowest) & (street.heights < highest) & ~street.moved]
        cells = in_band[one_per_cell(in_band * [1, 1, 0], CELL_M), :2]
        for places in _clusters(cells, gap):
            extent = np.linalg.norm(np.ptp(places, axis=0))
            if extent < MIN_END_M:
                continue
            rectangles = _rectangles(places) if extent < 1.5 * MAX_SIZE_M[0] else []
            is_last_cut = (gap, lowest, highest) == CUTS_M[-1]
            yield from _flanks(places) if is_last_cut and not rectangles else rectangles


def _clusters(places: np.ndarray, gap: float) -> list[np.ndarray]:
    """Each large enough set of the places (N, 2) that hang together."""
    if len(places) < MIN_CELLS:
        return []
    pairs = KDTree(places).query_pairs(gap, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(places),) * 2)
    numbers = connected_components(links, directed=False)[1]
    clusters = np.split(places[np.argsort(numbers, kind="stable")], np.bincount(numbers).cumsum()[:-1])
    return [cluster for cluster in clusters if len(cluster) >= MIN_CELLS]


def _rectangles(places: np.ndarray) -> list[np.ndarray]:
    """The footprint whose edges most of the places lie on, turned each way in which a vehicle could have it."""
    middle = places.mean(axis=0)
    along = _AXES @ (places - middle).T
    low, high = np.quantile(along, EDGE_QUANTILES, axis=2, keepdims=True)
    to_edge = np.minimum(np.abs(along - low), np.abs(along - high)).min(axis=1)
    best = (1 / (1 + (to_edge / ON_EDGE_M) ** 2)).sum(axis=1).argmax()
    centre = middle + (low + high)[best, :, 0] / 2 @ _AXES[best]
    sides = (high - low)[best, :, 0]
    both_ways = [np.array([*centre, _ANGLES[best, 0], *sides]), np.array([*centre, _ANGLES[best, 1], *sides[::-1]])]
    return [footprint for footprint in both_ways if _could_be_a_vehicle(footprint)]


def _flanks(places: np.ndarray) -> Iterator[np.ndarray]:
    """Thin footprints along the cluster's straight stretches, by a Hough transform. A car may touch a bush."""
    normals = _AXES.reshape(-1, 2)
    for _ in range(FLANKS):
        if len(places) < MIN_CELLS:
            return
        offsets = normals @ places.T
        strips = ((offsets - offsets.min(axis=1, keepdims=True)) / FLANK_M).astype(int)
        best = int(np.argmax([np.bincount(row).max() for row in strips]))
        offset = offsets[best, strips[best] == np.bincount(strips[best]).argmax()].mean()
        normal = normals[best]
        direction = np.array([-normal[1], normal[0]])
        is_near = np.abs(offsets[best] - offset) < CORNER_M
        along = np.sort(places[is_near] @ direction)
        for run in np.split(along, np.flatnonzero(np.diff(along) > MAX_FLANK_GAP_M) + 1):
            centre = offset * normal + (run[0] + run[-1]) / 2 * direction
            footprint = np.array([*centre, np.arctan2(direction[1], direction[0]), run[-1] - run[0], FLANK_M])
            if _could_be_a_vehicle(footprint):
                yield footprint
        places = places[~is_near]


def _could_be_a_vehicle(footprint: np.ndarray) -> bool:
    shows_a_side = footprint[3] > MIN_FLANK_M or footprint[4] > MIN_END_M
    return bool(shows_a_side and (footprint[3:] < MAX_SIZE_M).all())
