"""The inferred lanes of a nuScenes scene against nuScenes' own map, as ScenarioNet stores it."""

import pickle
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from benchmarks import splat
from benchmarks.harness import Settings, markdown
from nerfdrive_plugin.finish.road_map.infer import evidence_of, road_map_from
from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import NerfdriveError

NEAR_THE_PATH_M = 10.0
"""Only centres this near to the recorded path are judged."""
TOLERANCES_M = (0.5, 1.0)
"""The first is the target's. The second tells a lane that is a little off from one that is missing."""
SAMPLE_M = 0.1
"""Between the points of a centre line, so that the distance to the nearest point is that to the line."""
SAME_WAY_COSINE = np.cos(np.radians(45))
"""Lanes at a smaller angle run the same way."""
DRIVEN_M = 1.75
"""Somebody drove in a lane whose centre lies within half a lane's width of their path."""
SHIFTS_M = np.arange(-1.5, 1.51, 0.05)
"""That are tried along each axis, to lay the true map's edges on the kerbs."""
SAME_EDGE_M = 0.5
"""A true edge that is further from ours counts as missed, and does not pull on the shift."""
ADMITTED = {("numpy", "ndarray"), ("numpy", "dtype"), ("numpy.core.multiarray", "_reconstruct")}
"""All that the pickle may call."""
IGNORED = {("collections", "defaultdict"), ("builtins", "int")}
"""The file's summary names these. They are read as plain dictionaries."""


@dataclass
class LaneSettings(Settings):
    true_map: Path | None = None
    """For the table lanes: a ScenarioNet pickle whose map holds the nuScenes scene. Only its arrays are read."""
    true_map_origin: tuple[float, float] = (0.0, 0.0)
    """Where that file's origin lies in nuScenes' own frame, in metres."""


@dataclass(frozen=True, eq=False)
class Centres:
    """Points along lines, each with its line's direction there."""

    points: np.ndarray
    directions: np.ndarray

    @staticmethod
    def along(lines: list[np.ndarray]) -> "Centres":
        points = [np.empty((0, 2))]
        steps = [np.empty((0, 2))]
        for line in lines:
            along = distances_along(line[:, :2])
            samples = interpolate(np.arange(0, along[-1], SAMPLE_M), along, line[:, :2])
            points.append(samples[:-1])
            steps.append(np.diff(samples, axis=0))
        directions = np.concatenate(steps)
        return Centres(np.concatenate(points), directions / np.linalg.norm(directions, axis=1, keepdims=True))

    def near(self, others: "Centres", reach: float) -> "Centres":
        is_near = self.distances_to(others) < reach
        return Centres(self.points[is_near], self.directions[is_near])

    def distances_to(self, others: "Centres") -> np.ndarray:
        return KDTree(others.points).query(self.points)[0]

    def share_the_same_way(self, others: "Centres", reach: float) -> float:
        """Of those that have one of the `others` along them, either way. One that only crosses does not count."""
        pairs = KDTree(self.points).sparse_distance_matrix(KDTree(others.points), reach, output_type="ndarray")
        cosines = (self.directions[pairs["i"]] * others.directions[pairs["j"]]).sum(axis=1)
        along = np.unique(pairs["i"][np.abs(cosines) > SAME_WAY_COSINE])
        return len(np.unique(pairs["i"][cosines > SAME_WAY_COSINE])) / max(len(along), 1)


@dataclass(frozen=True, eq=False)
class TrueMap:
    """Lines (N, 2) in the drive frame."""

    lanes: list[np.ndarray]
    connectors: list[np.ndarray]
    """The lanes inside junctions."""
    edges: list[np.ndarray]
    """Of the carriageways."""


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in IGNORED:
            return lambda *_: {}
        if (module, name) not in ADMITTED:
            raise pickle.UnpicklingError(f"it names {module}.{name}")
        return super().find_class(module, name)


