"""A road map as plain arrays, for the scene file and the cache."""

import numpy as np

from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.road.ground import FAR_OFF_THE_ROAD_M, Ground
from nerfdrive_plugin.road.lanes import SOURCES, Lane
from nerfdrive_plugin.road.road_map import RoadMap

NO_LANE = -1
"""Stands for a neighbour that a lane does not have."""
MAX_COORDINATE_M = 2e6
"""Twice as far from the origin as a scene file's path may lie."""
CELL_RANGE_M = (0.01, 100.0)
"""Of a grid. With these, a cell's number fits the sampling kernel's integers."""
MAX_TILE = 2**30
"""Two such numbers fit the one integer by which a tile is found."""
MAX_LANE_WIDTH_M = 100.0
"""Wider than any lane, even in a user's own map."""
MAX_LANES_LENGTH_M = 1e7
"""Of all lanes together. Those who use the map keep tables with a row for every metre."""
CENTIMETRE_M = 0.01
"""The unit of the stored distances to the edge. Whole numbers take half the room, and compress well."""
FORMS = {
    "heights/cell": ("f", ()),
    "heights/tiles": ("i", ("height tiles", 2)),
    "heights/values": ("f", ("height tiles", "height side", "height side")),
    "edges/cell": ("f", ()),
    "edges/tiles": ("i", ("edge tiles", 2)),
    "edges/centimetres": ("i", ("edge tiles", "edge side", "edge side")),
    "obstacles": ("f", ("obstacles", 2)),
    "lanes/counts": ("i", ("lanes",)),
    "lanes/centres": ("f", ("points", 3)),
    "lanes/widths": ("f", ("points",)),
    "lanes/neighbours": ("i", ("lanes", 2)),
    "lanes/links": ("i", ("links", 2)),
    "lanes/confidences": ("f", ("lanes",)),
    "lanes/sources": ("i", ("lanes",)),
}
"""Each array's kind of number, and its shape. Dimensions of one name are equal. `counts` tells how many of the points
are each lane's, `neighbours` are its left and right ones, and a link is a lane and one of its successors."""


def arrays_from_road_map(road_map: RoadMap) -> dict[str, np.ndarray]:
    heights = road_map.ground.heights
    edges = road_map.ground.edge_distances
    lanes = road_map.lanes
    distances = edges.values.clip(-FAR_OFF_THE_ROAD_M, FAR_OFF_THE_ROAD_M)
    neighbours = [NO_LANE if other is None else other for lane in lanes for other in (lane.left, lane.right)]
    links = [(index, successor) for index, lane in enumerate(lanes) for successor in lane.successors]
    return {
        "heights/cell": np.array(heights.cell, np.float64),
        "heights/tiles": heights.tiles.astype(np.int32),
        "heights/values": heights.values.astype(np.float32),
        "edges/cell": np.array(edges.cell, np.float64),
        "edges/tiles": edges.tiles.astype(np.int32),
        "edges/centimetres": np.round(distances / CENTIMETRE_M).astype(np.int16),
        "obstacles": road_map.ground.obstacles.astype(np.float32),
        "lanes/counts": np.array([len(lane.centre) for lane in lanes], np.int32),
        "lanes/centres": np.concatenate([np.empty((0, 3)), *(lane.centre for lane in lanes)]),
        "lanes/widths": np.concatenate([np.empty(0), *(lane.widths for lane in lanes)]),
        "lanes/neighbours": np.array(neighbours, np.int32).reshape(-1, 2),
        "lanes/links": np.array(links, np.int32).reshape(-1, 2),
        "lanes/confidences": np.array([lane.confidence for lane in lanes], np.float64),
        "lanes/sources": np.array([SOURCES.index(lane.source) for lane in lanes], np.int8),
    }


