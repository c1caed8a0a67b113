"""The street straightened along a guide: a row for each of its stations, and a column for each offset to its left."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.road_map import lines
from nerfdrive_plugin.finish.road_map.corridor.paint import mean_of, paint_in
from nerfdrive_plugin.finish.road_map.flow import SQUARE_M, Flow
from nerfdrive_plugin.finish.road_map.overhead import Brightness, Overhead

COLUMN_M = 0.1
"""A border is found to within half of this."""
MIDDLE = 180
"""The guide's own column. So many lie on each side of it, which is room for five lanes."""
OFFSETS_M = np.arange(-MIDDLE, MIDDLE + 1) * COLUMN_M
LEFT = 1
RIGHT = -1
"""The sign of an offset to that side."""
SAMPLES = 8
"""Along each station: one for every pixel of the view from above."""
PARKING_GAP_STATIONS = 15
"""Room that is shorter than this is a gap in a row of parked cars, or a driveway, and no part of a lane."""
MIN_RADIUS_M = 4.0
"""On the inside of a bend, the strip ends this far from the bend's centre: a car's inner wheels come no nearer."""
PAVING_RATIO = 2.0
"""Ground that is so many times as bright to the LiDAR as the guide's is paving or grass, though no kerb parts them."""
PAVING_SIGMAS = (2.0, 2.0)
"""In stations and in columns: wider than a painted line."""
MIN_PAVING_COLUMNS = 9
"""A narrower bright band is a marking."""
UNDRIVEN = np.exp(-2)
"""The traffic at two deviations from one path, which is just outside the vehicle."""
WANDER_M = 0.6
"""How far drivers stray from the middle of their lane, with the error of their tracks."""


@dataclass(frozen=True, eq=False)
class Passes:
    """Points of a flow that runs along a strip, one way or the other. They are sorted by line and then by station."""

    stations: np.ndarray
    offsets: np.ndarray
    """Metres to the left."""
    is_forward: np.ndarray
    flow: Flow


@dataclass(frozen=True, eq=False)
class Strip:
    curvatures: np.ndarray
    """(S,) of the guide. The pictures below have its stations as their rows."""
    paint: np.ndarray
    """From 0 to 1."""
    is_free: np.ndarray
    """Where a car can drive along."""
    is_paved: np.ndarray
    """Where the ground is unlike the road's, and nobody drove."""
    is_taken: np.ndarray
    """By a lane that was found before."""
    traffic: np.ndarray
    """1 on the path of a vehicle, and less beside it. Several vehicles add up."""
    oncoming: np.ndarray
    """The part of that which came against the guide."""
    passes: Passes


def strip_along(guide: np.ndarray, overhead: Overhead, traffic: Flow, lanes: Flow) -> Strip:
    directions = lines.directions_of(guide)
    places = guide[:, None] + OFFSETS_M[:, None] * lines.to_the_left(directions)[:, None]
    within_a_station = ((np.arange(SAMPLES) + 0.5) / SAMPLES - 0.5) * lines.STEP_M
    samples = places + within_a_station[:, None, None, None] * directions[:, None]
    pixels = overhead.pixels.cells_of(samples)

    passes = passes_of(traffic, guide)
    oncoming = _traffic(passes, ~passes.is_forward, len(guide))
    driven = _traffic(passes, passes.is_forward, len(guide)) + oncoming
    paint = paint_in(_straightened(overhead.camera, pixels))
    is_paved = np.zeros(paint.shape, bool)
    if overhead.lidar is not None:
        intensity = _straightened(overhead.lidar, pixels)
        paint = np.maximum(paint, paint_in(intensity))
        is_paved = _paving(intensity) & (driven < UNDRIVEN)

    curvatures = lines.curvatures_of(guide)[:, None]
    is_unfolded = OFFSETS_M * curvatures < 1 - MIN_RADIUS_M * np.abs(curvatures)
    has_room = (overhead.clearance_at(samples[::2]) > 0).all(axis=0)
    return Strip(
        curvatures=curvatures[:, 0],
        paint=np.where(has_room, paint, 0),
        is_free=_opened(has_room, PARKING_GAP_STATIONS, axis=0) & is_unfolded,
        is_paved=is_paved,
        is_taken=_taken(passes_of(lanes, guide), len(guide)),
        traffic=driven,
        oncoming=oncoming,
        passes=passes,
    )


def passes_of(flow: Flow, guide: np.ndarray) -> Passes:
    flow = flow[np.lexsort((flow.stations, flow.lines))]
    _, stations = KDTree(guide).query(flow.points)
    directions = lines.directions_of(guide)[stations]
    from_guide = flow.points - guide[stations]
    offsets = lines.dot(from_guide, lines.to_the_left(directions))
    cosines = lines.dot(flow.directions, directions)
    is_beside = (np.abs(lines.dot(from_guide, directions)) < lines.STEP_M) & (np.abs(offsets) < SQUARE_M)
    kept = is_beside & (np.abs(cosines) > lines.PARALLEL_COSINE)
    return Passes(stations[kept], offsets[kept], cosines[kept] > 0, flow[kept])


def columns_of(offsets: np.ndarray) -> np.ndarray:
    return np.clip(np.round(offsets / COLUMN_M).astype(int) + MIDDLE, 0, 2 * MIDDLE)


def _straightened(raster: Brightness, pixels: np.ndarray) -> Brightness:
    def gathered(values: np.ndarray) -> np.ndarray:
        return np.where(pixels >= 0, values[pixels], 0).sum(axis=0)

    return Brightness(gathered(raster.sums), gathered(raster.weights))


def _opened(mask: np.ndarray, size: int, axis: int) -> np.ndarray:
    """Without its runs that are shorter than `size`."""
    return maximum_filter1d(minimum_filter1d(mask, size, axis), size, axis)


def _paving(intensity: Brightness) -> np.ndarray:
    means = np.nan_to_num(mean_of(intensity, PAVING_SIGMAS))
    road = np.maximum(means[:, MIDDLE], np.median(means[:, MIDDLE]))[:, None]
    return _opened((means > PAVING_RATIO * road) & (road > 0), MIN_PAVING_COLUMNS, axis=1)


def _traffic(passes: Passes, chosen: np.ndarray, count: int) -> np.ndarray:
    chosen = chosen & (np.abs(passes.offsets) < OFFSETS_M[-1])
    hits = np.zeros((count, len(OFFSETS_M)))
    np.add.at(hits, (passes.stations[chosen], columns_of(passes.offsets[chosen])), 1)
    sigma = WANDER_M / COLUMN_M
    return gaussian_filter1d(gaussian_filter1d(hits, 1.0, axis=0), sigma, axis=1) * sigma * np.sqrt(2 * np.pi)


def _taken(lanes: Passes, count: int) -> np.ndarray:
    is_taken = np.zeros((count, len(OFFSETS_M)), bool)
    rights = columns_of(lanes.offsets - lanes.flow.widths / 2)
    lefts = columns_of(lanes.offsets + lanes.flow.widths / 2)
    for station, right, left in zip(lanes.stations, rights, lefts):
        is_taken[station, right:left] = True
    return maximum_filter1d(is_taken, 3, axis=0)  # On a bend, a lane's points skip some stations.
