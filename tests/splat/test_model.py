"""`nerfdrive-splat` against the generator's truth."""

import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch

from benchmarks.truth import pose_errors, rendered_picture, true_picture
from nerfdrive_plugin.demo import optics
from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.geometry.poses import degrees_of, invert
from nerfdrive_plugin.geometry.resample import sensor_pixels
from nerfdrive_plugin.geometry.views import training_views
from nerfdrive_plugin.scene.formulas import cubic
from nerfdrive_plugin.scene.sensors.camera import SensorRenderer
from nerfdrive_plugin.scene.sensors.shutter import SECONDS_PER_UNIT, sensor_row
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.splat.method import plan_on_a_cpu
from nerfdrive_plugin.studio.eval import evaluation
from nerfdrive_plugin.studio.metrics import psnr
from nerfdrive_plugin.studio.runs import open_run
from tests.helpers import DEMO, FISHEYE, FRONT, WIDE, nerfdrive, train, trainer_for

pytestmark = pytest.mark.slow
STILL = replace(DEMO, traffic=False, fisheye=False)


def trained_on(demo, tmp_path, steps, changes=None):
    write_demo(tmp_path / "drive", demo)
    changes = {"model.gaussians_per_metre": 400} | (changes or {})
    return open_run(train("nerfdrive-splat", tmp_path / "drive", tmp_path / "out", steps, changes))


def gain_over_the_nearest_picture(run):
    painters = evaluation.reproduced_by(run.model), evaluation.nearest_training_picture(run.dataset)
    ours, nearest = (evaluation.mean_scores(paint, run.dataset.held_out)[0] for paint in painters)
    return ours - nearest


def test_it_learns_the_geometry_within_its_budget(splat_run):
    run = open_run(splat_run)
    picture = run.dataset.held_out[0]
    outputs = run.model.render(run.model.recorded_shot(picture))
    _, truth = DEMO.look(picture.drive_from_view, picture.view.pinhole.directions(), picture.time)
    assert gain_over_the_nearest_picture(run) > 5
    assert np.median(np.abs(outputs["depth"][..., 0].numpy() / truth - 1)[truth < 40]) < 0.03
    assert outputs["accumulation"][np.isinf(truth)].median() < 0.5
    assert len(run.model.gaussians) <= 500 * (run.dataset.drive.trajectory.distances[-1] + 40) + 1


def test_the_road_is_flat_and_whole_from_the_next_lane(splat_run):
    model = open_run(splat_run).model
    picture, shot = model.dataset.held_out[0], model.recorded_shot(model.dataset.held_out[0])
    shot.drive_from_view[1, 3] += 3.5
    outputs, pose = model.render(shot), shot.drive_from_view.double().numpy()
    heights = (shot.view.directions() * outputs["depth"].numpy() @ pose[2, :3] + pose[2, 3])[-15:, 40:]
    assert np.quantile(np.abs(heights), 0.95) < 0.1 and outputs["accumulation"][-15:, 40:].quantile(0.02) > 0.5
    ours, everywhere = rendered_picture(model, picture, 2.0), torch.from_numpy(picture.view.mask)
    assert (
        psnr(ours, true_picture(DEMO, picture, 2.0), everywhere)
        > psnr(ours, true_picture(DEMO, picture), everywhere) + 4
    )


def test_removing_a_car_shows_the_road_behind_it_and_shifting_moves_it(splat_run):
    model = open_run(splat_run).model
    picture = model.dataset.training[1]
    with_cars, empty = true_picture(DEMO, picture), true_picture(STILL, picture)
    cars = (with_cars - empty).abs().amax(dim=-1) > 0.1
    before = rendered_picture(model, picture)
    model.edits.update(dict.fromkeys("12", Edit(removed=True)))
    after = rendered_picture(model, picture)
    assert psnr(before, with_cars, cars) > psnr(before, empty, cars) + 6
    assert psnr(after, empty, cars) > max(psnr(after, with_cars, cars) + 5, 17)

    def column_of_yellow(image):
        return np.argwhere(((image[..., 0] > 0.5) & (image[..., 2] < 0.3 * image[..., 1])).numpy())[:, 1].mean()

    model.edits.update({"1": Edit(shift=(0, 1.0, 0)), "2": Edit()})
    moved = column_of_yellow(before) - column_of_yellow(rendered_picture(model, picture))
    assert moved == pytest.approx(picture.view.pinhole.fx / 7.4, rel=0.25)


def test_without_lidar_or_boxes_it_says_so_and_triangulates(tmp_path, capsys):
    run = trained_on(replace(STILL, lidar=False, width=192), tmp_path, 400)
    said = capsys.readouterr().out
    assert "no LiDAR" in said and "will smear" in said and gain_over_the_nearest_picture(run) > 3