def road_map_from_arrays(arrays: dict[str, np.ndarray]) -> RoadMap:
    """Raises ValueError for anything that is missing, misshapen or absurd, since kernels check no bounds."""
    _check_forms(arrays)
    distances = arrays["edges/centimetres"] * CENTIMETRE_M
    _need(_lie_within(distances, -FAR_OFF_THE_ROAD_M, FAR_OFF_THE_ROAD_M), "edges/centimetres")
    ground = Ground(
        heights=_grid(arrays, "heights", values=arrays["heights/values"]),
        edge_distances=_grid(arrays, "edges", values=distances),
        obstacles=np.ascontiguousarray(arrays["obstacles"], np.float32),
    )
    return RoadMap(ground, _lanes(arrays))


def _check_forms(arrays: dict[str, np.ndarray]) -> None:
    sizes: dict[str, int] = {}
    for name, (kind, dimensions) in FORMS.items():
        _need(name in arrays and arrays[name].dtype.kind == kind and arrays[name].ndim == len(dimensions), name)
        for dimension, size in zip(dimensions, arrays[name].shape):
            expected = sizes.setdefault(dimension, size) if isinstance(dimension, str) else dimension
            _need(size == expected, name)
        if kind == "f":
            _need(_lie_within(arrays[name], -MAX_COORDINATE_M, MAX_COORDINATE_M), name)


def _grid(arrays: dict[str, np.ndarray], name: str, values: np.ndarray) -> Grid:
    cell = arrays[f"{name}/cell"]
    tiles = arrays[f"{name}/tiles"]
    _need(_lie_within(cell, *CELL_RANGE_M), f"{name}/cell")
    _need(_lie_within(tiles, -MAX_TILE, MAX_TILE) and len(np.unique(tiles, axis=0)) == len(tiles), f"{name}/tiles")
    _need(values.size > 0, name)
    return Grid(float(cell), tiles.astype(np.int64), np.ascontiguousarray(values, np.float32))


def _lanes(arrays: dict[str, np.ndarray]) -> tuple[Lane, ...]:
    counts = arrays["lanes/counts"].astype(np.int64)
    centres = arrays["lanes/centres"].astype(np.float64)
    widths = arrays["lanes/widths"].astype(np.float64)
    neighbours = arrays["lanes/neighbours"]
    links = arrays["lanes/links"]
    last = len(counts) - 1
    _need(_lie_within(counts, 2, len(centres)) and counts.sum() == len(centres), "lanes/counts")
    _need(_lie_within(widths, 0, MAX_LANE_WIDTH_M), "lanes/widths")
    is_itself = neighbours == np.arange(len(counts))[:, None]
    _need(_lie_within(neighbours, NO_LANE, last) and not is_itself.any(), "lanes/neighbours")
    _need(_lie_within(links, 0, last), "lanes/links")
    _need(_lie_within(arrays["lanes/confidences"], 0, 1), "lanes/confidences")
    _need(_lie_within(arrays["lanes/sources"], 0, len(SOURCES) - 1), "lanes/sources")

    successors: list[list[int]] = [[] for _ in counts]
    for index, successor in links.tolist():
        successors[index].append(successor)
    lanes = []
    for index, end in enumerate(counts.cumsum()):
        own = slice(end - counts[index], end)
        left, right = (None if other == NO_LANE else other for other in neighbours[index].tolist())
        lane = Lane(
            centre=centres[own],
            widths=widths[own],
            left=left,
            right=right,
            successors=tuple(successors[index]),
            confidence=float(arrays["lanes/confidences"][index]),
            source=SOURCES[arrays["lanes/sources"][index]],
        )
        lanes.append(lane)
    lengths = [np.linalg.norm(np.diff(lane.centre[:, :2], axis=0), axis=1).sum() for lane in lanes]
    _need(all(length > 0 for length in lengths) and sum(lengths) < MAX_LANES_LENGTH_M, "lanes/centres")
    return tuple(lanes)


def _lie_within(values: np.ndarray, low: float, high: float) -> bool:
    """False for NaN."""
    return values.size == 0 or (low <= float(values.min()) and float(values.max()) <= high)


def _need(holds: bool, name: str) -> None:
    if not holds:
        raise ValueError(f"the road map's {name} is malformed")
