"""The road map as a whole: its entry point, its cost, its arrays and its picture."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import torch

from nerfdrive_plugin.demo import street as demo
from nerfdrive_plugin.finish.road_map import infer
from nerfdrive_plugin.finish.road_map.picture import draw_road_map
from nerfdrive_plugin.road.arrays import FORMS, arrays_from_road_map, road_map_from_arrays
from nerfdrive_plugin.sim.world import World
from tests.helpers import DEMO, ROOT
from tests.streets import KERB_M, car_along, straight, street_scene


def diagonal(length):
    return np.outer(np.arange(length + 1.0), [0.5**0.5, 0.5**0.5, 0]) + [0, 0, np.pi / 4]


@pytest.fixture(scope="module")
def short():
    return street_scene(straight(40))


@pytest.fixture(scope="module")
def road_map(short):
    return infer.road_map_from(infer.evidence_of(*short))


def test_it_is_cached_by_content_and_leaves_the_scene_alone(short, monkeypatch, tmp_path, capsys):
    scene, setting, lidar = short
    monkeypatch.setenv("NERFDRIVE_CACHE", str(tmp_path))
    table = scene.gaussians.table.clone()
    means = lidar.surfels.means.copy()
    first = infer.infer_road_map(scene, setting, lidar)
    assert torch.equal(scene.gaussians.table, table) and (lidar.surfels.means == means).all()
    assert capsys.readouterr().out == ""

    monkeypatch.setattr(infer, "road_map_from", lambda evidence: 1 / 0)
    second = infer.infer_road_map(*street_scene(straight(40)))
    assert second.lanes[0].centre == pytest.approx(first.lanes[0].centre)
    with pytest.raises(ZeroDivisionError):
        infer.infer_road_map(scene, replace(setting, parked=[car_along(np.array([[9, 4.0, 0]]))]), lidar)


@pytest.mark.parametrize("has_lidar", [True, False])
def test_a_car_that_never_moved_has_ground_and_no_lanes(has_lidar):
    scene, setting, lidar = street_scene(np.zeros((5, 3)), streets=[straight(10)])
    road_map = infer.infer_road_map(scene, setting, lidar if has_lidar else None)
    places = np.array([[0.0, 0], [10, KERB_M[1] - 1], [10, 12]])
    assert road_map.lanes == ()
    assert (road_map.ground.beyond_the_edge(places) < 0).tolist() == [True, True, False]
    assert road_map.ground.heights.at(places[:1]) == pytest.approx(0, abs=0.01)
    assert len(draw_road_map(road_map, scene, setting).axes) == 2


def test_an_empty_scene_has_the_recorded_path():
    scene, setting, _ = street_scene(straight(30))
    scene.gaussians.keep(torch.zeros(len(scene.gaussians), dtype=torch.bool))
    road_map = infer.infer_road_map(scene, setting, None)
    assert road_map.ground.beyond_the_edge(straight(30)).max() < -1
    assert any(np.abs(lane.centre[:, 1]).max() < 0.5 for lane in road_map.lanes)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_scene_of_the_generated_drive_gets_its_lane(version):
    world = World.from_file(ROOT / "tests" / "stored" / f"scene-v{version}" / "street.nerfdrive")
    road_map = infer.infer_road_map(world.scene, world.setting, world.lidar)
    centre = road_map.lanes[0].centre
    x, y, z, _ = DEMO.world_from_body(0.0) @ np.column_stack([centre, np.ones(len(centre))]).T
    truth = np.array([demo.road_pose(along, -demo.LANE)[:2, 3] for along in range(-20, 40)])
    assert x[0] < 0.5 and x[-1] > 10
    assert y == pytest.approx(np.interp(x, *truth.T), abs=0.3) and z == pytest.approx(0, abs=0.03)


def test_memory_grows_with_the_road_and_not_with_its_bounding_box():
    def peak_for(length):
        evidence = infer.evidence_of(*street_scene(diagonal(length), walls=(-3, 6)))
        tracemalloc.start()
        infer.road_map_from(evidence)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak_for(400) < 4 * peak_for(100)


def test_the_picture_shows_every_lane_and_its_size_is_bounded(short, road_map):
    scene, setting, _ = short
    axes = draw_road_map(road_map, scene, setting).axes[0]
    drawn = [line.get_xydata() for line in axes.lines]
    for lane in road_map.lanes:
        assert any(line.shape == lane.centre[:, :2].shape and np.allclose(line, lane.centre[:, :2]) for line in drawn)

    far, _, _ = street_scene(straight(5000)[::10], streets=[straight(40)])
    figure = draw_road_map(road_map, far, setting)
    assert figure.get_size_inches().max() < 30 and max(np.ptp(axes.get_xlim()) for axes in figure.axes) < 300


def test_arrays_keep_the_map(road_map):
    arrays = arrays_from_road_map(road_map)
    again = road_map_from_arrays(arrays)
    assert all(array.dtype.kind in "fi" and np.isfinite(array).all() for array in arrays.values())
    places = np.random.default_rng(0).uniform(-30, 70, (500, 2))
    assert again.ground.beyond_the_edge(places) == pytest.approx(road_map.ground.beyond_the_edge(places), abs=0.006)
    np.testing.assert_array_equal(again.ground.heights.at(places), road_map.ground.heights.at(places))
    np.testing.assert_array_equal(again.ground.obstacles, road_map.ground.obstacles)
    assert len(road_map.lanes) > 2
    np.testing.assert_equal([vars(lane) for lane in again.lanes], [vars(lane) for lane in road_map.lanes])


@pytest.mark.parametrize("name", FORMS)
def test_a_missing_misshapen_or_absurd_array_is_refused(road_map, name):
    arrays = arrays_from_road_map(road_map)
    good = arrays.pop(name)
    absurd = (np.nan, np.inf, 1e30) if good.dtype.kind == "f" else (2**62, -(2**62))
    wrong = [good[None], good.astype(str), *(np.full(good.shape, value) for value in absurd)]
    if good.ndim:
        wrong.append(good[..., :-1])
    for changes in [{}, *({name: array} for array in wrong)]:
        with pytest.raises(ValueError, match="malformed"):
            road_map_from_arrays(arrays | changes)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("heights/cell", 0),
        ("edges/tiles", 1),
        ("lanes/counts", 1),
        ("lanes/centres", 0),
        ("lanes/widths", -1),
        ("lanes/neighbours", 0),
        ("lanes/neighbours", -2),
        ("lanes/links", -1),
        ("lanes/links", 99),
        ("lanes/confidences", 1.5),
        ("lanes/sources", 4),
    ],
)
def test_a_value_that_cannot_be_is_refused(road_map, name, value):
    arrays = arrays_from_road_map(road_map)
    with pytest.raises(ValueError, match=name):
        road_map_from_arrays(arrays | {name: np.full_like(arrays[name], value)})
