"""The road map of a scene, without being given one."""

import numpy as np

from nerfdrive_plugin.finish.completion.street import seen_street
from nerfdrive_plugin.finish.ground.drivable import ground_from
from nerfdrive_plugin.finish.ground.evidence import Evidence, evidence_from
from nerfdrive_plugin.finish.ground.heights import estimate_heights
from nerfdrive_plugin.finish.road_map.network import find_lanes
from nerfdrive_plugin.road.arrays import arrays_from_road_map, road_map_from_arrays
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import LidarModel
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.support.cache import cached_arrays, digest

REVISION = 7
"""Raise it with every change to the result, so that the cache forgets the old one."""


def infer_road_map(scene: Scene, setting: Setting, lidar: LidarModel | None) -> RoadMap:
    """Leaves the scene as it is. From the cache, the second time."""
    evidence = evidence_of(scene, setting, lidar)

    def make() -> dict[str, np.ndarray]:
        return arrays_from_road_map(road_map_from(evidence))

    return road_map_from_arrays(cached_arrays("seeds", digest("road map", REVISION, evidence.key()), make))


def evidence_of(scene: Scene, setting: Setting, lidar: LidarModel | None) -> Evidence:
    return evidence_from(scene, setting, lidar.surfels if lidar else None, seen_street(scene))


def road_map_from(evidence: Evidence) -> RoadMap:
    ground = ground_from(evidence, estimate_heights(evidence))
    return RoadMap(ground, find_lanes(evidence, ground))