def test_poses_are_refined_as_a_rig_and_can_be_exported(tmp_path):
    demo = replace(STILL, pose_noise=(0.1, 0.3), mounting_error=0.5, width=160)
    run = trained_on(demo, tmp_path, 1200)
    before, after = (np.array(pose_errors(run.model, demo, refined)) for refined in (False, True))
    assert (after < [0.3, 0.6] * before).all(), (before, after)  # Two cameras cannot tell which of them is askew,
    ours, true = run.model.rig.extrinsics(), [demo.cameras[name].body_from_camera for name in (FRONT, WIDE)]
    between = invert(invert(true[0]) @ true[1]) @ invert(ours[0]) @ ours[1]
    assert degrees_of(between[:3, :3]) < 0.2  # but they can how far.
    rig, refined = run.model.rig, run.model.rig.trajectory()
    recorded, moved = (path.at(rig.knots)[:, :3, 3] for path in (rig.recorded, refined))
    assert np.abs((moved - recorded).mean(axis=0)).max() < 2e-3
    bends = [np.linalg.norm(np.diff(path.positions[6:9], n=2, axis=0)) for path in (rig.recorded, refined)]
    assert bends[1] < 0.3 * bends[0], bends  # The held-out frame is back in line too.

    nerfdrive("export", run.folder, "--poses", tmp_path / "refined")
    shutil.copytree(tmp_path / "refined", tmp_path / "drive", dirs_exist_ok=True)
    exported = open_drive(tmp_path / "drive")
    expected = run.dataset.drive.ecef_from_drive @ refined.poses
    assert np.allclose(exported.ecef_from_drive @ exported.trajectory.poses, expected, atol=1e-4, rtol=0)
    assert np.allclose(exported.cameras[1].calibration.body_from_camera, rig.extrinsics()[1], atol=1e-6)


def test_a_rolling_shutter_bends_the_picture_as_the_generators_does(splat_run):
    """The run is of a global shutter. Given a readout, its render must move towards that of a rolling one."""
    model, errors = open_run(splat_run).model, {}
    model.shutter.offsets.zero_()
    render = partial(SensorRenderer(model.device, DEMO.cameras[FISHEYE].lens, camera=2), model.render)
    pose = model.rig.trajectory().at(0.6) @ model.rig.extrinsics()[2]
    truth = replace(DEMO, readout_ms=200.0).photograph(FISHEYE, 0.6).astype(int)
    for readout in (-0.2, 0.0, 0.2, 0.4):
        model.shutter.readouts.fill_(readout / SECONDS_PER_UNIT)
        errors[readout] = np.abs(render(pose, 0.6).rgb - truth)[8:45, 25:90].mean()
    assert min(errors, key=errors.get) == 0.2


def test_exposure_and_a_late_camera_are_recovered(tmp_path):
    demo = replace(STILL, exposure=0.3, time_offset_ms=25.0, speed=20.0, width=160)
    model = trained_on(demo, tmp_path, 1200).model
    assert model.shutter(1)[0] - model.shutter(0)[0] == pytest.approx(0.025, abs=0.008)
    picture = model.dataset.training[6]
    shot = model.recorded_shot(picture)
    front, wide = (model.render(replace(shot, camera=camera))["rgb"][-25:].mean(dim=(0, 1)) for camera in range(2))
    assert np.allclose(wide / front, demo.gain(WIDE, picture.time) / demo.gain(FRONT, picture.time), rtol=0.08)


def test_a_virtual_views_rows_are_traced_back_to_the_sensors():
    lens = optics.cameras(640)[optics.FISHEYE].lens
    for view in training_views(lens, None).values():
        directions = view.directions()
        pixels, seen = sensor_pixels(lens, view, directions)
        fitted = cubic(sensor_row(lens, view), directions[..., 0], directions[..., 1])
        assert np.abs(fitted - (pixels[..., 1] + 0.5) / lens.height + 0.5)[seen].mean() < 0.01


def test_a_large_picture_is_trained_on_in_matching_parts(drive, tmp_path):
    changes = {"pipeline.datamanager.pixels_per_step": 2000, "data.cameras": (WIDE,)}
    datamanager = trainer_for("nerfdrive-splat", drive, tmp_path, changes).pipeline.datamanager
    for _ in range(20):
        patch, batch = datamanager.next_train(0)
        picture = datamanager.dataset.training[patch.picture]
        left, top = round(picture.view.pinhole.cx - patch.view.cx), round(picture.view.pinhole.cy - patch.view.cy)
        part = np.s_[top : top + patch.view.height, left : left + patch.view.width]
        assert 1500 < batch["mask"].numel() <= 2000 and np.array_equal(batch["mask"], picture.view.mask[part])
        assert torch.equal(batch["image"].permute(1, 2, 0), evaluation.original(picture)[part])


def test_edits_in_the_viewer_do_not_reach_training(drive, tmp_path):
    tables = []
    for edits in ({}, {"1": Edit(removed=True), "2": Edit(shift=(3, 0, 0))}):
        trainer = trainer_for("nerfdrive-splat", drive, tmp_path / str(len(edits)), {"max_num_iterations": 10})
        trainer.pipeline.model.edits.update(edits)
        trainer.train()
        tables.append(trainer.pipeline.model.gaussians.table)
    assert torch.equal(*tables)


def test_the_same_seed_gives_the_same_scene_to_the_last_bit(drive, tmp_path):
    """With views of several sizes, so that arrays land in other places of the heap from run to run."""
    tables = []
    for name in ("one", "other"):
        trainer = trainer_for("nerfdrive-splat", drive, tmp_path / name, {"max_num_iterations": 130})
        trainer.train()
        tables.append(trainer.pipeline.model.gaussians.table)
    assert torch.equal(*tables)


def test_the_default_plan_grows_with_the_drive_and_shrinks_with_the_machine():
    short, long, huge = (plan_on_a_cpu(pictures * 1242 * 375, cores=2) for pictures in (90, 200, 5000))
    assert short.seconds < long.seconds <= huge.seconds <= 3600 and (short.shrink, huge.shrink) == (1, 4)
    assert plan_on_a_cpu(200 * 1242 * 375, cores=16).seconds < long.seconds / 3 and "shrunk by 4" in str(huge)
