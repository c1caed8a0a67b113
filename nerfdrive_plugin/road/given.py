"""A user's own lanes in the place of the inferred ones."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.footprints import corners_of
from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.road.ground import FAR_OFF_THE_ROAD_M
from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.road_map import RoadMap

DRIVEN_MARGIN_M = 0.45
"""The ground is drivable this far around where the recording car was, so that its driver stays on it on any map."""
CORNER_POINTS = 5
"""That stand for each rounded corner of a grown footprint. Their chords are off by under 1 cm."""
PIXEL_M = 0.1
"""Of the picture in which the drivable ground is drawn. Its edge is right to within one."""
OVERSAMPLING = 4
"""Polygons are drawn so many times finer, because OpenCV fills every pixel that an outline touches."""
SUBPIXEL_BITS = 8
"""OpenCV takes the corners of a polygon as whole numbers, with so many bits for the part of a pixel."""
SEAM_PIXELS = 3
"""A narrower gap between two lanes is a flaw of the map, and is closed."""
BLOCK_M = 40.0
"""About the side of a square that is drawn at once. Beside it, the margin that each needs is not too costly."""


def with_lanes(road_map: RoadMap, lanes: Sequence[Lane], driven: np.ndarray) -> RoadMap:
    """The lanes lie on our ground. They and `driven`, the recording car's footprints (M, 5), are what is drivable."""
    polygons = [quad for lane in lanes for quad in _quads(lane)]
    polygons += [_grown(footprint) for footprint in driven]
    edge_distances = _edge_distances(polygons, like=road_map.ground.edge_distances)
    ground = replace(road_map.ground, edge_distances=edge_distances)
    return RoadMap(ground=ground, lanes=_laid_on(ground.heights, lanes))


def _laid_on(heights: Grid, lanes: Sequence[Lane]) -> tuple[Lane, ...]:
    """Past the known ground, a point moves as far as the nearest one on it does, so that no step appears."""
    if not lanes:
        return ()
    points = np.concatenate([lane.centre for lane in lanes]).astype(np.float64)
    lifts = heights.at(points) - points[:, 2]
    known = np.isfinite(lifts)
    if known.any():
        _, nearest = KDTree(points[known, :2]).query(points[:, :2])
        points[:, 2] += np.where(known, lifts, lifts[known][nearest])
    centres = np.split(points, np.cumsum([len(lane.centre) for lane in lanes])[:-1])
    return tuple(replace(lane, centre=centre) for lane, centre in zip(lanes, centres))


def _quads(lane: Lane) -> np.ndarray:
    """(N - 1, 4, 2) that cover a lane."""
    centre = lane.centre[:, :2]
    ahead = np.gradient(centre, axis=0, edge_order=2 if len(centre) > 2 else 1)
    headings = np.arctan2(ahead[:, 1], ahead[:, 0])
    to_the_left = np.column_stack([-np.sin(headings), np.cos(headings)]) * lane.widths[:, None] / 2
    left = centre + to_the_left
    right = centre - to_the_left
    return np.stack([left[:-1], left[1:], right[1:], right[:-1]], axis=1)


def _grown(footprint: np.ndarray) -> np.ndarray:
    """(P, 2) around all that is within the margin of a footprint."""
    _, _, heading, _, _ = footprint
    quarters = np.arange(4)[:, None] + np.linspace(0.0, 1.0, CORNER_POINTS)
    angles = heading + quarters * np.pi / 2
    outwards = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return (corners_of(footprint)[:, None] + DRIVEN_MARGIN_M * outwards).reshape(-1, 2)


def _edge_distances(polygons: list[np.ndarray], like: Grid) -> Grid:
    """To the edge of the polygons' union, with the cells and tiles of another grid. Only blocks near them are drawn."""
    tile_cells = like.values.shape[1]
    block_tiles = max(round(BLOCK_M / (tile_cells * like.cell)), 1)
    block_cells = block_tiles * tile_cells
    block_m = block_cells * like.cell
    blocks = defaultdict(list)
    for polygon in polygons:
        first = (polygon.min(axis=0) - FAR_OFF_THE_ROAD_M) // block_m
        last = (polygon.max(axis=0) + FAR_OFF_THE_ROAD_M) // block_m
        for block in product(*(range(int(low), int(high) + 1) for low, high in zip(first, last))):
            blocks[block].append(polygon)

    tiles = []
    values = []
    for block, near in sorted(blocks.items()):
        corner = np.array(block) * block_m
        distances = _block_distances([polygon - corner for polygon in near], cells=block_cells, cell=like.cell)
        tiled = distances.reshape(block_tiles, tile_cells, block_tiles, tile_cells).swapaxes(1, 2)
        for within in np.ndindex(block_tiles, block_tiles):
            if tiled[within].min() < FAR_OFF_THE_ROAD_M:
                tiles.append(np.array(block) * block_tiles + within)
                values.append(tiled[within])
    return Grid(
        cell=like.cell,
        tiles=np.array(tiles, np.int64).reshape(-1, 2),
        values=np.array(values, np.float32).reshape(-1, tile_cells, tile_cells),
    )


def _block_distances(polygons: list[np.ndarray], cells: int, cell: float) -> np.ndarray:
    """(cells, cells) by x and then by y, for the block whose corner is the origin."""
    margin = math.ceil(FAR_OFF_THE_ROAD_M / PIXEL_M) + SEAM_PIXELS
    side = math.ceil(cells * cell / PIXEL_M) + 2 * margin
    fine = np.zeros((side * OVERSAMPLING, side * OVERSAMPLING), np.uint8)
    for polygon in polygons:
        pixels = (polygon[:, ::-1] / PIXEL_M + margin) * OVERSAMPLING  # OpenCV takes the column first.
        cv2.fillPoly(fine, [np.round(pixels * 2**SUBPIXEL_BITS).astype(np.int32)], color=1, shift=SUBPIXEL_BITS)
    seamed = np.ascontiguousarray(fine[::OVERSAMPLING, ::OVERSAMPLING])
    inside = cv2.morphologyEx(seamed, cv2.MORPH_CLOSE, np.ones((SEAM_PIXELS, SEAM_PIXELS), np.uint8))

    # The edge lies half a pixel short of the nearest pixel that is past it.
    to_the_inside = cv2.distanceTransform(1 - inside, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    to_the_outside = cv2.distanceTransform(inside, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    signed = np.where(inside, 0.5 - to_the_outside, to_the_inside - 0.5) * PIXEL_M
    bounded = np.clip(signed, -FAR_OFF_THE_ROAD_M, FAR_OFF_THE_ROAD_M)
    centres = (np.arange(cells) + 0.5) * cell / PIXEL_M + margin
    return map_coordinates(bounded, np.meshgrid(centres, centres, indexing="ij"), order=1)
