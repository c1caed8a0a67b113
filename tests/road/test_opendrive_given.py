"""A user's lanes in the place of ours, against the closed forms of their distances."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nerfdrive_plugin.road import given as given_module
from nerfdrive_plugin.road.given import with_lanes
from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.road.ground import FAR_OFF_THE_ROAD_M, Ground
from nerfdrive_plugin.road.road_map import RoadMap
from tests.road.opendrive_maps import arc, lane, metres, straight

NEVER_DRIVEN = np.zeros((0, 5))
EDGE_TOLERANCE_M = 0.08


def inferred(cell=0.25, side=32):
    """All is drivable for 32 m ahead and 8 m to each side, and rises ahead by 5%."""
    per_tile = cell * side
    tiles = np.array(
        [[x, y] for x in range(round(32 / per_tile)) for y in range(-round(8 / per_tile), round(8 / per_tile))]
    )
    drivable = Grid(cell, tiles, np.full((len(tiles), side, side), -5, np.float32))
    heights = Grid(cell, tiles, (0.05 * drivable.centres()[..., 0]).astype(np.float32))
    return RoadMap(Ground(heights, drivable, obstacles=np.ones((3, 2), np.float32)), lanes=(straight(0, 30),))


def distance_to_a_box(points, x, y, heading, length, width):
    local = (points @ [1, 1j] - complex(x, y)) * np.exp(-1j * heading)
    beyond = np.column_stack([np.abs(local.real) - length / 2, np.abs(local.imag) - width / 2])
    return np.linalg.norm(np.maximum(beyond, 0), axis=1) + np.minimum(beyond.max(axis=1), 0)


def test_the_lanes_lie_on_our_ground_and_go_on_past_it_without_a_step():
    x = metres(5, 60)
    theirs = [lane(x, 0.0, z=100 - 0.02 * x, successors=[1], source="given"), straight(60, 70, z=98.8)]
    before = inferred()
    after = with_lanes(before, theirs, NEVER_DRIVEN)
    heights = after.lanes[0].centre[:, 2]
    np.testing.assert_allclose(heights[x < 32], 0.05 * x[x < 32], atol=1e-4)
    np.testing.assert_allclose(heights[x >= 32], 1.6 - 0.02 * (x[x >= 32] - 32), atol=0.01)
    assert after.lanes[1].centre[0, 2] == pytest.approx(heights[-1])
    assert (after.lanes[0].successors, after.lanes[0].source) == ((1,), "given")
    assert after.ground.heights is before.ground.heights
    assert after.ground.obstacles is before.ground.obstacles
    assert theirs[0].centre[0, 2] == 99.9


def test_lanes_wholly_off_our_ground_keep_their_heights():
    (far,) = with_lanes(inferred(), [straight(200, 210, z=7.0)], NEVER_DRIVEN).lanes
    assert (far.centre[:, 2] == 7).all()


@pytest.mark.parametrize(("cell", "side"), [(0.25, 32), (0.1, 16), (0.5, 16)])
def test_neighbours_make_one_drivable_ground(cell, side):
    """Their borders are 0.1 m apart."""
    ring = [arc((0, 0), 30, 0, 360, width=4), arc((0, 0), 34.1, 360, 0, width=4)]
    ground = with_lanes(inferred(cell, side), ring, NEVER_DRIVEN).ground
    points = np.random.default_rng(0).uniform(-60, 60, size=(20_000, 2))
    wanted = np.minimum(np.abs(np.linalg.norm(points, axis=1) - 32.05) - 4.05, FAR_OFF_THE_ROAD_M)
    errors = ground.beyond_the_edge(points) - wanted
    assert np.abs(errors[np.abs(wanted) < 3]).max() < EDGE_TOLERANCE_M
    assert np.abs(errors).max() < EDGE_TOLERANCE_M + cell / 2  # Between cells, a ridge is cut off.
    assert ground.edge_distances.values.dtype == np.float32


@settings(max_examples=10)
@given(x=st.floats(-100, 100), y=st.floats(-100, 100), heading=st.floats(-4, 4))
def test_the_ground_is_drivable_around_where_the_car_was(x, y, heading):
    footprint = np.array([x, y, heading, 4.6, 1.9])
    ground = with_lanes(inferred(), [], footprint[None]).ground
    points = footprint[:2] + np.random.default_rng(0).uniform(-6, 6, size=(2000, 2))
    wanted = distance_to_a_box(points, *footprint) - 0.45
    errors = ground.beyond_the_edge(points) - wanted
    assert np.abs(errors[wanted > -0.45]).max() < EDGE_TOLERANCE_M
    assert np.abs(errors).max() < EDGE_TOLERANCE_M + 0.25 / 2  # Within the footprint, the distances have ridges.


def test_a_footprint_that_overhangs_a_lane_widens_it():
    ground = with_lanes(inferred(), [straight(0, 30, width=4)], np.array([[15, 2, 0, 4, 2]])).ground
    points = np.array([[15, 3.45], [15, 2], [25, 3.45], [25, -2]])
    np.testing.assert_allclose(ground.beyond_the_edge(points), [0, -1.45, 1.45, 0], atol=EDGE_TOLERANCE_M)


def test_the_work_grows_as_the_road_does(monkeypatch):
    """On a diagonal, whose bounding box grows with the square."""
    draw = given_module._block_distances
    drawn = []

    def counting(polygons, **others):
        drawn[-1] += len(polygons)
        return draw(polygons, **others)

    monkeypatch.setattr(given_module, "_block_distances", counting)
    tiles = []
    for length in (120, 960):
        drawn.append(0)
        diagonal = lane(metres(0, length) * 0.6, metres(0, length) * 0.8)
        tiles.append(len(with_lanes(inferred(), [diagonal], NEVER_DRIVEN).ground.edge_distances.tiles))
    assert tiles[1] < 9 * tiles[0]
    assert drawn[1] < 9 * drawn[0]
