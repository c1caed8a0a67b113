"""The drivable ground. It spreads from where vehicles drove, over what was seen, until it meets a barrier."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.ground import barriers
from nerfdrive_plugin.finish.ground.evidence import Evidence
from nerfdrive_plugin.finish.ground.heights import BAND_M
from nerfdrive_plugin.finish.ground.tiling import Tiling
from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.road.ground import FAR_OFF_THE_ROAD_M, Ground

CELL_M = 0.25
"""An edge is found to within half of this."""
EGO_MARGIN_M = 0.45
"""Around where the recording car has been, the street is free and drivable whatever the scene says."""
BOX_MARGIN_M = 0.3
"""Around a box, so much is still its object: mirrors, and the error of the label."""
OVERHANG_M = 0.75
"""So much of the rim of where vehicles drove may lie over a kerb. Only a barrier further inside is a false one."""
MAX_WHEEL_HEIGHT_M = 2.0
"""A vehicle that is further above the ground, or below it, is on another road: a bridge, say."""
UNSEEN_RADIUS_M = 2.5
"""The ground is taken to go on through a gap in what was seen, unless a disc of this radius fits into the gap."""
BLIND_SPOT_M = 4.0
"""A camera that looks ahead misses the ground beside the car at the start. It is taken to go on for a lane's width."""
CLEARANCE_M = 0.8
"""About half a car's width. The drivable ground does not spread through a gap that a car could not pass."""
MAX_DETOUR = 1.2
"""The way to a drivable place is at most so many times its straight distance from where vehicles drove, plus
`DETOUR_SLACK_M`. That admits a side street, and not the pavement that runs on from a dropped kerb."""
DETOUR_SLACK_M = 1.0
"""Enough to get round a post."""
RIM_M = 3.0
"""The drivable ground ends so far inside the known heights, which leaves every wheel on it a height to stand on."""
MIN_ISLAND_AREA_M2 = 4.0
"""A smaller hole in the drivable ground is noise, unless something stands in it."""


def ground_from(evidence: Evidence, heights: Grid) -> Ground:
    tiling = Tiling(heights.tiles, CELL_M)
    points = evidence.surfaces.points
    others = _others_on_the_ground(evidence, heights)
    cleared = [
        _grown(evidence.ego.footprints, EGO_MARGIN_M),
        _grown(np.vstack([others, evidence.parked]), BOX_MARGIN_M),
    ]
    obstacles = barriers.obstacles_among(points, points[:, 2] - heights.at(points), cleared=np.vstack(cleared))

    # The extra cell keeps the whole margin inside, wherever the cells' borders fall.
    driven = tiling.covered(evidence.ego.footprints, EGO_MARGIN_M + CELL_M) | tiling.covered(others, margin=0.0)
    parked = tiling.covered(evidence.parked, BOX_MARGIN_M)
    walls = barriers.walls(tiling, obstacles)
    is_open = _open_ground(tiling, evidence, heights, driven=driven, parked=parked) & ~walls
    beneath = ~tiling.dilated(~driven, OVERHANG_M)
    drivable = _spread(tiling, is_open=is_open | beneath, driven=beneath) | driven
    drivable = _with_parking(tiling, drivable, evidence.parked)
    islands = tiling.without_specks(~drivable, MIN_ISLAND_AREA_M2) | walls
    drivable = driven | ~islands
    drivable &= ~tiling.rim(RIM_M)
    return Ground(heights, _edge_distances(tiling, drivable), obstacles)


def _grown(footprints: np.ndarray, margin: float) -> np.ndarray:
    return footprints + np.array([0, 0, 0, 2 * margin, 2 * margin])


def _others_on_the_ground(evidence: Evidence, heights: Grid) -> np.ndarray:
    """(N, 5) footprints."""
    footprints = [np.empty((0, 5))]
    for driven in evidence.others:
        wheels = driven.poses[:, :3, 3]
        footprints.append(driven.footprints[np.abs(wheels[:, 2] - heights.at(wheels)) < MAX_WHEEL_HEIGHT_M])
    return np.vstack(footprints)


def _open_ground(
    tiling: Tiling, evidence: Evidence, heights: Grid, driven: np.ndarray, parked: np.ndarray
) -> np.ndarray:
    """A mask of the ground that was seen, and is no kerb, bank or verge, and has nothing parked on it."""

    def lie_on_it(points: np.ndarray) -> np.ndarray:
        return (np.abs(points[:, 2] - heights.at(points)) < BAND_M) & ~tiling.look_up(parked, points, outside=True)

    is_ground = lie_on_it(evidence.surfaces.points)
    ground = evidence.surfaces[is_ground]
    colours = evidence.colours[lie_on_it(evidence.colours.points)]
    seen = tiling.sums(tiling.cells_of(np.vstack([ground.points[ground.is_level], colours.points]))) > 0
    if not ground.from_lidar:
        seen |= tiling.covered(evidence.ego.footprints, BLIND_SPOT_M)
    cell_heights = heights.at(tiling.centres)
    stops = barriers.kerbs(tiling, cell_heights, ground, path=evidence.ego.poses[:, :2, 3])
    stops |= barriers.banks(tiling, cell_heights, evidence.up)
    stops |= barriers.verges(tiling, colours, driven)
    return tiling.closed(seen | driven, UNSEEN_RADIUS_M) & ~stops & ~parked


def _spread(tiling: Tiling, is_open: np.ndarray, driven: np.ndarray) -> np.ndarray:
    """What a disc sweeps that starts on the `driven` cells, stays on the open ones, and makes no long detour."""
    has_room = ~tiling.dilated(~is_open, CLEARANCE_M)
    starts = np.flatnonzero(driven[has_room])
    ways = dijkstra(tiling.graph(has_room), indices=starts, min_only=True)

    places = tiling.centres[has_room]
    rim = tiling.centres[driven & tiling.dilated(~driven, tiling.cell)]
    is_direct = ways == 0
    is_away = np.isfinite(ways) & ~is_direct
    straight, _ = KDTree(rim).query(places[is_away], eps=0.05)
    is_direct[is_away] = ways[is_away] < MAX_DETOUR * straight + DETOUR_SLACK_M

    reached = np.zeros(tiling.size, bool)
    reached[has_room] = is_direct
    return tiling.dilated(reached, CLEARANCE_M)


def _with_parking(tiling: Tiling, drivable: np.ndarray, parked: np.ndarray) -> np.ndarray:
    """The ground beneath whatever is parked at its edge is drivable too, since a scenario may take that away."""
    result = drivable.copy()
    for footprint in parked:
        if drivable[tiling.cells_within(footprint, BOX_MARGIN_M + 2 * tiling.cell)].any():
            result[tiling.cells_within(footprint, BOX_MARGIN_M)] = True
    return result


def _edge_distances(tiling: Tiling, drivable: np.ndarray) -> Grid:
    """The edge runs between the cells. Tiles that are far from it all over are left out."""
    half = tiling.cell / 2
    outside = tiling.distances_to(drivable, limit=FAR_OFF_THE_ROAD_M + half) - half
    inside = tiling.distances_to(~drivable, limit=FAR_OFF_THE_ROAD_M + half) - half
    grid = tiling.grid(np.where(drivable, -inside, outside))
    is_near = grid.values.min(axis=(1, 2)) < FAR_OFF_THE_ROAD_M
    return replace(grid, tiles=grid.tiles[is_near], values=grid.values[is_near])
