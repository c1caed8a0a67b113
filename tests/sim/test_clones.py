"""Recorded cars as a library, on a street whose cars have Gaussians only where the camera could see them."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch

from nerfdrive_plugin import NerfdriveError, Simulator
from nerfdrive_plugin.assets.mesh import Motion
from nerfdrive_plugin.assets.vehicles import STYLES, VehicleShape
from nerfdrive_plugin.finish.completion.parts import added
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.poses import transform
from nerfdrive_plugin.scene.file.archive import write_scene
from nerfdrive_plugin.scene.freeze import moved
from nerfdrive_plugin.traffic.open_loop import apply_scenario
from tests.assets.gltf import Gltf, box
from tests.streets import car_along, poses_of, straight, street_scene

ROAD = straight(40)
RED, GREEN, BLUE, YELLOW = (0.6, 0.1, 0.1), (0.1, 0.5, 0.1), (0.1, 0.15, 0.6), (0.6, 0.6, 0.1)
STRAY = np.array([2.3, 0.0, 0.85])
"""A place over a bonnet, in the frame of the box."""


def recorded_car(scene, track, paint, group):
    """The part of a car that faced the camera while it was in the picture, and a bit of hedge."""
    discs, _ = VehicleShape(STYLES["saloon"], track.size).discs(np.array(paint), 1.0, 0.09)
    discs = replace(discs, points=discs.points - [0, 0, track.size[2] / 2])
    times = scene.rig.times
    eyes = np.column_stack([ROAD[:, 0] + 1.5, 0 * times, 0 * times + 1.5])
    poses = track.trajectory.at(times)
    offsets = poses[:, :3, 3] - eyes
    in_view = np.abs(offsets[:, 1]) < 0.8 * offsets[:, 0]
    nearest = np.flatnonzero(in_view)[-1]
    rays = discs.points + offsets[nearest] @ poses[nearest, :3, :3]
    distances = np.linalg.norm(rays, axis=1, keepdims=True)
    coverage = np.hstack([rays / distances, distances, 5 + 0 * distances])
    is_seen = (coverage[:, :3] * discs.normals).sum(axis=1) < 0
    rows = discs[is_seen].rows()
    coverage = coverage[is_seen]
    rows[0, :3] = torch.from_numpy(STRAY)
    if not group:
        rows = moved(rows, track.resting_pose)
        coverage[:, :3] = coverage[:, :3] @ track.resting_pose[:3, :3].T
    return added(scene, rows, group, 5.0, coverage=torch.from_numpy(coverage).float())


def write(path, parked=(), moving=()):
    """Each car is a track and its paint."""
    scene, setting, lidar = street_scene(ROAD, parked=[car for car, _ in parked], moving=[car for car, _ in moving])
    scene.lenses = [OpenCvLens(320, 120, 200.0, 200.0, 159.5, 59.5)]
    scene.sky.fill(torch.tensor([0.7, 0.75, 0.8]))
    cars = [(*car, 0) for car in parked] + [(*car, group) for group, car in enumerate(moving, start=1)]
    scene.gaussians.extend(*(recorded_car(scene, *car) for car in cars))
    write_scene(path, scene, setting, lidar)


@pytest.fixture(scope="module")
def folder(once):
    def make(folder):
        lorry = replace(car_along([[20, -3.5, 0]], "lorry"), size=np.array([5.9, 2.4, 2.9]))
        write(folder / "a.nerfdrive", [(car_along([[32, -3.5, 0]], "back"), RED), (lorry, YELLOW)])
        lead = car_along(ROAD + np.array([9, 0, 0]), "lead")
        write(folder / "b.nerfdrive", [(car_along([[32, 3.5, np.pi]], "front"), BLUE)], [(lead, GREEN)])
        (folder / "notes.txt").write_text("Not a scene.")

    return once("library", make)


@pytest.fixture(scope="module")
def worlds(folder):
    return {name: Simulator.open(folder / f"{name}.nerfdrive").world for name in "ab"}


def staged(world, folder, actor, seed=0):
    sim = Simulator(world)
    (folder / "mine.yaml").write_text(f"keep_traffic: false\nactors: [{{id: new, {actor}}}]")
    scenario = apply_scenario(folder / "mine.yaml", world.course, sim.traffic, seed)
    return sim, scenario, sim.traffic.actors["new"].asset


def is_a_model(sim, name, eye, time=0.0):
    library = sim.world.library
    asset = library.seen_from(sim.traffic, np.array(eye, float), time).actors[name].asset
    return asset is not None and library.asset(asset).figure is not None


def colour_of(sim, number, pose):
    picture = sim.camera("front", pose, 0.0)
    return np.median(picture.rgb[picture.objects == number], axis=0)


@pytest.mark.parametrize(
    ("meets", "names"), [("ahead, passing: 2.8", {"back"}), ("ahead", {"back", "lead"}), ("oncoming", {"front"})]
)
def test_of_a_folder_the_car_is_taken_that_was_seen_from_the_side_that_will_show(
    worlds, folder, tmp_path, meets, names
):
    _, _, copy = staged(worlds["a"], tmp_path, f"clone: car, from: {folder}, meets: {{from: {meets}, ego_speed: 6}}")
    assert copy.id in names and copy.scene.parent == folder and copy.drawn_as == "photograph"


def test_a_lorry_that_is_labelled_a_car_is_not_taken(worlds):
    assert [copy.id for copy in worlds["a"].library.best_cars([None], np.full(24, 20.0))] == ["back"]


def test_choosing_again_takes_nothing_from_the_seed(worlds, folder, tmp_path):
    meets = "meets: {from: oncoming, ego_speed: [4, 7], seconds: [2, 3]}"
    _, chosen, _ = staged(worlds["a"], tmp_path, f"clone: car, from: {folder}, {meets}", seed=3)
    _, named, _ = staged(worlds["a"], tmp_path, f"clone: front, from: {folder}/b.nerfdrive, {meets}", seed=3)
    assert np.array_equal(chosen.ego_path.poses, named.ego_path.poses)


def test_a_side_that_was_not_seen_makes_it_a_model_of_that_size_and_colour_from_the_start(worlds, tmp_path):
    sim, _, _ = staged(worlds["a"], tmp_path, "clone: back, meets: {from: oncoming, ego_speed: 4, seconds: 2}")
    assert is_a_model(sim, "new", (-100, 0, 1.5)) and is_a_model(sim, "new", (100, 0, 1.5))
    mesh = sim.world.library.asset(sim.traffic.actors["new"].asset).figure.posed(Motion())
    assert np.allclose(np.ptp(mesh.vertices, axis=0), [4.4, 1.8, 1.5], atol=0.15)
    sim.set_actor("new", poses_of([[9, 0, np.pi / 2]], 0.75)[0])
    red, green, blue = sim.camera("front", np.eye(4), 0.0).rgb[82, 150].astype(int)
    assert red > 2 * max(green, blue)


def test_a_car_of_the_day_is_a_model_at_night_since_its_lamps_must_shine(worlds):
    night = Simulator.open(worlds["b"].source)
    night.world.scene.sky.fill(torch.zeros(3))
    night.world.given_map = worlds["a"].road_map
    for sim, wanted in ((night, True), (Simulator(worlds["b"]), False)):
        number = sim.add_actor("back", poses_of([[9, 0, 0.5]], 0.75)[0], source=Simulator(worlds["a"]))
        assert is_a_model(sim, str(number), (1.5, 0, 1.5)) == wanted


def test_a_photograph_is_mirrored_to_its_other_side_and_loses_what_is_not_the_car(worlds):
    sim = Simulator(worlds["a"])
    number = sim.add_actor("back", poses_of([[9, 0, 0]], 0.75)[0])
    colours = []
    for heading in (0.5, -0.5):
        sim.set_actor(number, poses_of([[9, 0, heading]], 0.75)[0])
        assert not is_a_model(sim, str(number), (1.5, 0, 1.5))
        colours.append(colour_of(sim, number, np.eye(4)))
    assert np.allclose(*colours, atol=12) and colours[0][0] > 2 * colours[0][1]
    points = sim.world.library.asset(sim.traffic.actors[str(number)].asset).rows[:, :3].numpy()
    assert np.linalg.norm(points - STRAY, axis=1).min() > 0.4


def test_an_actor_that_reacts_keeps_its_look_until_it_shows_a_side_that_it_lacks(worlds):
    sim = Simulator(worlds["b"])
    behind, beside = poses_of([[0, 0, 0], [9, -9, np.pi / 2]])
    as_recorded = [sim.camera("front", pose, 0.0).rgb for pose in (behind, beside)]
    assert not is_a_model(sim, "lead", transform(beside, np.zeros((1, 3)))[0])
    sim.traffic.actors["lead"] = replace(sim.traffic.actors["lead"])  # As a closed loop hands it over.
    assert np.array_equal(sim.camera("front", behind, 0.0).rgb, as_recorded[0])
    picture = sim.camera("front", beside, 0.0)
    assert picture.objects[82, 150] == sim.traffic.number("lead") and picture.rgb[82, 150].argmax() == 1
    assert sim.cast([9, -7.5, 0.7], [[0, 1.0, 0]], 0.0)[0] == pytest.approx(picture.depth[82, 159], abs=0.2)


def test_a_scenario_says_how_a_file_stands_and_is_told_what_was_guessed(worlds, tmp_path, capsys):
    model = Gltf()
    model.node(box((420, 140, 180)))
    model.write(tmp_path / "car.gltf")
    for keys, is_noted in (("height: 1.4", True), ("length: 4.2, facing: -x", False)):
        sim, _, _ = staged(worlds["a"], tmp_path, f"model: car.gltf, {keys}, ahead: 10")
        assert np.allclose(sim.traffic.track("new").size, [4.2, 1.8, 1.4])
        assert ("car.gltf: it is a vehicle that stands sideways" in capsys.readouterr().err) == is_noted


@pytest.mark.parametrize(
    ("actor", "words"),
    [
        ("clone: car, from: empty", "holds no .nerfdrive file"),
        ("clone: car, from: broken", "b.nerfdrive: it is not a whole scene file"),
        ("clone: back, from: broken", "an id is of one scene"),
        ("model: car, length: 4", "length goes only with a model from a file"),
        ("model: a.glb, facing: north", "facing is 'north'"),
        ("model: a.glb, length: 4, height: 1", "height stands in place of length"),
    ],
)
def test_a_mistake_is_named_with_its_line(worlds, folder, tmp_path, actor, words):
    (tmp_path / "empty").mkdir()
    (tmp_path / "broken").mkdir()
    shutil.copy(folder / "a.nerfdrive", tmp_path / "broken" / "c.nerfdrive")
    (tmp_path / "broken" / "b.nerfdrive").write_text("No scene.")
    with pytest.raises(NerfdriveError, match=f"line 2: .*{words}"):
        staged(worlds["a"], tmp_path, f"{actor}, ahead: 10")
