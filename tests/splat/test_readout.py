"""A shutter that rolls by columns, from a drive's files to training, drawing, the scene file and a simulated drive."""

import json
import zipfile
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch

from nerfdrive_plugin.demo import optics
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.scene.file.archive import read_scene, write_scene
from nerfdrive_plugin.scene.sensors.camera import SensorRenderer
from nerfdrive_plugin.studio.runs import open_run
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.helpers import CALIBRATION, DEMO, FISHEYE, FRONT, editing, nerfdrive, trainer_for

READOUT_S = 0.2
LEFT_TO_RIGHT = {"readout_s": READOUT_S, "readout_direction": "left_to_right"}


def traced(name, time, pixels):
    """The generator's colour and distance at a camera's pixels, each column at its own time from left to right."""
    lens, mount = DEMO.cameras[name].lens, DEMO.cameras[name].body_from_camera
    rays, _ = optics.directions_of(lens, pixels)
    delays = READOUT_S * ((pixels[:, 0] + 0.5) / lens.width - 0.5)
    return DEMO.trace(DEMO.world_from_body(time) @ mount, mount, rays, time, delays)


@pytest.fixture
def rolling_file(scene_file, tmp_path):
    """The trained street, with a fisheye that rolls from left to right."""
    scene, setting, *_ = read_scene(scene_file)
    readouts = torch.tensor([0.0, 0.0, READOUT_S / 0.1])
    scene.shutter.load_state_dict({"offsets": torch.zeros(3), "readouts": readouts, "by_columns": readouts > 0})
    write_scene(tmp_path / "rolling.nerfdrive", scene, setting, None)
    return tmp_path / "rolling.nerfdrive"


def test_a_scene_file_draws_columns_at_their_own_times(scene_file, rolling_file):
    scene, *_ = read_scene(rolling_file)
    lens = DEMO.cameras[FISHEYE].lens
    pixels = np.stack(np.meshgrid(np.arange(lens.width), np.arange(lens.height)), axis=-1).reshape(-1, 2)
    corners = [(across, down) for across in (-0.25, 0.25) for down in (-0.25, 0.25)]
    colours = [traced(FISHEYE, 0.6, pixels + corner)[:, :3].clip(0, 1) for corner in corners]
    truth = 255 * np.mean(colours, axis=0).reshape(lens.height, lens.width, 3)
    render = partial(SensorRenderer(scene.device, lens, camera=2), scene.render)

    def error():
        rgb = render(scene.rig.trajectory().at(0.6) @ scene.rig.extrinsics()[2], 0.6).rgb
        return np.abs(rgb - truth)[8:45, 25:90].mean()

    as_stored, others = error(), []
    for readout, by_columns in ((0.0, True), (-2.0, True), (4.0, True), (2.0, False), (-2.0, False)):
        state = {"readouts": torch.full((3,), readout), "by_columns": torch.full((3,), by_columns)}
        scene.shutter.load_state_dict({"offsets": torch.zeros(3)} | state)
        others.append(error())
    assert as_stored < min(others)


def test_a_file_is_closed_only_to_releases_that_could_not_draw_it(scene_file, rolling_file, tmp_path):
    for source, name in ((scene_file, "plain"), (rolling_file, "columns")):
        scene, setting, *_ = read_scene(source)
        write_scene(tmp_path / name, replace(scene, detail=None, learnt_focals=()), setting, None)
    files = (tmp_path / "plain", 2, False), (tmp_path / "columns", 3, True), (scene_file, 4, False)
    for path, version, has_columns in files:
        with zipfile.ZipFile(path) as archive:
            assert json.loads(archive.read("scene.json"))["version"] == version
            assert ("shutter/by_columns.npy" in archive.namelist()) == has_columns


def test_a_simulated_drive_states_the_readout_that_it_was_drawn_with(rolling_file, tmp_path):
    nerfdrive("render", rolling_file, "--camera", FISHEYE, "--fps", 1, "--as-drive", tmp_path / "new")
    entry = json.loads((tmp_path / "new" / CALIBRATION).read_text())[FISHEYE]
    assert (entry["readout_s"], entry["readout_direction"]) == (pytest.approx(READOUT_S), "left_to_right")


@pytest.mark.slow
def test_training_takes_the_drives_readout_and_sees_the_lidar_through_it(copy, tmp_path):
    with editing(copy / CALIBRATION) as content:
        content[FISHEYE] |= LEFT_TO_RIGHT
    changes = {"data.cameras": (FISHEYE,), "data.last_frame": 1004, "max_num_iterations": 1}
    trainer = trainer_for("nerfdrive-splat", copy, tmp_path, changes)
    trainer.train()
    model, lens = trainer.pipeline.model, DEMO.cameras[FISHEYE].lens
    misses = []
    for index, picture in enumerate(model.dataset.training):
        normalised_xy, depths = model._training.seeds.depths_of(index)
        if not np.isfinite(depths).any():  # The view that looks up.
            continue
        in_view = (np.column_stack([normalised_xy, np.ones(len(depths))]) * depths[:, None])[np.isfinite(depths)]
        pixels, _ = lens.project(in_view @ picture.view.pinhole.camera_from_view[:3, :3].T)
        misses += [np.abs(np.linalg.norm(in_view, axis=1) - traced(FISHEYE, picture.time, pixels)[:, 3])]
    assert (np.concatenate(misses) > 0.1).mean() < 0.05

    with editing(copy / CALIBRATION) as content:  # A run keeps the shutter that it was trained with.
        content[FISHEYE]["readout_direction"] = "bottom_to_top"
    (readout,) = open_run(trainer.base_dir).model.scene.readouts
    assert (readout.seconds, readout.direction) == (pytest.approx(READOUT_S), "left_to_right")


def test_a_calibration_file_gives_a_readout_and_leaves_the_rest(drive, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({FRONT: {"readout_s": 0.03, "readout_direction": "right_to_left"}}))
    front, *others = open_drive(drive, calibration=tmp_path / "a.json").cameras
    assert (front.calibration.readout.seconds, front.calibration.readout.by_columns) == (-0.03, True)
    assert front.calibration.lens == open_drive(drive).cameras[0].calibration.lens
    assert all(camera.calibration.readout is None for camera in others)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"readout_s": 30}, "readout_s of .* 0 to 0.2"),
        ({"readout_s": 0.03, "readout_direction": "sideways"}, "readout_direction of .* left_to_right"),
        ({"readout_direction": "left_to_right"}, "readout_s of .* is missing"),
    ],
)
def test_a_readout_that_cannot_be_is_refused(drive, tmp_path, entry, words):
    (tmp_path / "a.json").write_text(json.dumps({FRONT: entry}))
    with pytest.raises(NerfdriveError, match=words):
        open_drive(drive, calibration=tmp_path / "a.json")