def read_true_map(path: Path, origin: tuple[float, float], drive_from_world: np.ndarray) -> TrueMap:
    try:
        with path.open("rb") as file:
            features = _ArraysOnly(file).load()["map_features"].values()
    except (pickle.UnpicklingError, EOFError, KeyError) as error:
        raise NerfdriveError(path, f"it is no map of arrays ({error})", "Name a scenario of ScenarioNet.") from None

    true_map = TrueMap([], [], [])
    for feature in features:
        in_world = np.pad(feature["polyline"][:, :2] + np.array(origin), ((0, 0), (0, 1)))
        line = transform(drive_from_world, in_world)[:, :2]
        if feature["type"] == "ROAD_LINE_SOLID_SINGLE_WHITE":  # ScenarioNet's type for the drivable area's outline.
            true_map.edges.append(line)
        elif feature["type"].startswith("LANE"):
            (true_map.lanes if "polygon" in feature else true_map.connectors).append(line)
    return true_map


def shift_onto_the_kerbs(edges: Centres, ground: Ground) -> np.ndarray:
    """(2,) metres by which the true map lies beside the scene. No lane has a part in it."""

    def misfit(shift: np.ndarray) -> float:
        return float(np.minimum(np.abs(ground.beyond_the_edge(edges.points + shift)), SAME_EDGE_M).mean())

    return min(np.array(list(product(SHIFTS_M, repeat=2))), key=misfit)


def rows_of(ours: Centres, true_map: TrueMap, path: Centres, driven: Centres, shift: np.ndarray) -> list[list[str]]:
    def shifted(lines: list[np.ndarray]) -> Centres:
        centres = Centres.along(lines)
        return replace(centres, points=centres.points + shift)

    def row(name: str, judged: Centres, others: Centres) -> list[str]:
        judged = judged.near(path, NEAR_THE_PATH_M)
        distances = judged.distances_to(others)
        shares = [*((distances < limit).mean() for limit in TOLERANCES_M), judged.share_the_same_way(others, 1.0)]
        return [name, f"{len(distances) * SAMPLE_M:.0f}", *(f"{share:.0%}" for share in shares)]

    everything = shifted(true_map.lanes + true_map.connectors)
    return [
        row("True centres near ours", everything, ours),
        row("without the connectors", shifted(true_map.lanes), ours),
        row("only where somebody drove", everything.near(driven, DRIVEN_M), ours),
        row("Our centres near true ones", ours, everything),
        row("Baseline: true centres near the vehicles' paths", everything, driven),
        row("without the connectors", shifted(true_map.lanes), driven),
    ]


def measure(settings: LaneSettings) -> str:
    if settings.true_map is None:
        return "Not measured: it needs --true-map."
    if not settings.scene().exists():
        splat.measure(settings)
    world = World.from_file(settings.scene())
    evidence = evidence_of(world.scene, world.setting, world.lidar)
    road_map = road_map_from(evidence)
    true_map = read_true_map(settings.true_map, settings.true_map_origin, invert(world.setting.ecef_from_drive))

    ours = Centres.along([lane.centre for lane in road_map.lanes])
    path = Centres.along([evidence.ego.poses[:, :2, 3]])
    driven = Centres.along([vehicle.poses[:, :2, 3] for vehicle in (evidence.ego, *evidence.others)])
    shift = shift_onto_the_kerbs(Centres.along(true_map.edges).near(path, NEAR_THE_PATH_M), road_map.ground)
    header = ["Metres", *(f"Within {limit} m" for limit in TOLERANCES_M), "Right direction"]
    moved = f"Map moved by ({shift[0]:.2f}, {shift[1]:.2f}) m onto the kerbs"
    tables = [
        markdown([title, *header], rows_of(ours, true_map, path, driven, shift=by))
        for title, by in (("Map as it is", np.zeros(2)), (moved, shift))
    ]
    return "\n\n".join(tables)
