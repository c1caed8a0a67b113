"""The one ground, against streets that are laid out from a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from nerfdrive_plugin.assets.asset import Discs
from nerfdrive_plugin.finish.completion import street as completion
from nerfdrive_plugin.finish.ground.drivable import ground_from
from nerfdrive_plugin.finish.ground.evidence import Colours, Surfaces
from nerfdrive_plugin.finish.ground.heights import estimate_heights
from nerfdrive_plugin.finish.ground.tiling import Tiling
from nerfdrive_plugin.finish.road_map.infer import evidence_of
from nerfdrive_plugin.geometry.footprints import corners_of
from tests.streets import KERB_HEIGHT_M, KERB_M, WALL_M, bend, beside, car_along, loop, straight, street_scene


def hill(x, y):
    return 0.08 * x + 0.03 * y + 2 * np.sin(x / 25)


def ground_of(evidence):
    return ground_from(evidence, estimate_heights(evidence))


def with_points(evidence, points, is_level):
    old = evidence.surfaces
    flags = np.append(old.is_level, np.full(len(points), is_level))
    surfaces = Surfaces(np.vstack([old.points, points]), flags, np.pad(old.intensity, (0, len(points)), mode="edge"))
    return replace(evidence, surfaces=surfaces)


def block(low, high):
    """Points that fill a box."""
    return np.stack(np.meshgrid(*map(np.arange, low, high, [0.1] * 3)), axis=-1).reshape(-1, 3)


def count_within(obstacles, low, high):
    return ((obstacles > low) & (obstacles < high)).all(axis=1).sum()


@pytest.fixture(scope="module")
def plain():
    return evidence_of(*street_scene(straight(60)))


def test_filters_on_tiles_agree_with_those_on_one_picture():
    tiling = Tiling.around(np.array([[0.0, 0.0], [20, -9]]), reach=12.0, cell=0.5)
    pixels = np.floor(tiling.centres / tiling.cell).astype(int)
    pixels = tuple((pixels - pixels.min(axis=0)).T)
    mask = np.random.default_rng(0).random(tiling.size) < 0.01
    picture = np.zeros(np.max(pixels, axis=1) + 1)
    picture[pixels] = mask

    assert len(tiling.tiles) > 4 and (tiling.cells_of(tiling.centres) == np.arange(tiling.size)).all()
    blurred = ndimage.gaussian_filter(picture, 2.0, mode="constant", truncate=3.0)
    assert tiling.blurred(mask, sigma=1.0) == pytest.approx(blurred[pixels], abs=1e-5)
    distances = ndimage.distance_transform_edt(picture == 0, sampling=tiling.cell)
    assert tiling.distances_to(mask, limit=3.0) == pytest.approx(np.minimum(distances[pixels], 3.0), rel=0.03)


@pytest.mark.parametrize("has_lidar", [True, False])
def test_heights_follow_a_bend_on_a_hill(has_lidar):
    places = bend(radius=30)
    scene, setting, lidar = street_scene(places, height=hill)
    heights = estimate_heights(evidence_of(scene, setting, lidar if has_lidar else None))
    for left, above in ((0, 0), (2.5, 0), (-6, KERB_HEIGHT_M)):
        points = beside(places, left)[:, :2]
        assert heights.at(points) == pytest.approx(hill(*points.T) + above, abs=0.02 if has_lidar else 0.04)
    assert np.isfinite(heights.at(beside(places, -30))).all() and np.isfinite(heights.at(np.array([[-59.0, 0]])))


def test_a_roof_and_a_reflection_are_not_the_ground(plain):
    hidden = (np.abs(plain.surfaces.points[:, :2] - [30, 3.5]) < [3, 1.5]).all(axis=1)
    roof = block((27, 2, 1.4), (33, 5, 1.45))
    reflection = block((10, 1, -1.5), (13, 4, -1.45))
    evidence = with_points(replace(plain, surfaces=plain.surfaces[~hidden]), np.vstack([roof, reflection]), True)
    assert estimate_heights(evidence).at(np.array([[30, 3.0], [11.5, 2.5]])) == pytest.approx(0, abs=0.04)


def test_the_ground_meets_a_path_that_lies_above_the_lidars_road(plain):
    poses = plain.ego.poses.copy()
    poses[:, 2, 3] += 0.06
    heights = estimate_heights(replace(plain, ego=replace(plain.ego, poses=poses)))
    assert heights.at(poses[:, :3, 3]) == pytest.approx(0.06, abs=0.005)
    assert heights.at(np.array([[30.0, -7]])) == pytest.approx(KERB_HEIGHT_M, abs=0.01)


def test_the_edge_is_the_kerb_all_round_a_loop_that_crosses_itself():
    places = loop()
    ground = ground_of(evidence_of(*street_scene(places)))
    places = places[np.hypot(places[:, 0] - 30, places[:, 1]) > 12]
    for left, distance in ((KERB_M[0] - 2, 2), (0, KERB_M[0]), (KERB_M[1], 0), (KERB_M[1] + 1, 1)):
        points = places[:, :2] + left * np.column_stack([-np.sin(places[:, 2]), np.cos(places[:, 2])])
        assert ground.beyond_the_edge(points) == pytest.approx(distance, abs=0.35)
    assert ground.beyond_the_edge(np.array([[31.0, 1.5]])) < -3


def test_a_driveway_is_drivable_and_the_pavement_beside_it_is_not(plain):
    points = plain.surfaces.points.copy()
    is_pavement = (points[:, 1] < KERB_M[0]) & plain.surfaces.is_level
    ramp = np.maximum((np.abs(points[:, 0] - 30) - 2) / 3, (KERB_M[0] - points[:, 1]) / 4).clip(0, 1)
    points[is_pavement, 2] *= ramp[is_pavement]
    ground = ground_of(replace(plain, surfaces=replace(plain.surfaces, points=points)))
    assert ground.beyond_the_edge(np.array([[30.0, -6]])) < 0
    assert (ground.beyond_the_edge(np.array([[15.0, -4], [45, -4]])) > 1).all()


def test_grass_ends_a_road_without_kerbs():
    evidence = evidence_of(*street_scene(straight(40), kerbs=WALL_M))
    old = evidence.colours
    rgb = np.where(old.points[:, 1:2] < -3, [0.25, 0.4, 0.15], old.rgb)
    ground = ground_of(replace(evidence, colours=Colours(old.points, rgb, old.weights, old.is_solid)))
    assert ground.beyond_the_edge(np.array([[20.0, -3], [20, 7]])) == pytest.approx([0, -2], abs=0.4)


def test_obstacles_are_what_stands_in_a_cars_way_and_has_no_box():
    oncoming = car_along(beside(straight(25), 3.5))
    parked = car_along(np.array([[40, 3.8, 0.0]]), "parked")
    evidence = evidence_of(*street_scene(straight(60), moving=[oncoming], parked=[parked]))
    corners = {
        "on the recorded path": (30, -0.2, 0.6),
        "on another's path": (10, 3.3, 0.6),
        "in a box": (40, 3.5, 0.6),
        "overhead": (34, 3, 1.8),
        "low": (46, 3, -0.05),
        "post": (52, 3, 0.6),
    }
    blocks = [block(corner, np.add(corner, 0.4)) for corner in corners.values()]
    ground = ground_of(with_points(evidence, np.vstack(blocks), is_level=False))
    counts = {
        name: count_within(ground.obstacles, np.add(c[:2], -0.1), np.add(c[:2], 0.5)) for name, c in corners.items()
    }
    assert [name for name, count in counts.items() if count] == ["post"] and counts["post"] >= 4
    assert count_within(ground.obstacles, (20, WALL_M[0] - 0.1), (22, WALL_M[0] + 0.1)) >= 4
    assert (ground.beyond_the_edge(np.array([[52.2, 3.2], [40, 3.8]])) > 0).tolist() == [True, False]


def test_the_recording_cars_outline_and_margin_are_free_whatever_the_scene_says():
    evidence = evidence_of(*street_scene(bend(radius=10), kerbs=(-0.6, 0.6), walls=(-1.2, 1.2)))
    ground = ground_of(evidence)
    grown = evidence.ego.footprints + np.array([0, 0, 0, 0.9, 0.9])
    assert ground.beyond_the_edge(np.vstack([corners_of(footprint) for footprint in grown])).max() <= 0
    assert count_within(ground.obstacles, (0, -1.35), (25, 1.35)) == 0
    assert count_within(ground.obstacles, (-15, -1.35), (-5, 1.35)) > 0


def test_the_completion_lays_its_carpet_on_the_same_ground():
    evidence = evidence_of(*street_scene(straight(40), height=lambda x, y: 0.1 * x))
    heights = estimate_heights(evidence, reach=completion.CARPET_REACH_M)
    points = evidence.surfaces.points
    level = np.tile([0.0, 0, 1], (len(points), 1))
    discs = Discs(points, level, np.full(points.shape, 0.3), np.full(len(points), 0.25))
    above = points[:, 2] - 0.1 * points[:, 0]
    is_ground = completion.is_ground(discs, heights)
    assert is_ground[above < 0.16].all() and not is_ground[above > 0.6].any()

    has_a_gap = is_ground & (np.abs(points[:, 0] - 20) > 5)
    carpet = completion.carpet(discs[has_a_gap], heights, path=evidence.ego.poses[:, :3, 3]).points
    in_the_gap = carpet[(np.abs(carpet[:, :2] - [20, 1.5]) < [4, 2]).all(axis=1)]
    assert np.isfinite(carpet).all() and len(in_the_gap) > 100
    assert in_the_gap[:, 2] == pytest.approx(0.1 * in_the_gap[:, 0], abs=0.03)
