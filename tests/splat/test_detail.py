"""Detail from the training pictures, and Gaussians of half the size, against the generator's truth."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.truth import rendered_picture, true_picture
from nerfdrive_plugin import Simulator
from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.scene import scene as scene_module
from nerfdrive_plugin.scene.detail.sources import Sources
from nerfdrive_plugin.splat import datamanager
from nerfdrive_plugin.studio.data.dataset import Picture
from nerfdrive_plugin.studio.eval import evaluation
from nerfdrive_plugin.studio.runs import open_run
from tests.helpers import DEMO, FISHEYE, FRONT, nerfdrive, train, without_detail


def squared_error(model, metres):
    pictures = [picture for picture in model.dataset.held_out if picture.view.name == FRONT]
    errors = [rendered_picture(model, p, metres) - true_picture(DEMO, p, metres) for p in pictures]
    return float(torch.stack(errors).square().mean())


def test_where_the_gaussians_are_as_fine_as_the_pictures_detail_spoils_neither_the_path_nor_the_next_lane(splat_run):
    model = open_run(splat_run).model
    on_the_path, aside = squared_error(model, 0.0), squared_error(model, 3.5)
    model.scene.detail = None
    assert on_the_path < 1.01 * squared_error(model, 0.0) and aside < 1.01 * squared_error(model, 3.5)


def test_no_held_out_pixel_is_in_the_detail_of_a_run(splat_run, monkeypatch):
    run = open_run(splat_run)
    read, pixels = set(), Picture.pixels
    monkeypatch.setattr(Picture, "pixels", lambda picture: read.add(picture.frame) or pixels(picture))
    detail = run.world().scene.detail
    for row in range(len(detail.sources)):
        detail.residual_of(row)
    assert run.dataset.held_out_frames and read == set(run.dataset.training_frames)


def test_a_scene_file_says_that_it_holds_pictures_and_can_do_without(splat_run, scene_file, tmp_path, capsys):
    nerfdrive("export", splat_run, "--output", tmp_path / "with.nerfdrive")
    assert "--no-pictures" in capsys.readouterr().out
    nerfdrive("export", scene_file, "--no-pictures", "--output", tmp_path / "bare.nerfdrive")
    for path, has_pictures in ((scene_file, True), (tmp_path / "bare.nerfdrive", False)):
        with zipfile.ZipFile(path) as archive:
            assert (json.loads(archive.read("scene.json"))["pictures"] > 0) == has_pictures
            assert any(name.startswith("detail/") for name in archive.namelist()) == has_pictures
    sim, bare = Simulator.open(scene_file), Simulator.open(tmp_path / "bare.nerfdrive")
    at = FRONT, sim.recorded_pose(0.3), 0.3
    assert np.array_equal(bare.rgb(*at), without_detail(sim).rgb(*at)) and not np.array_equal(
        bare.rgb(*at), sim.rgb(*at)
    )


@pytest.mark.parametrize("camera", [FRONT, FISHEYE])
def test_colours_alone_are_those_of_the_whole_picture(scene_file, camera):
    sim = Simulator.open(scene_file)
    pose = sim.recorded_pose(0.3)
    ahead = pose.copy()
    ahead[:3, 3] += [9, 0, 0.4]
    sim.add_actor("car", ahead)
    assert np.array_equal(sim.rgb(camera, pose, 0.3, (5, 0, 0)), sim.camera(camera, pose, 0.3, (5, 0, 0)).rgb)


@pytest.mark.parametrize("stands", [True, False])
def test_a_removed_car_leaves_none_of_its_detail_behind(scene_file, stands):
    sim = Simulator.open(scene_file)
    bare = without_detail(sim)
    t = float(sim.world.rig.knots[2])
    at = FRONT, sim.recorded_pose(t), t
    objects = sim.camera(*at).objects
    numbers = [sim.traffic.number(actor.track.id) for actor in sim.traffic if actor.stands == stands]
    number = max(numbers, key=lambda number: (objects == number).sum())

    def detail():
        return np.abs(sim.rgb(*at).astype(int) - bare.rgb(*at))

    before = detail()
    sim.remove_actor(number)
    bare.remove_actor(number)
    there = objects == number
    assert before[there].mean() > 1 and detail()[there].mean() < 0.1 * before[there].mean()
    assert detail()[~there].mean() > 0.6 * before[~there].mean()


def test_a_run_of_half_the_size_draws_sharp_pictures_and_true_depths_of_the_whole(tmp_path, monkeypatch):
    for module in (scene_module, datamanager):
        monkeypatch.setattr(module, "LARGE_PIXELS", 5_000)
    demo = replace(DEMO, traffic=False, fisheye=False, frames=8)
    write_demo(tmp_path / "drive", demo)
    changes = {"model.gaussians_per_metre": 300, "data.downscale_factor": 1, "data.cameras": (FRONT,)}
    run = open_run(train("nerfdrive-splat", tmp_path / "drive", tmp_path / "out", 500, changes))
    model = run.model
    picture = run.dataset.held_out[0]
    assert run.history.shrinks[-1][1] == 2 and model.scene.learnt_focals == (picture.view.pinhole.fx / 2,)

    depth = model.render(model.recorded_shot(picture))["depth"][..., 0].numpy()
    _, truth = demo.look(picture.drive_from_view, picture.view.pinhole.directions(), picture.time)
    assert np.median(np.abs(depth / truth - 1)[truth < 40]) < 0.03
    sharp = evaluation.score(evaluation.reproduced_by(model), picture)[0]
    model.scene.detail = None
    assert sharp > evaluation.score(evaluation.reproduced_by(model), picture)[0] + 1


def test_the_nearest_pictures_that_look_the_same_way_are_chosen_and_come_and_go_smoothly():
    poses = np.tile(np.eye(4), (20, 1, 1))
    poses[:, 2, 3] = np.arange(20) // 2
    poses[1::2, :3, :3] = np.diag([-1, 1, -1])  # Every second one looks back.
    sources = Sources(np.tile([80, 60, 70, 70, 40, 30], (20, 1)), np.arange(20) % 2, np.arange(20) // 2 / 10, poses)

    def shares_at(metres):
        pose = np.eye(4)
        pose[2, 3] = metres
        rows, shares = sources.choose(sources.view(0), pose, metres / 10, None)
        return np.bincount(rows, shares, minlength=20)

    assert np.flatnonzero(shares_at(4.4)).tolist() == [6, 8, 10] and (shares_at(4.4)[[8, 10]] == 1).all()
    shares = np.array([shares_at(metres) for metres in np.arange(2, 7, 0.01)])
    assert not shares[:, 1::2].any() and np.abs(np.diff(shares, axis=0)).max() < 0.1
