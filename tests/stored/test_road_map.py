"""The `road/*` arrays of a scene file, as they were first stored: those of `streets.straight(20)`."""

from pathlib import Path

import numpy as np

from nerfdrive_plugin.road.arrays import road_map_from_arrays
from nerfdrive_plugin.road.obstacles import Obstacles
from tests.streets import KERB_HEIGHT_M, KERB_M, WALL_M


def test_a_stored_map_still_describes_its_street():
    with np.load(Path(__file__).parent / "road-map.npz") as arrays:
        road_map = road_map_from_arrays(dict(arrays))
    ground = road_map.ground
    assert np.allclose(ground.heights.at(np.array([[10.0, 0], [10, 7]])), [0, KERB_HEIGHT_M], atol=0.03)
    assert np.allclose(ground.beyond_the_edge(np.array([[10, left] for left in KERB_M])), 0, atol=0.3)
    footprints = np.array([[10, left, 0, 4, 2] for left in (0, *WALL_M)])
    assert Obstacles(ground.obstacles).are_hit_by(footprints).tolist() == [False, True, True]
    own = min(road_map.lanes, key=lambda lane: np.hypot(*(lane.centre[:, :2] - [10, 0]).T).min())
    oncoming = road_map.lanes[own.left]
    assert own.centre[-1, 0] > own.centre[0, 0] and oncoming.centre[-1, 0] < oncoming.centre[0, 0]
    assert np.allclose([own.centre[:, 1].mean(), oncoming.centre[:, 1].mean()], [-0.25, 3.25], atol=0.3)
